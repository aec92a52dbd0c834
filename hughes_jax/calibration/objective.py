"""All runs as one function of the free parameters: residuals, predictions, and the derivatives of both."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.calibration.drills import Drill
from hughes_jax.calibration.loss import (
    NEEDS_SNAPSHOTS,
    THROUGH,
    Evidence,
    Term,
    Weights,
    drill_evidence,
    evidence_of,
    people_through,
    residuals_of,
    weighted,
)
from hughes_jax.calibration.observations import Observation, SpeedDensity
from hughes_jax.calibration.runs import Run, with_own
from hughes_jax.calibration.space import Coordinates, Space, Vector
from hughes_jax.errors import InputError
from hughes_jax.model.corridor import Door, Open
from hughes_jax.model.problem import Problem
from hughes_jax.model.scenario import Scenario
from hughes_jax.parallel import in_threads
from hughes_jax.solvers.compiling import run_compiled
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.solution import simulate

CURVE_POINTS = 160
_Run = tuple[Problem, Evidence, Float[np.ndarray, " times"]]
SHAPE_PENALTY = 1e-5
"""The weight on a learned law's squared distance from its start. It only settles what the data leave open."""


@dataclasses.dataclass(frozen=True)
class Linearised:
    """A vector and its derivative by the free parameters."""

    value: Float[np.ndarray, "*shape"]
    slope: Float[np.ndarray, "*shape free"]


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Residuals of each independent unit, runs first and then tables; and each run's figures and exit curves."""

    residuals: list[Linearised]
    penalty: Linearised
    figures: list[Linearised]
    curves: list[Linearised]

    def stacked(self) -> Linearised:
        """The residuals and the penalty, scaled so that their squares sum to the mean loss of a unit."""
        parts, scale = [*self.residuals, self.penalty], np.sqrt(len(self.residuals))
        return Linearised(*(np.concatenate([getattr(p, name) for p in parts]) / scale for name in ("value", "slope")))


def _with_doors_everywhere(scenario: Scenario) -> Scenario:
    """An open end is a door too wide to matter, so runs with and without doors can share a program."""
    wide = Door(1e6 * np.asarray(scenario.corridor.width))
    ends = tuple(wide if isinstance(end, Open) else end for end in scenario.corridor.ends)
    return eqx.tree_at(
        lambda s: s.corridor,
        scenario,
        type(scenario.corridor)(scenario.corridor.extent, scenario.corridor.width, *ends),
    )


def _padded(trees: Sequence[Any], dtype: Any) -> list[Any]:
    """Trees with lists of one length, to share a program. Repeating the last edge or time adds blocks of nobody."""

    def padded(path: Any, leaf: Any, size: int) -> np.ndarray:
        array, is_density = np.asarray(leaf, dtype), jax.tree_util.keystr(path).endswith(".density")
        return np.pad(array, (0, size - array.size), "constant" if is_density else "edge") if array.ndim == 1 else array

    sizes = jax.tree.map(lambda *leaves: max(leaf.size for leaf in leaves), *trees)
    return [jax.tree.map_with_path(padded, tree, sizes) for tree in trees]


def _with_same_terms(evidence: list[Evidence]) -> list[Evidence]:
    """Give every run the terms of all, with no weight on those that it lacks."""
    spare = {kind: term for run in evidence for kind, term in run.terms.items()}
    idle = {kind: Term(t.where, t.observed, 0 * t.root_weight, t.scale) for kind, t in spare.items()}
    return [
        Evidence(idle | run.terms, run.snapshot_times if NEEDS_SNAPSHOTS & set(spare) else None) for run in evidence
    ]


def linearised(function: Callable[[dict[str, Array]], Any], coordinates: Coordinates, point: Array) -> Any:
    """Slopes and values. They are taken forwards, as the parameters are few."""
    return jax.jacfwd(lambda point: (function(coordinates.values(point)),) * 2, has_aux=True)(point)


