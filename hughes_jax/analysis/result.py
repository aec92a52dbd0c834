"""What a fit returns, and the plain words for what its data cannot determine."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hughes_jax.analysis.objective import Linearised
from hughes_jax.analysis.observations import Observation, SpeedDensity
from hughes_jax.analysis.space import Space, Vector
from hughes_jax.analysis.uncertainty import LEVEL, Uncertainty
from hughes_jax.model.parameters import with_parameters
from hughes_jax.model.scenario import Scenario

TIMES = ("evacuation_time", "mean_egress_time", "mean_transit_time")
POOR_FIT = 0.25
WIDEST_FACTOR = 4.0
"""A parameter whose interval spans more than this factor is called not determined."""


@dataclasses.dataclass(frozen=True)
class Estimate:
    """One fitted number with its 90% interval. If the data do not determine it, `doubt` says why."""

    value: float
    interval: tuple[float, float] | None
    doubt: str | None


@dataclasses.dataclass(frozen=True)
class RunResult:
    """One run as observed and as predicted. Intervals and margins cover the parameters' uncertainty only."""

    observation: Observation
    scenario: Scenario
    observed: dict[str, float | None]
    predicted: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    held_out: dict[str, float] | None
    """The prediction by a fit to all the other runs, if that was asked for."""
    times: Float[np.ndarray, " times"]
    people_out: Float[np.ndarray, "2 times"]
    people_out_margin: Float[np.ndarray, "2 times"]

    @property
    def name(self) -> str:
        return self.observation.name

    @property
    def role(self) -> str:
        return self.observation.role

    def error(self, figure: str, held_out: bool = False) -> float | None:
        """The relative error of a predicted figure, or None if it was not observed."""
        observed, predicted = self.observed.get(figure), self.held_out if held_out else self.predicted
        return predicted[figure] / observed - 1 if observed and predicted else None


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """A calibrated model. `scenario` is the one that was passed in, with the fitted laws."""

    scenario: Scenario
    parameters: dict[str, Any]
    """The free parameters by dotted name."""
    estimates: dict[str, Estimate]
    runs: list[RunResult]
    tables: list[SpeedDensity]
    warnings: list[str]
    loss: float
    iterations: int
    converged: bool
    start_losses: list[float]
    space: Space
    uncertainty: Uncertainty

    @property
    def correlation(self) -> dict[str, dict[str, float]]:
        """The correlation of each pair of `estimates`; NaN where there is none to measure."""
        rows = dict(zip(self.space.names, self.uncertainty.correlation.tolist(), strict=True))
        return {a: {b: rows[a][self.space.names.index(b)] for b in self.estimates} for a in self.estimates}

    def errors(self) -> dict[str, dict[str, float]]:
        """The mean absolute relative error of each time: over fitted runs, validation runs, and runs held out."""
        groups = {role: [(run, False) for run in self.runs if run.role == role] for role in ("fit", "validate")}
        groups["held_out"] = [(run, True) for run in self.runs if run.held_out]
        means: dict[str, dict[str, float]] = {}
        for group, runs in groups.items():
            for figure in TIMES:
                if errors := [abs(e) for run, held_out in runs if (e := run.error(figure, held_out)) is not None]:
                    means.setdefault(group, {})[figure] = float(np.mean(errors))
        return means

    def law_band(self, density: Any, law: str = "speed") -> tuple[np.ndarray, np.ndarray]:
        """The fitted "speed" or "cost" at each density, and half the width of its 90% band."""

        def curve(point: Any) -> Any:
            scenario = with_parameters(self.scenario, self.space.values(point))
            values = (scenario.speed if law == "speed" else scenario.cost_per_metre)(jnp.asarray(density, point.dtype))
            return values, values

        point = jnp.asarray(self.space.point_of(self.parameters), self.scenario.corridor.extent.dtype)
        slope, value = jax.device_get(jax.jit(jax.jacfwd(curve, has_aux=True))(point))
        return value, self.uncertainty.margin(Linearised(value, slope))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={estimate.value:.4g}" for name, estimate in self.estimates.items())
        return f"Fit({values}; loss={self.loss:.3g}, {len(self.runs)} runs, {len(self.warnings)} warnings)"


