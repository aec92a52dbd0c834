"""The loss: each kind of measurement as a term of dimensionless residuals, in arrays of one size for every run."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.calibration.drills import ALL, Drill
from hughes_jax.calibration.observations import Observation
from hughes_jax.calibration.observing import MOST_BINS, SNAPSHOTS
from hughes_jax.errors import InputError
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.solution import Solution

SAMPLES = 96
"""Points along a cumulative curve. Neighbours are so strongly correlated that more would add nothing."""
THROUGH = "through "
ROBUST_SCALE = 0.05
"""The robust loss counts residuals beyond about this size by their size, not by its square."""


@dataclasses.dataclass(frozen=True)
class Weights:
    """The weight of each kind of evidence. Each multiplies a mean squared relative residual, so runs count equally."""

    egress: float = 1.0
    counts: float = 1.0
    lines: float = 0.5
    density: float = 0.01
    speed: float = 0.01
    speed_density: float = 0.2

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            if not 0 <= weight < np.inf:
                raise InputError(f"The weight of {name} must be finite and not negative, not {weight}.")


class Term(eqx.Module):
    """Observed values, where they were taken, and the square root of each one's weight, over the term's scale."""

    where: Float[Array | np.ndarray, "..."]
    observed: Float[Array | np.ndarray, "..."]
    root_weight: Float[Array | np.ndarray, "..."]
    scale: Float[Array | np.ndarray, ""]

    @classmethod
    def of(cls, where: np.ndarray, observed: np.ndarray, importance: np.ndarray, weight: float, scale: float) -> "Term":
        importance = np.where(np.isfinite(observed), importance, 0.0)
        root_weight = np.sqrt(weight * importance / (importance.sum() or 1))
        return cls(
            np.asarray(where, float),
            np.nan_to_num(observed).astype(float),
            root_weight,
            np.asarray(float(scale) or 1.0),
        )


class Evidence(eqx.Module):
    """One run's terms, by kind."""

    terms: dict[str, Term]
    snapshot_times: Float[Array | np.ndarray, " times"] | None


