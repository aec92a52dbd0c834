"""Calibrating the laws to observed runs."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import optax
from tqdm import tqdm

from hughes_jax import limits
from hughes_jax.analysis.evidence import Weights
from hughes_jax.analysis.objective import FIGURES, Evaluation, Objective
from hughes_jax.analysis.observations import Observation, SpeedDensity
from hughes_jax.analysis.optimise import Minimiser, Minimum
from hughes_jax.analysis.result import Fit, RunResult, cautions, estimates_of
from hughes_jax.analysis.space import Space, Vector
from hughes_jax.analysis.uncertainty import Uncertainty
from hughes_jax.errors import HughesWarning, InputError, SolveError
from hughes_jax.model.parameters import law_values, with_parameters
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.smooth import Smooth

Evidence = Observation | SpeedDensity
START_SCATTER = 0.35
"""The standard deviation of the extra starts about the first, in the logarithm of a parameter."""


def default_free(scenario: Scenario, corridors: Sequence[Any]) -> list[str]:
    """The speed law; the doors' flow if a run has a door; the cost law if a run has two exits."""
    wanted = ("speed.",) + ("doors.specific_flow",) * any(corridor.has_door for corridor in corridors)
    wanted += ("cost.",) * any(len(corridor.exits) == 2 for corridor in corridors)
    return [name for name in law_values(scenario) if name.startswith(wanted)]


def _scenario_of(base: Scenario, observation: Observation) -> Scenario:
    arrivals = observation.arrivals or (base.arrivals if observation.crowd is None else None)
    try:
        corridor, crowd = observation.corridor or base.corridor, observation.crowd or base.crowd
        scenario = Scenario(corridor, crowd, base.speed, base.cost, base.doors, arrivals)
        observation.check(corridor, scenario.head_count())
    except InputError as error:
        raise InputError(f"run {observation.name!r}: {error}") from error
    return scenario


def _figures(values: np.ndarray, scenario: Scenario) -> dict[str, float]:
    named = dict(zip(FIGURES, values.tolist(), strict=True))
    return {
        name: value for name, value in named.items() if name != "mean_transit_time" or scenario.arrivals is not None
    }


def _run_result(
    run: tuple[Scenario, Observation], index: int, times: np.ndarray, evaluation: Evaluation, uncertainty: Uncertainty
) -> RunResult:
    (scenario, observation), figures, curves = run, evaluation.figures[index], evaluation.curves[index]
    if not np.isfinite(figures.value).all():
        raise SolveError(f"Run {observation.name!r} cannot be solved with the fitted laws. Simulate it to see why.")
    predicted, margins = _figures(figures.value, scenario), _figures(uncertainty.margin(figures), scenario)
    return RunResult(
        observation,
        scenario,
        observed=observation.summary(scenario.corridor, scenario.head_count(), scenario.arrivals),
        predicted=predicted,
        intervals={
            n: (max(v - margins[n], 0), v + margins[n]) for n, v in predicted.items() if np.isfinite(margins[n])
        },
        held_out=None,
        times=times,
        people_out=curves.value,
        people_out_margin=uncertainty.margin(curves),
    )


def _other_minima(best: Minimum, minima: Sequence[Minimum], space: Space, relevant: np.ndarray) -> list[str]:
    notes = []
    for other in minima:
        apart = np.where(relevant, np.abs(other.point - best.point), 0)
        if other.converged and apart.max() > 0.25:
            k = int(apart.argmax())
            notes.append(
                f"Another start ended elsewhere: {space.names[k]} = {space.physical(other.point)[k]:.3g} instead of "
                f"{space.physical(best.point)[k]:.3g}, with a loss {other.loss / best.loss - 1:.1%} higher."
            )
    return notes