def _structural_doubt(
    name: str, scenario: Scenario, runs: Sequence[RunResult], tables: Sequence[SpeedDensity]
) -> str | None:
    """What the set-up of the runs rules out, whatever the numbers say."""
    corridors = [run.scenario.corridor for run in runs]
    if name.startswith("cost.") and all(len(corridor.exits) == 1 for corridor in corridors):
        return "no fitted run has two exits, so nobody has a choice to make"
    if name.startswith("doors.") and not any(corridor.has_door for corridor in corridors):
        return "no fitted run has a door"
    if name == "speed.jam_density":
        peak = float(scenario.speed.peak_density())
        seen = [table.density.max() for table in tables]
        for run in runs:
            field = run.observation.field
            queues = field is None and run.scenario.corridor.has_door
            seen.append(np.inf if queues else np.max(run.scenario.crowd.density if field is None else field.density))
        if max(seen) < peak:
            return f"the data are all free flow, below {peak:.3g} people per m², so it is an extrapolation"
    return None


def estimates_of(
    space: Space,
    point: Vector,
    uncertainty: Uncertainty,
    scenario: Scenario,
    runs: Sequence[RunResult],
    tables: Sequence[SpeedDensity],
) -> dict[str, Estimate]:
    """Each free parameter with its interval and any doubt. The weights of learned laws have no meaning to report."""
    margin = uncertainty.margin(Linearised(point, np.eye(point.size)))
    low, high = (space.physical(np.clip(point + side * margin, space.lower, space.upper)) for side in (-1, 1))
    value = space.physical(point)
    too_wide = 2 * margin > np.where(space.logarithmic, np.log(WIDEST_FACTOR), (space.upper - space.lower) / 2)
    # The first that applies is given. All but the last leave no interval worth quoting.
    causes = [
        (uncertainty.without_effect, "it has no effect on these runs"),
        (space.on_bound(point), "it ended on a bound, so the data would take it further; widen the bound or fix it"),
        (uncertainty.confounded, "other parameters can make up for any change in it"),
        (uncertainty.from_one_run, "it rests on a single run"),
        (too_wide, f"its {LEVEL:.0%} interval is too wide to say anything"),
    ]
    estimates = {}
    for k, name in enumerate(space.names):
        if not space.is_shape[k]:
            cause = next((cause for applies, cause in causes if applies[k]), None)
            quotable = np.isfinite(margin[k]) and cause in (None, causes[-1][1])
            doubt = _structural_doubt(name, scenario, runs, tables)
            if doubt and cause == causes[1][1]:
                doubt += ", and it ended on a bound"
            estimates[name] = Estimate(
                float(value[k]), (float(low[k]), float(high[k])) if quotable else None, doubt or cause
            )
    return estimates


def cautions(
    estimates: dict[str, Estimate], space: Space, scenario: Scenario, runs: Sequence[RunResult], units: int
) -> list[str]:
    """Warnings about the fitted `runs`, in plain words."""
    notes = [f"{name} is not determined: {estimate.doubt}." for name, estimate in estimates.items() if estimate.doubt]
    for name in space.shapes:
        if name not in estimates and (doubt := _structural_doubt(name, scenario, runs, ())):
            notes.append(f"{name} is not determined: {doubt}.")
    for run in runs:
        figure = "mean_transit_time" if "mean_transit_time" in run.predicted else "mean_egress_time"
        if abs(error := run.error(figure) or 0) > POOR_FIT:
            notes.append(
                f"Run {run.name!r} is fitted poorly: its {figure.replace('_', ' ')} is off by {error:+.0%}. "
                "Check its start, its widths and its crowd."
            )
    if units < 2:
        notes.append("There are no intervals: they come from the differences between runs, and there is only one.")
    elif units < 5:
        notes.append(f"The intervals rest on only {units} runs. Treat them as rough.")
    fields = [run.observation.field.density.max() for run in runs if run.observation.field is not None]
    if max(fields, default=0) > (jam := float(scenario.speed.jam_density)):
        notes.append(
            f"The jam density of {jam:.3g} people per m² is below the {max(fields):.3g} that was measured. "
            "Do not use this law for denser crowds; raise the weights of density and speed, or bound it."
        )
    return notes
