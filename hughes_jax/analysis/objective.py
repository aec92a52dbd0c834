"""All runs as one compiled function of the free parameters: residuals, predictions, and the derivatives of both."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.analysis.evidence import NEEDS_SNAPSHOTS, Evidence, Term, Weights, evidence_of, residuals_of, weighted
from hughes_jax.analysis.observations import Observation, SpeedDensity
from hughes_jax.analysis.space import Space, Vector
from hughes_jax.errors import InputError
from hughes_jax.model.corridor import Door, Open
from hughes_jax.model.parameters import law_values, with_parameters
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.smooth import Smooth
from hughes_jax.solvers.solution import simulate

FIGURES = ("evacuation_time", "mean_egress_time", "mean_transit_time", "out_left", "out_right")
CURVE_POINTS = 160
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

    def stacked(self, units: Bool[np.ndarray, " units"]) -> Linearised:
        """The residuals of `units` and the penalty, scaled so that their squares sum to the mean loss of a unit."""
        parts = [part for part, used in zip(self.residuals, units, strict=True) if used] + [self.penalty]
        scale = np.sqrt(units.sum())
        return Linearised(*(np.concatenate([getattr(p, name) for p in parts]) / scale for name in ("value", "slope")))


def _with_doors_everywhere(scenario: Scenario) -> Scenario:
    """An open end is a door too wide to matter, so runs with and without doors can share a batch."""
    wide = Door(1e6 * np.asarray(scenario.corridor.width))
    ends = tuple(wide if isinstance(end, Open) else end for end in scenario.corridor.ends)
    return eqx.tree_at(
        lambda s: s.corridor,
        scenario,
        type(scenario.corridor)(scenario.corridor.extent, scenario.corridor.width, *ends),
    )


def _stacked(trees: Sequence[Any], dtype: Any) -> Any:
    """Stack trees whose lists differ in length. Repeating the last edge or time adds blocks that hold nobody."""

    def stack(path: Any, *leaves: Any) -> Array:
        arrays = [np.asarray(leaf) for leaf in leaves]
        if arrays[0].ndim == 1:
            size, mode = (
                max(map(len, arrays)),
                "constant" if jax.tree_util.keystr(path).endswith(".crowd.density") else "edge",
            )
            arrays = [np.pad(array, (0, size - array.size), mode) for array in arrays]
        return jnp.asarray(np.stack(arrays), dtype)

    return jax.tree.map_with_path(stack, *trees)


def _with_same_terms(evidence: list[Evidence]) -> list[Evidence]:
    """Give every run the terms of all, with no weight on those that it lacks."""
    spare = {kind: term for run in evidence for kind, term in run.terms.items()}
    idle = {kind: Term(t.where, t.observed, 0 * t.root_weight, t.scale) for kind, t in spare.items()}
    return [
        Evidence(idle | run.terms, run.snapshot_times if NEEDS_SNAPSHOTS & set(spare) else None) for run in evidence
    ]


class Objective:
    """Runs with the same kinds of end form a batch. Derivatives are taken forwards, as the parameters are few."""

    def __init__(
        self,
        base: Scenario,
        runs: Sequence[tuple[Scenario, Observation]],
        tables: Sequence[SpeedDensity],
        space: Space,
        method: Smooth,
        weights: Weights,
        robust: bool,
    ) -> None:
        self.space, self._base = space, base
        self.start = space.point_of(law_values(base))
        self.curve_times = [np.linspace(0, 1.3 * observation.duration, CURVE_POINTS) for _, observation in runs]
        self.units = len(runs) + len(tables)
        self._method, self._robust = dataclasses.replace(method, forward_only=True), robust
        self._tables = [
            Term.of(table.density, table.speed, np.ones(table.speed.size), weights.speed_density, table.speed.mean())
            for table in tables
        ]
        scenarios = [scenario for scenario, _ in runs]
        if any(scenario.corridor.has_door for scenario in scenarios):
            scenarios = [_with_doors_everywhere(scenario) for scenario in scenarios]
        groups = defaultdict(list)
        for index, scenario in enumerate(scenarios):
            groups[jax.tree.structure(scenario)].append(index)
        self._members = list(groups.values())
        lines = max((len(observation.lines) for _, observation in runs), default=0)
        evidence = [evidence_of(observation, scenario, weights, lines) for scenario, observation in runs]
        for found, (_, observation) in zip(evidence, runs, strict=True):
            if not found.terms:
                raise InputError(f"All the evidence of run {observation.name!r} has a weight of 0. Raise one.")
        self._batches = [
            _stacked(
                list(
                    zip(
                        [scenarios[i] for i in members],
                        _with_same_terms([evidence[i] for i in members]),
                        [self.curve_times[i] for i in members],
                        strict=True,
                    )
                ),
                base.corridor.extent.dtype,
            )
            for members in self._members
        ]

    def __call__(self, point: Vector, units: Bool[np.ndarray, " units"]) -> Evaluation:
        """Evaluate at `point`. Runs that are not among `units` are skipped, and come back as zeros."""
        wanted = [units[members] for members in self._members]
        point_ = jnp.asarray(point, self._base.corridor.extent.dtype)
        layout = (tuple(self.space.shapes.items()), tuple(self.space.logarithmic.tolist()))
        batches, tables = jax.device_get(
            _evaluate(point_, self._batches, wanted, self._base, self._tables, layout, self._method, self._robust)
        )
        per_run = {
            index: [
                Linearised(np.asarray(value[k], float), np.asarray(slope[k], float))
                for slope, value in zip(*batch, strict=True)
            ]
            for members, batch in zip(self._members, batches, strict=True)
            for k, index in enumerate(members)
        }
        residuals, figures, curves = ([per_run[index][part] for index in sorted(per_run)] for part in range(3))
        pull = np.sqrt(SHAPE_PENALTY) * self.space.is_shape
        penalty = Linearised(pull * (point - self.start), np.diag(pull))
        return Evaluation(residuals + [Linearised(value, slope) for slope, value in tables], penalty, figures, curves)


@eqx.filter_jit
def _evaluate(
    point: Float[Array, " free"],
    batches: list[Any],
    wanted: list[Any],
    base: Scenario,
    tables: list[Term],
    layout: tuple[Any, Any],
    method: Smooth,
    robust: bool,
) -> Any:
    space = Space(dict(layout[0]), np.array(layout[1]), np.empty(0), np.empty(0))

    def linearised(function: Any) -> Any:
        return jax.jacfwd(lambda point: (function(space.values(point)),) * 2, has_aux=True)(point)

    def one_run(run: tuple[Scenario, Evidence, Array]) -> Any:
        scenario, evidence, curve_times = run

        def predict(values: dict[str, Array]) -> tuple[Array, Array, Array]:
            solution = simulate(with_parameters(scenario, values), method=method, times=evidence.snapshot_times)
            figures = jnp.stack([getattr(solution, name) for name in FIGURES])
            return residuals_of(solution, evidence, robust), figures, solution.people_out(curve_times)

        return linearised(predict)

    def one_batch(batch: Any, wanted: Array) -> Any:
        traced = jax.jit(one_run)  # traced once, for its shapes and for the loop
        shapes = traced.eval_shape(jax.tree.map(lambda leaf: leaf[0], batch))
        zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
        return jax.lax.map(lambda pair: jax.lax.cond(pair[1], traced, lambda _: zeros, pair[0]), (batch, wanted))

    def one_table(table: Term) -> Any:
        density = jnp.asarray(table.where)
        return linearised(lambda values: weighted(table, with_parameters(base, values).speed(density), robust))

    return [one_batch(*pair) for pair in zip(batches, wanted, strict=True)], [one_table(table) for table in tables]
