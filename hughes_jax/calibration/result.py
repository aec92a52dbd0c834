"""What a fit returns."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from hughes_jax.calibration.jackknife import Uncertainty
from hughes_jax.calibration.objective import Linearised, linearised
from hughes_jax.calibration.observations import Observation, SpeedDensity
from hughes_jax.calibration.space import Coordinates, Space
from hughes_jax.model.parameters import with_parameters
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.compiling import run_compiled

TIMES = ("evacuation_time", "mean_egress_time", "mean_transit_time")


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
    undetermined: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    """The predictions that the data do not determine, each with the parameters to blame. They have no interval."""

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


def _law_curve(options: tuple[Coordinates, str], scenario: Scenario, point: Array, density: Array) -> Any:
    def curve(values: dict[str, Array]) -> Array:
        varied = with_parameters(scenario, values)
        return (varied.speed if options[1] == "speed" else varied.cost_per_metre)(density)

    return linearised(curve, options[0], point)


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

    @property
    def predicted_times(self) -> list[str]:
        """The names of the times that are predicted for any run."""
        return [figure for figure in TIMES if any(figure in run.predicted for run in self.runs)]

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
        dtype = self.scenario.corridor.extent.dtype
        point, density = self.space.point_of(self.parameters).astype(dtype), np.asarray(density, dtype)
        slope, value = run_compiled(_law_curve, (self.space.coordinates, law), self.scenario, point, density)
        return value, self.uncertainty.margin(Linearised(value, slope))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={estimate.value:.4g}" for name, estimate in self.estimates.items())
        return f"Fit({values}; loss={self.loss:.3g}, {len(self.runs)} runs, {len(self.warnings)} warnings)"