def fit(
    scenario: Scenario,
    observations: Evidence | Sequence[Evidence],
    *,
    free: Sequence[str] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    weights: Weights | None = None,
    loss: Literal["squares", "robust"] = "squares",
    method: Smooth | None = None,
    starts: int = 3,
    max_iterations: int = 200,
    tolerance: float = 1e-3,
    leave_one_out: bool = False,
    resume_from: Mapping[str, Any] | None = None,
    on_improvement: Callable[[Scenario, float], None] | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the `free` parameters, by dotted name, of the scenario's laws to `observations`.

    The scenario gives the starting values, and the corridor and crowd of any observation that has none. `optimizer`
    is L-BFGS by default. A descent stops when a few steps lower the loss by less than `tolerance` of it. Of `starts`
    descents, all but the first begin at scattered values. `leave_one_out` also predicts each fitted run from the
    others. `on_improvement` gets the best scenario and its loss whenever they change; `resume_from` takes such
    parameters as the first start.
    """
    evidence = [observations] if isinstance(observations, Evidence) else list(observations)
    if not all(isinstance(item, Evidence) for item in evidence):
        raise InputError("Observations are Observation or SpeedDensity objects. Turn tracks into one with observe().")
    if loss not in ("squares", "robust") or starts < 1 or max_iterations < 1:
        raise InputError('loss is "squares" or "robust", and starts and max_iterations are at least 1.')
    if not isinstance(method, Smooth | None):
        raise InputError("Only the smooth method has gradients to fit with. Use method=Smooth(...).")
    limits.require_within(len(evidence), limits.RUNS, "runs", "Split the study.")
    base = scenario.as_arrays()
    tables = [item for item in evidence if isinstance(item, SpeedDensity)]
    named = [
        dataclasses.replace(o, name=o.name or f"run {k}")
        for k, o in enumerate(evidence, 1)
        if isinstance(o, Observation)
    ]
    runs = [(_scenario_of(base, observation), observation) for observation in named]
    units = np.array([observation.role == "fit" for observation in named] + [True] * len(tables), bool)
    if not units.any():
        raise InputError('There is nothing to fit. Give at least one run the role "fit".')
    corridors = [run.corridor for run, observation in runs if observation.role == "fit"]
    space = Space.of(
        [base, *(run for run, _ in runs)], default_free(base, corridors) if free is None else free, bounds or {}
    )
    # The choice of exit needs a finer crowd than walking does.
    method = method or Smooth(800 if any(len(run.corridor.exits) == 2 for run, _ in runs) else 200)
    objective = Objective(base, runs, tables, space, method, weights or Weights(), loss == "robust")
    minimiser = Minimiser(optimizer or optax.lbfgs(), space, max_iterations, tolerance)

    with tqdm(desc="Fitting", unit=" steps", disable=not progress) as bar:
        lowest = np.inf

        def descend(start: Vector, units: np.ndarray, keep: bool) -> Minimum:
            def on_step(point: Vector, value: float) -> None:
                nonlocal lowest
                if keep and value < lowest:
                    lowest = value
                    if on_improvement is not None:
                        on_improvement(with_parameters(base, space.values(point)), value)
                bar.set_postfix(loss=f"{lowest:.4g}", refresh=False)
                bar.update()

            return minimiser.minimise(lambda point: objective(point, units).stacked(units), start, on_step)

        first = (
            objective.start if resume_from is None else space.point_of(law_values(with_parameters(base, resume_from)))
        )
        minima = [descend(first, units, keep=True)]
        moves = np.any(objective(minima[0].point, units).stacked(units).slope != 0, axis=0)
        reach = START_SCATTER * moves * np.minimum((space.upper - space.lower) / 4, 1)
        for scatter in np.random.default_rng(0).normal(size=(starts - 1, first.size)):
            with contextlib.suppress(SolveError):  # a scattered start may break a rule that ties two parameters
                minima.append(descend(objective.start + scatter * reach, units, keep=True))
        best = min(minima, key=lambda minimum: minimum.loss)

        evaluation = objective(best.point, np.ones_like(units))
        uncertainty = Uncertainty.of(evaluation, units, held=space.on_bound(best.point))
        values = space.values(best.point)
        results = []
        for index, (run, observation) in enumerate(runs):
            fitted_run = (with_parameters(run, values), observation)
            result = _run_result(fitted_run, index, objective.curve_times[index], evaluation, uncertainty)
            if leave_one_out and units[index] and units.sum() > 1:
                alone = np.arange(units.size) == index
                point = descend(best.point, units & ~alone, keep=False).point
                result = dataclasses.replace(
                    result, held_out=_figures(objective(point, alone).figures[index].value, run)
                )
            results.append(result)

    fitted, used = with_parameters(base, values), [result for result in results if result.role == "fit"]
    estimates = estimates_of(space, best.point, uncertainty, fitted, used, tables)
    notes = cautions(estimates, space, fitted, used, int(units.sum()))
    notes += _other_minima(best, minima, space, ~space.is_shape & ~uncertainty.without_effect)
    if not best.converged:
        notes.append(f"The fit had not converged after {max_iterations} steps. Raise max_iterations, or resume it.")
    for note in notes:
        warnings.warn(note, HughesWarning, stacklevel=2)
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
