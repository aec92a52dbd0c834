"""How a result depends on where people stand and on every parameter, with an error estimate for each figure."""

import concurrent.futures
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats

from hughes_jax import limits
from hughes_jax.errors import InputError, SolveError, suggestion, warn
from hughes_jax.model.checked import Scalar
from hughes_jax.model.crowd import Crowd
from hughes_jax.model.parameters import DOOR_WIDTHS, entries, law_values, named_values
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.balance import initial_turning_point
from hughes_jax.solvers.method import Status
from hughes_jax.solvers.smooth import Smooth
from hughes_jax.solvers.solution import Solution, simulate

QUANTITIES: dict[str, tuple[Callable[[Solution, float], Array], str]] = {
    "evacuation_time": (lambda solution, _: solution.evacuation_time, "s"),
    "mean_egress_time": (lambda solution, _: solution.mean_egress_time, "s"),
    "mean_transit_time": (lambda solution, _: solution.mean_transit_time, "s"),
    "egress_quantile": (lambda solution, share: solution.egress_quantile(share), "s"),
    "left_share": (lambda solution, _: solution.out_left / (solution.out_left + solution.out_right), "share"),
    "right_share": (lambda solution, _: solution.out_right / (solution.out_left + solution.out_right), "share"),
    "out_left": (lambda solution, _: solution.out_left, "people"),
    "out_right": (lambda solution, _: solution.out_right, "people"),
}
DEFAULT_PARTICLES = 4000
PROFILE_BINS = 100
COARSER = 4
NUDGES = (0.001, -0.001, 0.002, -0.002, 0.003, -0.003)
"""Relative changes to the crowd. Each moves the particles against the turning point, which averages out their grain."""
SAFETY = 2.0
"""The change with resolution is the error if the order is 1/2. Where people turn, the order can be lower still."""
ERROR_FLOOR = 0.01
UNRELIABLE = 0.15
"""A gradient whose estimated error is more than this share of it gets a warning."""
NEGLIGIBLE = 0.002
"""An error in an elasticity below this gets no warning, however small the elasticity."""
TIE = 0.005
NEAR_EDGE = 0.01


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the quantity `of`. Each `*_error` estimates the distance to the continuum model's value.

    An empty block has no derivative: its entries are NaN, since one person there can change a time by any amount.
    """

    scenario: Scenario
    of: str
    unit: str
    value: float
    value_error: float
    profile_edges: Float[np.ndarray, " edges"]
    profile: Float[np.ndarray, " bins"]
    """The change for each extra person standing in each bin."""
    profile_error: Float[np.ndarray, " bins"]
    density: Float[np.ndarray, " blocks"]
    """The derivative by the density of each block of the crowd: the profile summed over its area."""
    density_error: Float[np.ndarray, " blocks"]
    parameters: dict[str, float]
    parameter_errors: dict[str, float]
    elasticities: dict[str, float]
    """The change in per cent for one per cent more of each parameter."""
    elasticity_errors: dict[str, float]
    warnings: list[str]


class _Pass(NamedTuple):
    figures: np.ndarray
    """The value, then its derivatives by bin, by block and by parameter."""
    exit_times: np.ndarray


@functools.partial(jax.jit, static_argnames=("of", "quantile"))
def _reverse_pass(scenario: Scenario, method: Smooth, of: str, quantile: float) -> tuple[Scenario, tuple[Array, ...]]:
    def measure(scenario: Scenario) -> tuple[Scalar, tuple[Array, ...]]:
        solution = simulate(scenario, method=method)
        value = QUANTITIES[of][0](solution, quantile)
        return value, (value, solution.status, solution.outflow.times[:, -1])

    return jax.grad(measure, has_aux=True)(scenario)


def _refined(scenario: Scenario) -> tuple[Scenario, np.ndarray]:
    """The same crowd in narrow bins, and the block that each belongs to."""
    edges, density = np.asarray(scenario.crowd.edges), np.asarray(scenario.crowd.density)
    bins = np.maximum(np.round(PROFILE_BINS * np.diff(edges) / np.ptp(edges)), 1).astype(int)
    fine = np.concatenate(
        [*(np.linspace(a, b, n, endpoint=False) for a, b, n in zip(edges, edges[1:], bins, strict=False)), edges[-1:]]
    )
    block, spare = np.repeat(np.arange(density.size), bins), (0, -bins.sum() % 128)
    # Bins of no length round the number up, so that other crowds find this program in the compilation cache.
    crowd = Crowd(np.pad(fine, spare, "edge").astype(edges.dtype), np.pad(density[block], spare))
    return eqx.tree_at(lambda s: s.crowd, scenario, crowd), block


def _parameters(scenario: Scenario) -> dict[str, float]:
    """The law parameters and door widths of a scenario or its gradient, entry by entry."""
    values = law_values(scenario) | {name: v for name, v in named_values(scenario).items() if name in DOOR_WIDTHS}
    return entries(values)


def _nudged(scenario: Scenario, block: np.ndarray, nudge: float) -> Scenario:
    """Neighbouring blocks change in opposite directions."""
    density = np.asarray(scenario.crowd.density)
    order = np.cumsum(np.diff(np.resize(block, density.size), prepend=-1) * (density > 0))
    return eqx.tree_at(
        lambda s: s.crowd.density, scenario, (density * (1 + nudge * (-1) ** order)).astype(density.dtype)
    )


def _passes(scenario: Scenario, block: np.ndarray, of: str, quantile: float, particles: int) -> list[list[_Pass]]:
    """The reverse passes at the full resolution, and those at the coarser one."""
    methods = (Smooth(particles), Smooth(max(particles // COARSER, limits.MIN_PARTICLES)))
    crowds = [_nudged(scenario, block, nudge) for nudge in NUDGES] if len(scenario.corridor.exits) == 2 else [scenario]
    wide = bool(jnp.result_type(float) == jnp.float64)  # a setting that threads do not inherit

    def one_pass(program: Any, method: Smooth, crowd: Scenario) -> _Pass:
        with jax.enable_x64(wide):
            gradient, (value, status, exit_times) = jax.device_get(program.result()(crowd, method))
        Status(int(status)).require_finished()
        by_bin = gradient.crowd.density[: block.size]
        by_name = list(_parameters(gradient).values())
        return _Pass(np.concatenate([[value], by_bin, np.bincount(block, by_bin), by_name]), exit_times)

    # Compiling and solving release Python's lock, so two threads use two cores.
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        programs = [pool.submit(_reverse_pass.lower(scenario, method, of, quantile).compile) for method in methods]
        jobs = [
            [pool.submit(one_pass, program, method, crowd) for crowd in crowds]
            for program, method in zip(programs, methods, strict=True)
        ]
        return [[job.result() for job in row] for row in jobs]


def _estimate(fine: list[_Pass], coarse: list[_Pass]) -> tuple[np.ndarray, np.ndarray]:
    """Means without the two extremes, and their errors."""
    rows, rough = (np.array([one.figures for one in passes]) for passes in (fine, coarse))
    best = stats.trim_mean(rows, 0.2, axis=0)
    error = SAFETY * np.abs(best - stats.trim_mean(rough, 0.2, axis=0))
    # The value itself changes with the nudges, and evenly so: that is no error.
    error[1:] += rows.std(axis=0)[1:] + ERROR_FLOOR * np.abs(best[1:])
    return best, error


def _kinks(scenario: Scenario, of: str, exit_times: np.ndarray) -> list[str]:
    """Where the model itself has no derivative."""
    if len(scenario.corridor.exits) == 1:
        return []
    notes = []
    if of == "evacuation_time" and np.ptp(exit_times) < TIE * exit_times.max():
        notes.append(
            "The two exits tie: they empty at the same time. The evacuation time has a kink here, so a change that "
            "favours one side has no derivative. Try --of mean_egress_time."
        )
    edges, density = np.asarray(scenario.crowd.edges), np.pad(np.asarray(scenario.crowd.density), 1)
    steps = np.abs(np.diff(density)) > 0.25 * np.maximum(density[1:], density[:-1])
    point = float(initial_turning_point(scenario))
    if np.any(steps & (np.abs(edges - point) < NEAR_EDGE * float(scenario.corridor.length))):
        notes.append(
            f"The turning point starts at {point:.3g} m, on or next to the edge of a group. The derivatives jump as "
            "it crosses that edge, so they hold for very small changes only, if at all."
        )
    return notes


def sensitivity(
    scenario: Scenario,
    *,
    of: str = "evacuation_time",
    quantile: float | None = None,
    particles: int = DEFAULT_PARTICLES,
) -> Sensitivity:
    """Differentiate `of` by the crowd, the laws and the door widths. See `QUANTITIES` for the choices.

    `quantile`, 0.9 by default, is the share of people for "egress_quantile". One reverse pass gives every derivative;
    a few more, of slightly changed crowds and with fewer particles, refine them and estimate their errors.
    """
    if of not in QUANTITIES:
        raise InputError(f"There is no quantity {of!r}. {suggestion(of, QUANTITIES)}")
    if quantile is not None and (of != "egress_quantile" or not 0 < quantile < 1):
        raise InputError('A quantile goes with the quantity "egress_quantile", and lies between 0 and 1.')
    scenario = scenario.as_arrays()
    scenario.validate()
    if scenario.head_count() == 0:
        raise InputError("The corridor is empty, so there is nothing to differentiate. Give the crowd some density.")
    refined, block = _refined(scenario)
    edges, names = np.asarray(refined.crowd.edges, float)[: block.size + 1], list(_parameters(scenario))
    areas = np.diff(edges) * float(scenario.corridor.width)
    fine, coarse = _passes(refined, block, of, quantile or 0.9, particles)
    estimate, error = _estimate(fine, coarse)
    if not np.isfinite(estimate).all():
        raise SolveError("A derivative is not finite. Check that the laws have finite slopes at every density.")
    cuts = np.cumsum([1, block.size, block[-1] + 1])
    (value,), by_bin, by_block, by_name = np.split(estimate, cuts)
    (value_error,), bin_error, block_error, name_error = np.split(error, cuts)

    occupied = np.where((np.asarray(scenario.crowd.density) > 0) & (np.bincount(block, areas) > 0), 1, np.nan)
    per_person = occupied[block] / np.where(areas > 0, areas, np.nan)
    relative = np.array(list(_parameters(scenario).values())) / (value or np.nan)
    notes = _kinks(scenario, of, np.mean([one.exit_times for one in fine], axis=0))
    if scenario.corridor.extent.dtype != jnp.float64:
        notes.append(
            "The errors do not cover the rounding of float32. Switch on jax_enable_x64 for this many particles."
        )
    doubtful = [
        n
        for n, g, e, r in zip(names, by_name, name_error, relative, strict=True)
        if e > UNRELIABLE * abs(g) and abs(e * r) > NEGLIGIBLE
    ]
    if (
        np.nansum((block_error * occupied) ** 2)
        > UNRELIABLE**2 * np.nansum((by_block * occupied) ** 2) + (1e-6 * value) ** 2
    ):
        doubtful.insert(0, "the density")
    if doubtful:
        notes.append(
            f"The derivatives by {', '.join(doubtful)} are unreliable: their estimated error is above "
            f"{UNRELIABLE:.0%}. They converge slowly where people turn round beside a jam. Use more particles."
        )
    warn(*notes)

    def by_names(values: np.ndarray) -> dict[str, float]:
        return dict(zip(names, (values + 0.0).tolist(), strict=True))

    return Sensitivity(
        scenario=scenario,
        of=of,
        unit=QUANTITIES[of][1],
        value=float(value),
        value_error=float(value_error),
        profile_edges=edges,
        profile=by_bin * per_person,
        profile_error=bin_error * per_person,
        density=by_block * occupied,
        density_error=block_error * occupied,
        parameters=by_names(by_name),
        parameter_errors=by_names(name_error),
        elasticities=by_names(by_name * relative),
        elasticity_errors=by_names(np.abs(name_error * relative)),
        warnings=notes,
    )
