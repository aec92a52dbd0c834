"""Reverse passes at several resolutions, combined into derivatives of the continuum model and their errors."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.analysis.quantities import Quantity
from hughes_jax.model.checked import Scalar
from hughes_jax.model.problem import Problem
from hughes_jax.model.scenario import Scenario
from hughes_jax.parallel import in_threads
from hughes_jax.solvers.compiling import run_compiled, runs_briefly
from hughes_jax.solvers.method import Method, Status
from hughes_jax.solvers.smooth import Smooth
from hughes_jax.solvers.solution import simulate

NUDGES = (0.001, -0.001, 0.002, -0.002, 0.003, -0.003)
"""Relative changes to the crowd. Each moves it against the cells, which averages out their grain."""
OF_CHANGE, SPILL, FLOOR = 0.5, 0.15, 0.004
"""A grid's error: these shares of the change with resolution, of that of all derivatives, and of the figure itself."""
FAR_APART = 0.06
UNSURE = 0.1
"""A gradient is unsure if its estimated error is more than this share of it."""
TIE = 0.005
"""Two exits tie if their times differ by less than this share."""
Figures = Float[np.ndarray, " figures"]
Flatten = Callable[[Any], Figures]


@dataclasses.dataclass(frozen=True)
class Estimates:
    """A value and then its derivatives, their errors, and when each exit is clear."""

    figures: Figures
    errors: Figures
    exit_times: Float[np.ndarray, " exits"]
    method: Method
    """The finest that was used."""
    passes: tuple[np.ndarray, np.ndarray] | None = None
    """The figures of each pass on the finer grid, and on the coarser."""

    def errors_of(self, weights: Float[np.ndarray, "sums figures"], first_order: bool = True) -> Figures:
        """The estimated errors of some weighted sums of the figures. On a grid, what cancels does not count."""
        if self.passes is None:
            return np.abs(weights) @ self.errors
        fine, coarse = (np.column_stack([rows[:, 0], rows @ weights.T]) for rows in self.passes)
        return _combined(fine, coarse, np.ones(fine.shape[1]), slice(1, None), first_order)[1][1:]

    def doubt(self, weights: Float[np.ndarray, "sums figures"], first_order: bool = True) -> float:
        """The same as a share of their norm. A gradient that is next to nothing is not unsure for being rough."""
        size = max(np.linalg.norm(weights @ self.figures), 0.01 * abs(self.figures[0]), 1e-12)
        return float(np.linalg.norm(self.errors_of(weights, first_order)) / size)


def _forward_pass(quantity: Quantity, scenario: Problem, method: Method) -> Array:
    return quantity.of(simulate(scenario, method=method.for_forward_mode()))


def values_of(scenarios: Sequence[Problem], method: Method, quantity: Quantity) -> Float[np.ndarray, " scenarios"]:
    """The quantity in each scenario, on every core; NaN where the solve fails."""
    return np.array(
        in_threads(lambda scenario: run_compiled(_forward_pass, quantity, scenario, method), scenarios), float
    )


@runs_briefly
def _reverse_pass(quantity: Quantity, scenario: Problem, method: Method) -> tuple[Problem, tuple[Array, ...]]:
    def measure(scenario: Problem) -> tuple[Scalar, tuple[Array, ...]]:
        solution = simulate(scenario, method=method)
        value = quantity.of(solution)
        return value, (value, solution.status, solution.outflow.clear_times())

    return jax.grad(measure, has_aux=True)(scenario)


def passes(jobs: Sequence[tuple[Any, Method]], quantity: Quantity, flatten: Flatten) -> tuple[np.ndarray, np.ndarray]:
    """For each scenario and method, a row of the value and its derivatives, and a row of the exits' times."""

    def one(job: tuple[Any, Method]) -> tuple[Figures, np.ndarray]:
        gradient, (value, status, exit_times) = run_compiled(_reverse_pass, quantity, *job)
        Status(int(status)).require_finished()
        return np.append(value, flatten(gradient)), exit_times

    rows, exit_times = zip(*in_threads(one, jobs), strict=True)
    return np.array(rows, float), np.array(exit_times, float)