def _thinned(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices of `SAMPLES` of the rows, and 1 for each that is no repeat."""
    indices = np.linspace(0, rows - 1, SAMPLES).round().astype(int)
    return indices, (np.diff(indices, prepend=-1) > 0).astype(float)


def _egress_terms(observation: Observation, scenario: Scenario, people: float, weights: Weights) -> dict[str, Term]:
    egress = observation.egress
    assert egress is not None
    if scenario.arrivals is not None:
        egress = egress.in_stream(scenario.arrivals, people)
        observation = dataclasses.replace(observation, egress=egress)
    shares, seen = egress.shares(people)
    summary = observation.summary(scenario.corridor, people, scenario.arrivals)
    # Errors count against the time that a person spends inside, which in a whole run is far less than its length.
    scale = summary.get("mean_transit_time") or summary["mean_egress_time"] or observation.duration / 2
    terms = {}
    if shares.size:
        rows, new = _thinned(shares.size)
        terms["egress"] = Term.of(shares[rows], egress.times[rows], new, seen * weights.egress, scale)
    if seen < 1 - 1e-9:
        unseen = seen + (1 - seen) * (np.arange(8) + 0.5) / 8
        terms["censored"] = Term.of(
            unseen, np.full(8, observation.duration), np.ones(8), (1 - seen) * weights.egress, scale
        )
    if len(scenario.corridor.exits) == 2 and egress.exits is not None and shares.size and observation.counts is None:
        times, counts = observation.exit_curve(scenario.corridor)
        rows, new = _thinned(shares.size)
        # At a person's own time half of them is out. Past a lost track the counts fall short, so they stop there.
        halfway = ((counts[:, 1:] + counts[:, :-1]) / 2)[:, rows]
        complete = new * (times[1:][rows] <= egress.last_seen.min(initial=np.inf))
        terms["counts"] = Term.of(times[1:][rows], halfway, np.stack([complete] * 2), 2 * weights.counts, people)
    return terms


def evidence_of(observation: Observation, scenario: Scenario, weights: Weights, lines: int) -> Evidence:
    """The terms of one run. `lines` is the most counting lines that any run has."""
    people, exits = scenario.head_count(), scenario.corridor.exits
    terms = {} if observation.egress is None else _egress_terms(observation, scenario, people, weights)
    if (counts := observation.counts) is not None:
        # Rows long after the last person left would crowd out those that say something.
        total = counts.by_side.sum(axis=0)
        rows, new = _thinned(
            int(np.sum(counts.times <= 1.25 * counts.times[np.argmax(total >= total[-1])])) if total[-1] else total.size
        )
        used = np.stack([new * (side in exits) for side in (0, 1)])
        terms["counts"] = Term.of(
            counts.times[rows], counts.by_side[:, rows], used, len(exits) * weights.counts, people
        )

    field = observation.field
    times = (np.arange(SNAPSHOTS) + 0.5) / SNAPSHOTS * observation.duration if field is None else field.times
    if observation.lines:
        positions, crossed = np.full(lines, observation.lines[0].position), np.full((times.size, lines), np.nan)
        for k, line in enumerate(observation.lines):
            positions[k], crossed[:, k] = line.position, np.interp(times, line.times, line.crossed, np.nan, np.nan)
        terms["lines"] = Term.of(positions, crossed, np.ones(crossed.shape), weights.lines, people)
    if field is not None and field.density.any():
        spare = ((0, 0), (0, max(MOST_BINS - field.density.shape[1], 0)))
        edges = np.pad(field.edges, spare[1], mode="edge")
        density, speed = (np.pad(values, spare, constant_values=np.nan) for values in (field.density, field.speed))
        typical = np.sqrt(np.nanmean(density**2))
        terms["density"] = Term.of(edges, density, np.ones(density.shape), weights.density, typical)
        if np.isfinite(speed).any():
            terms["speed"] = Term.of(edges, speed, np.nan_to_num(density), weights.speed, np.sqrt(np.nanmean(speed**2)))
    terms = {kind: term for kind, term in terms.items() if term.root_weight.any()}
    return Evidence(terms, np.append(0.0, times))


def drill_evidence(drill: Drill, people: float, weights: Weights) -> Evidence:
    """A term for each tally: the people who have passed, at the times that were noted."""
    terms = {}
    for name, tally in drill.tallies.items():
        rows, new = _thinned(int(np.sum(tally.times <= 1.25 * tally.last)) if tally.total else tally.times.size)
        weight = weights.egress if tally.people is None else weights.counts
        terms |= {THROUGH + name: Term.of(tally.times[rows], tally.curve[rows], new, weight, people)} if weight else {}
    return Evidence(terms, None)


def people_through(solution: Any, name: str, times: Array) -> Array:
    """What a drill's tally of this name would count."""
    return solution.people_out(times).sum(axis=0) if name == ALL else solution.people_through(name, times)


def _in_bins(solution: Solution, edges: Array) -> tuple[Array, Array]:
    assert solution.snapshots is not None
    snapshots, corridor = solution.snapshots, solution.scenario.corridor
    hair = 1e-5 * corridor.length  # those who wait to enter stand exactly on an end
    edges = jnp.clip(edges, corridor.extent[0] + hair, corridor.extent[1] - hair)
    return jnp.diff(snapshots.people_left_of(edges))[1:], jnp.diff(snapshots.speed_sum_left_of(edges))[1:]


def _density(solution: Solution, edges: Array) -> Array:
    areas = jnp.diff(edges) * solution.scenario.corridor.width
    return _in_bins(solution, edges)[0] / jnp.where(areas > 0, areas, 1)[None]


def _speed(solution: Solution, edges: Array) -> Array:
    people, speeds = _in_bins(solution, edges)
    # In an empty bin a newcomer would walk at the free speed. A trace of one keeps the ratio smooth.
    trace = 1e-3 * solution.scenario.people
    return (speeds + trace * solution.scenario.speed.free_speed) / (people + trace)


def _crossed(solution: Solution, positions: Array) -> Array:
    assert solution.snapshots is not None
    left_of = solution.snapshots.people_left_of(positions)
    return left_of[:1] - left_of[1:]


_PREDICTORS: dict[str, Callable[[Solution, Array], Array]] = {
    "egress": Solution.egress_quantile,
    "censored": Solution.egress_quantile,
    "counts": Solution.people_out,
    "lines": _crossed,
    "density": _density,
    "speed": _speed,
}
NEEDS_SNAPSHOTS = {"lines", "density", "speed"}


def weighted(term: Term, predicted: Float[Array, "..."], robust: bool, at_least: bool = False) -> Float[Array, " rows"]:
    """Residuals whose squares sum to the term's loss. With `at_least`, a prediction above the observed is no error."""
    residuals = (predicted - term.observed) / term.scale
    if at_least:
        residuals = jnp.minimum(residuals, 0)
    if robust:  # the square of this is the pseudo-Huber loss
        residuals = residuals * jnp.sqrt(2 / (1 + jnp.sqrt(1 + (residuals / ROBUST_SCALE) ** 2)))
    return jnp.ravel(residuals * term.root_weight)


def residuals_of(solution: Any, evidence: Evidence, robust: bool) -> Float[Array, " rows"]:
    """All of a run's weighted residuals."""

    def predicted(kind: str, where: Array) -> Array:
        if kind.startswith(THROUGH):
            return people_through(solution, kind.removeprefix(THROUGH), where)
        return _PREDICTORS[kind](solution, where)

    return jnp.concatenate(
        [
            weighted(term, predicted(kind, jnp.asarray(term.where)), robust, kind == "censored")
            for kind, term in evidence.terms.items()
        ]
    )
