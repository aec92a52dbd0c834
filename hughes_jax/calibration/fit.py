"""Calibrating the laws to observed runs."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Bool
from tqdm import tqdm

from hughes_jax import limits
from hughes_jax.calibration import doubts
from hughes_jax.calibration.jackknife import Uncertainty
from hughes_jax.calibration.loss import Weights
from hughes_jax.calibration.objective import Objective
from hughes_jax.calibration.observations import Observation, SpeedDensity
from hughes_jax.calibration.predictions import named_figures, run_result
from hughes_jax.calibration.result import Fit
from hughes_jax.calibration.search import Descent, Minimum, Search, minimise, trust_region
from hughes_jax.calibration.space import Space, Vector
from hughes_jax.errors import InputError, SolveError, located, warn
from hughes_jax.model.parameters import law_values, with_parameters
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.smooth import Smooth

if TYPE_CHECKING:
    import optax

Measurement = Observation | SpeedDensity
Units = Bool[np.ndarray, " units"]
START_SCATTER = 0.35
"""The standard deviation of the extra starts about the first, in the logarithm of a parameter."""


def default_free(scenario: Scenario, corridors: Sequence[Any]) -> list[str]:
    """The speed law; the doors' flow if a run has a door; the cost law and any routing if a run has two exits."""
    wanted = ("speed.",) + ("doors.specific_flow",) * any(corridor.has_door for corridor in corridors)
    wanted += ("cost.", "routing.queueing") * any(len(corridor.exits) == 2 for corridor in corridors)
    return [name for name in law_values(scenario) if name.startswith(wanted)]


def scenario_of(base: Scenario, observation: Observation) -> Scenario:
    """The observation's corridor and people, checked against what was measured, under the laws of `base`."""
    arrivals = observation.arrivals or (base.arrivals if observation.crowd is None else None)
    with located(f"run {observation.name!r}"):
        corridor, crowd = observation.corridor or base.corridor, observation.crowd or base.crowd
        scenario = dataclasses.replace(base, corridor=corridor, crowd=crowd, arrivals=arrivals)
        observation.check(corridor, scenario.head_count())
    return scenario


def free_space(
    base: Scenario,
    runs: Sequence[tuple[Scenario, Observation]],
    free: Sequence[str] | None,
    bounds: Mapping[str, Sequence[float]] | None,
) -> Space:
    """The `free` parameters, or those that the runs suggest, with their ranges."""
    if free is None:
        free = default_free(base, [run.corridor for run, observation in runs if observation.role == "fit"])
    return Space.of([base.including(free), *(run for run, _ in runs)], free, bounds or {})


def _sorted_out(observations: Measurement | Sequence[Measurement]) -> tuple[list[Observation], list[SpeedDensity]]:
    """The runs, each with a name, and the tables."""
    given = [observations] if isinstance(observations, Measurement) else list(observations)
    if not all(isinstance(item, Measurement) for item in given):
        raise InputError("Observations are Observation or SpeedDensity objects. Turn tracks into one with observe().")
    limits.require_within(len(given), limits.RUNS, "runs", "Split the study.")
    runs = [
        dataclasses.replace(o, name=o.name or f"run {k}") for k, o in enumerate(given, 1) if isinstance(o, Observation)
    ]
    return runs, [item for item in given if isinstance(item, SpeedDensity)]


def _check_options(loss: str, starts: int, max_iterations: int, tolerance: float, method: Any) -> None:
    if loss not in ("squares", "robust") or starts < 1 or max_iterations < 1:
        raise InputError('loss is "squares" or "robust", and starts and max_iterations are at least 1.')
    limits.require_within(starts, limits.STARTS, "starts", "A few are enough.")
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance is a share of the loss, from 0 to below 1, not {tolerance}.")
    if not isinstance(method, Smooth | Grid | None):
        raise InputError("Only the smooth method and the grid have gradients to fit with. Use Smooth or Grid.")


def _search_by(optimizer: "optax.GradientTransformation | None", space: Space) -> Search:
    if optimizer is None:
        return trust_region
    from hughes_jax.calibration.optax_search import OptaxSearch  # optax is slow to import

    return OptaxSearch(optimizer, space.lower.size)


@dataclasses.dataclass
class _Descents:
    """Runs descents on one objective, and reports their progress."""

    objective: Objective
    search: Search
    max_iterations: int
    tolerance: float
    on_improvement: Callable[[Vector, float], None]
    bar: tqdm
    lowest: float = np.inf

    def one(self, start: Vector, units: Units, counts: bool = True) -> Minimum:
        def on_step(point: Vector, loss: float) -> None:
            if counts and loss < self.lowest:
                self.lowest = loss
                self.on_improvement(point, loss)
            self.bar.set_postfix(loss=f"{self.lowest:.4g}", refresh=False)
            self.bar.update()

        def residuals(point: Vector) -> Any:
            return self.objective(point, units).stacked()

        descent = Descent(residuals, self.objective.space, start, self.max_iterations, self.tolerance, on_step)
        return minimise(descent, self.search)

    def several(self, first: Vector, units: Units, starts: int) -> list[Minimum]:
        """From `first`, and from scattered values of the parameters that have any effect."""
        minima = [self.one(first, units)]
        if starts > 1:
            moves = np.any(self.objective(minima[0].point, units).stacked().slope != 0, axis=0)
            reach = START_SCATTER * moves * np.minimum(self.objective.space.scale / 4, 1)
            for scatter in np.random.default_rng(0).normal(size=(starts - 1, first.size)):
                with contextlib.suppress(SolveError):  # a scattered start may break a rule that ties two parameters
                    minima.append(self.one(self.objective.start + scatter * reach, units))
        return minima

    def held_out(self, best: Vector, units: Units, index: int) -> np.ndarray:
        """A run's figures, as predicted by a fit to the other units."""
        alone = np.arange(units.size) == index
        return self.objective(self.one(best, units & ~alone, counts=False).point, alone).figures[0].value