def _one_run(options: tuple[Coordinates, bool], point: Array, method: Method, run: _Run) -> Any:
    (coordinates, robust), (scenario, evidence, curve_times) = options, run
    tallies = [kind.removeprefix(THROUGH) for kind in evidence.terms if kind.startswith(THROUGH)]

    def predict(values: dict[str, Array]) -> tuple[Array, Array, Array]:
        solution = simulate(with_own(scenario, values), method=method, times=evidence.snapshot_times)
        figures = jnp.stack([solution.figure(name) for name in scenario.figure_names])
        curves = [people_through(solution, name, jnp.asarray(curve_times)) for name in tallies]
        return (
            residuals_of(solution, evidence, robust),
            figures,
            jnp.stack(curves) if curves else solution.people_out(curve_times),
        )

    return linearised(predict, coordinates, point)


def _one_table(options: tuple[Coordinates, bool], point: Array, base: Problem, table: Term) -> Any:
    def predict(values: dict[str, Array]) -> tuple[Array]:
        return (weighted(table, with_own(base, values).speed(jnp.asarray(table.where)), options[1]),)

    return linearised(predict, options[0], point)


def _in_groups(runs: Sequence[Run], weights: Weights, curve_times: Any, dtype: Any) -> list[_Run]:
    """The runs in their order, with those that have the same kinds of end made alike in shape."""
    corridors = [(scenario, run) for scenario, run in runs if isinstance(run, Observation)]
    any_door, lines = any(s.has_door for s, _ in corridors), max((len(run.lines) for _, run in corridors), default=0)
    groups, alike = defaultdict(list), {}
    for index, (scenario, run) in enumerate(runs):
        if isinstance(run, Drill):
            evidence = drill_evidence(run, scenario.head_count(), weights)
            kind = tuple(evidence.terms)
        else:
            scenario, kind = _with_doors_everywhere(scenario) if any_door else scenario, ()
            evidence = evidence_of(run, scenario, weights, lines)
        if not evidence.terms:
            raise InputError(f"All the evidence of run {run.name!r} has a weight of 0. Raise one.")
        terms = {
            name: Term(t.where, t.observed, t.root_weight * run.weight**0.5, t.scale)
            for name, t in evidence.terms.items()
        }
        groups[jax.tree.structure(scenario), kind].append((index, scenario, Evidence(terms, evidence.snapshot_times)))
    for members in groups.values():
        indices, scenarios, found = zip(*members, strict=True)
        group = zip(scenarios, _with_same_terms(list(found)), (curve_times[k] for k in indices), strict=True)
        alike |= dict(zip(indices, _padded(list(group), dtype), strict=True))
    return [alike[index] for index in range(len(runs))]


class Objective:
    """Evaluates the units of a fit, its runs and then its tables, on every core."""

    def __init__(
        self,
        base: Problem,
        runs: Sequence[Run],
        tables: Sequence[SpeedDensity],
        space: Space,
        method_for: Callable[[Problem], Method],
        weights: Weights,
        robust: bool,
    ) -> None:
        self.space, self._dtype = space, base.dtype
        self.start = space.start
        self.curve_times = [np.linspace(0, 1.3 * observation.duration, CURVE_POINTS) for _, observation in runs]
        options, alike = (space.coordinates, robust), _in_groups(runs, weights, self.curve_times, self._dtype)
        self._units: list[tuple[Any, ...]] = [(_one_run, method_for(run[0]).for_forward_mode(), run) for run in alike]
        for table in tables:
            term = Term.of(
                table.density, table.speed, np.ones(table.speed.size), weights.speed_density, table.speed.mean()
            )
            self._units.append((_one_table, base, *_padded([term], self._dtype)))
        self._runs, self._options = len(runs), options

    def unit(self, index: int, point: Vector) -> list[Linearised]:
        """One unit's residuals, and for a run its figures and its curves."""
        function, *arguments = self._units[index]
        slopes, values = run_compiled(function, self._options, point.astype(self._dtype), *arguments)
        return [Linearised(np.asarray(v, float), np.asarray(s, float)) for v, s in zip(values, slopes, strict=True)]

    def __call__(self, point: Vector, units: Bool[np.ndarray, " units"]) -> Evaluation:
        """Evaluate at `point`. The result holds only the `units` that are asked for."""
        found = in_threads(lambda index: self.unit(index, point), np.flatnonzero(units).tolist())
        runs, pull = found[: units[: self._runs].sum()], np.sqrt(SHAPE_PENALTY) * self.space.is_shape
        penalty = Linearised(pull * (point - self.start), np.diag(pull))
        return Evaluation([unit[0] for unit in found], penalty, [run[1] for run in runs], [run[2] for run in runs])
