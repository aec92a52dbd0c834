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

from hughes_jax.calibration.loss import NEEDS_SNAPSHOTS, Evidence, Term, Weights, evidence_of, residuals_of, weighted
from hughes_jax.calibration.observations import Observation, SpeedDensity
from hughes_jax.calibration.space import Coordinates, Space, Vector
from hughes_jax.errors import InputError
from hughes_jax.model.corridor import Door, Open
from hughes_jax.model.parameters import law_values, with_parameters
from hughes_jax.model.scenario import Scenario
from hughes_jax.parallel import in_threads
from hughes_jax.solvers.compiling import run_compiled
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.solution import simulate

PREDICTED = ("evacuation_time", "mean_egress_time", "mean_transit_time", "out_left", "out_right")
CURVE_POINTS = 160
_Run = tuple[Scenario, Evidence, Float[np.ndarray, " times"]]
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
        array, is_density = np.asarray(leaf, dtype), jax.tree_util.keystr(path).endswith(".crowd.density")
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

    def predict(values: dict[str, Array]) -> tuple[Array, Array, Array]:
        solution = simulate(with_parameters(scenario, values), method=method, times=evidence.snapshot_times)
        figures = jnp.stack([getattr(solution, name) for name in PREDICTED])
        return residuals_of(solution, evidence, robust), figures, solution.people_out(curve_times)

    return linearised(predict, coordinates, point)


def _one_table(options: tuple[Coordinates, bool], point: Array, base: Scenario, table: Term) -> Any:
    def predict(values: dict[str, Array]) -> tuple[Array]:
        return (weighted(table, with_parameters(base, values).speed(jnp.asarray(table.where)), options[1]),)

    return linearised(predict, options[0], point)


def _in_groups(
    runs: Sequence[tuple[Scenario, Observation]], weights: Weights, curve_times: Any, dtype: Any
) -> list[_Run]:
    """The runs in their order, with those that have the same kinds of end made alike in shape."""
    scenarios = [scenario for scenario, _ in runs]
    if any(scenario.corridor.has_door for scenario in scenarios):
        scenarios = [_with_doors_everywhere(scenario) for scenario in scenarios]
    lines = max((len(observation.lines) for _, observation in runs), default=0)
    evidence = [evidence_of(observation, scenario, weights, lines) for scenario, observation in runs]
    groups, alike = defaultdict(list), {}
    for index, (scenario, found, (_, observation)) in enumerate(zip(scenarios, evidence, runs, strict=True)):
        if not found.terms:
            raise InputError(f"All the evidence of run {observation.name!r} has a weight of 0. Raise one.")
        groups[jax.tree.structure(scenario)].append(index)
    for members in groups.values():
        terms = _with_same_terms([evidence[k] for k in members])
        group = [(scenarios[k], found, curve_times[k]) for k, found in zip(members, terms, strict=True)]
        alike |= dict(zip(members, _padded(group, dtype), strict=True))
    return [alike[index] for index in range(len(runs))]


class Objective:
    """Evaluates the units of a fit, its runs and then its tables, on every core."""

    def __init__(
        self,
        base: Scenario,
        runs: Sequence[tuple[Scenario, Observation]],
        tables: Sequence[SpeedDensity],
        space: Space,
        method: Method,
        weights: Weights,
        robust: bool,
    ) -> None:
        self.space, self._dtype = space, base.corridor.extent.dtype
        self.start = space.point_of(law_values(base))
        self.curve_times = [np.linspace(0, 1.3 * observation.duration, CURVE_POINTS) for _, observation in runs]
        options, method = (space.coordinates, robust), method.for_forward_mode()
        self._units = [(_one_run, method, run) for run in _in_groups(runs, weights, self.curve_times, self._dtype)]
        for table in tables:
            term = Term.of(
                table.density, table.speed, np.ones(table.speed.size), weights.speed_density, table.speed.mean()
            )
            self._units.append((_one_table, base, *_padded([term], self._dtype)))
        self._runs, self._options = len(runs), options

    def __call__(self, point: Vector, units: Bool[np.ndarray, " units"]) -> Evaluation:
        """Evaluate at `point`. The result holds only the `units` that are asked for."""

        def evaluate(index: int) -> list[Linearised]:
            function, *arguments = self._units[index]
            slopes, values = run_compiled(function, self._options, point.astype(self._dtype), *arguments)
            return [Linearised(np.asarray(v, float), np.asarray(s, float)) for v, s in zip(values, slopes, strict=True)]

        found = in_threads(evaluate, np.flatnonzero(units))
        runs, pull = found[: units[: self._runs].sum()], np.sqrt(SHAPE_PENALTY) * self.space.is_shape
        penalty = Linearised(pull * (point - self.start), np.diag(pull))
        return Evaluation([unit[0] for unit in found], penalty, [run[1] for run in runs], [run[2] for run in runs])