def nudged(scenario: Scenario, block: np.ndarray, nudge: float) -> Scenario:
    """Neighbouring blocks change in opposite directions. `block` says which one each bin of the crowd belongs to."""
    density = np.asarray(scenario.crowd.density)
    order = np.cumsum(np.diff(np.resize(block, density.size), prepend=-1) * (density > 0))
    changed = (density * (1 + nudge * (-1) ** order)).astype(density.dtype)
    return eqx.tree_at(lambda s: s.crowd.density, scenario, changed)


def by_particles(
    scenario: Scenario, block: np.ndarray, method: Smooth, quantity: Quantity, flatten: Flatten
) -> Estimates:
    """The mean over nudged crowds, less the two extremes. The same with a quarter of the particles gives the error."""
    coarse = dataclasses.replace(method, particles=max(method.particles // 4, limits.MIN_PARTICLES))
    crowds = [nudged(scenario, block, nudge) for nudge in NUDGES] if len(scenario.corridor.exits) == 2 else [scenario]
    rows, exit_times = passes([(crowd, each) for crowd in crowds for each in (method, coarse)], quantity, flatten)
    kept = slice(1, -1) if len(crowds) > 2 else slice(None)
    best, rough = (np.sort(rows[k::2], axis=0)[kept].mean(axis=0) for k in (0, 1))
    # The change with resolution is the error if the order is 1/2. Where people turn, the order can be lower still.
    errors = 2 * np.abs(best - rough)
    # The value itself changes with the nudges, and evenly so: that is no error.
    errors[1:] += rows[::2].std(axis=0)[1:] + 0.01 * np.abs(best[1:])
    return Estimates(best + 0 * rows.sum(axis=0), errors, exit_times[::2].mean(axis=0), method)


def _combined(
    fine: np.ndarray, coarse: np.ndarray, inputs: Figures, judged: slice, first_order: bool
) -> tuple[Figures, Figures]:
    """The best figures from rows of them on two grids, one twice as fine; and their errors.

    They are extrapolated if their errors are of `first_order`, as the value's always is. Otherwise they are the median
    of all rows, which one stray pass does not move. Among the `judged` figures, errors spill from the large derivatives
    to the small, each taken times its input.
    """
    best, change = fine.mean(axis=0), fine.mean(axis=0) - coarse.mean(axis=0)
    scatter = np.hypot(2 * fine.std(axis=0), coarse.std(axis=0)) / np.sqrt(len(fine))
    scatter[0] = 0  # the value changes with the nudges, and evenly so: that is no error
    middle = np.median(np.concatenate([fine, coarse]), axis=0)
    further = np.where(first_order | (np.arange(best.size) == 0), change, middle - best)
    errors = OF_CHANGE * np.abs(change) + np.abs(change - further) + scatter + FLOOR * np.abs(best)
    sizes = np.abs(inputs[judged])
    spill = SPILL * np.linalg.norm(change[judged] * sizes) + 0.25 * FLOOR * np.linalg.norm(best[judged] * sizes)
    errors[judged] += np.divide(spill, sizes, out=np.zeros(sizes.size), where=(sizes > 0) & (best[judged] != 0))
    return best + further, errors


def by_grid(
    crowds: Sequence[Any],
    method: Any,
    quantity: Quantity,
    flatten: Flatten,
    inputs: Figures,
    judged: slice,
    *,
    refine: bool = False,
    first_order: bool = True,
) -> Estimates:
    """From `method` and one half as fine. If their `judged` figures are far apart, `refine` takes a finer pair."""
    grids = (method, method.refined(0.5))
    rows, exit_times = passes([(crowd, each) for crowd in crowds for each in grids], quantity, flatten)
    fine, coarse = rows[::2], rows[1::2]
    best, change = (np.linalg.norm((each.mean(axis=0) * inputs)[judged]) for each in (fine, fine - coarse))
    if refine and change > FAR_APART * best + 1e-3 * abs(fine[0, 0]):
        method = method.refined(2)
        fine, coarse = passes([(crowd, method) for crowd in crowds[:2]], quantity, flatten)[0], fine
    figures, errors = _combined(fine, coarse, inputs, judged, first_order)
    return Estimates(figures, errors, exit_times[::2].mean(axis=0), method, (fine, coarse))