def _assembled(
    base: Scenario,
    runs: Sequence[tuple[Scenario, Observation]],
    tables: list[SpeedDensity],
    units: Units,
    objective: Objective,
    minima: Sequence[Minimum],
    held_out: Mapping[int, np.ndarray],
) -> Fit:
    """The fit at the best of the minima, with its intervals and warnings."""
    best, space = min(minima, key=lambda minimum: minimum.loss), objective.space
    evaluation, values = objective(best.point, np.ones_like(units)), space.values(best.point)
    uncertainty = Uncertainty.of(evaluation, units, held=space.on_bound(best.point))
    results = []
    for k, (run, observation) in enumerate(runs):
        predicted = (evaluation.figures[k], objective.curve_times[k], evaluation.curves[k])
        result = run_result(with_parameters(run, values), observation, *predicted, uncertainty, space)
        results.append(dataclasses.replace(result, held_out=named_figures(held_out[k], run) if k in held_out else None))
    fitted, used = with_parameters(base, values), [result for result in results if result.role == "fit"]
    estimates = doubts.estimates_of(space, best.point, uncertainty, fitted, used, tables)
    notes = doubts.cautions(estimates, space, fitted, used, int(units.sum()))
    notes += doubts.undetermined_predictions(results) + doubts.other_minima(best, minima, space, uncertainty)
    if not best.converged:
        notes.append(
            f"The fit had not converged after {best.iterations} steps: better values lie further on. Raise "
            "max_iterations or the learning rate, or resume it."
        )
    return Fit(
        scenario=fitted,
        parameters={name: value.tolist() for name, value in values.items()},
        estimates=estimates,
        runs=results,
        tables=tables,
        warnings=notes,
        loss=best.loss,
        iterations=sum(minimum.iterations for minimum in minima),
        converged=best.converged,
        start_losses=[minimum.loss for minimum in minima],
        space=space,
        uncertainty=uncertainty,
    )


def fit(
    scenario: Scenario,
    observations: Measurement | Sequence[Measurement],
    *,
    free: Sequence[str] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    weights: Weights | None = None,
    loss: Literal["squares", "robust"] = "squares",
    method: Smooth | Grid | None = None,
    starts: int = 3,
    max_iterations: int = 200,
    tolerance: float = 1e-3,
    leave_one_out: bool = False,
    resume_from: Mapping[str, Any] | None = None,
    on_improvement: Callable[[Scenario, float], None] | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the `free` parameters, by dotted name, of the scenario's laws to `observations`.

    The scenario gives the starting values, and the corridor and crowd of any observation that has none. The search
    is trust-region least squares, or any optax `optimizer`. It has converged when a Gauss-Newton step gains less than
    `tolerance` of the loss. Of `starts` descents, all but the first begin at scattered values.
    `leave_one_out` also predicts each fitted run from the
    others. `on_improvement` gets the best scenario and its loss whenever they change; `resume_from` takes such
    parameters as the first start.
    """
    _check_options(loss, starts, max_iterations, tolerance, method)
    base, (observed, tables) = (
        scenario.including([*(free or ()), *(resume_from or ())]).as_arrays(),
        _sorted_out(observations),
    )
    runs = [(scenario_of(base, observation), observation) for observation in observed]
    units = np.array([observation.role == "fit" for observation in observed] + [True] * len(tables), bool)
    if not units.any():
        raise InputError('There is nothing to fit. Give at least one run the role "fit".')
    if leave_one_out and units.sum() < 2:
        warn("No run can be left out, as there is only one to fit.")
    space = free_space(base, runs, free, bounds)
    # The choice of exit needs a finer crowd than walking does.
    method = method or Smooth(800 if any(len(run.corridor.exits) == 2 for run, _ in runs) else 200)
    objective = Objective(base, runs, tables, space, method, weights or Weights(), loss == "robust")

    def improved(point: Vector, value: float) -> None:
        if on_improvement is not None:
            on_improvement(with_parameters(base, space.values(point)), value)

    with tqdm(desc="Fitting", unit=" steps", disable=not progress) as bar:
        descents = _Descents(objective, _search_by(optimizer, space), max_iterations, tolerance, improved, bar)
        minima = descents.several(space.point_of(law_values(with_parameters(base, resume_from or {}))), units, starts)
        best = min(minima, key=lambda minimum: minimum.loss).point
        left_out = np.flatnonzero(units[: len(runs)]) if leave_one_out and units.sum() > 1 else []
        held_out = {int(k): descents.held_out(best, units, k) for k in left_out}
    result = _assembled(base, runs, tables, units, objective, minima, held_out)
    warn(*result.warnings)
    return result
