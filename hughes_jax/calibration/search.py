"""Minimising a sum of squares from the host, so that the runs are compiled only once and solved on every core."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import optimize

from hughes_jax.calibration.objective import Linearised
from hughes_jax.calibration.space import Space, Vector
from hughes_jax.errors import SolveError

LONGEST_STEP = 1.0
NEAR = 0.005
"""An optimum is near if no parameter is further from it than this share of its value."""
SHORTEST_STEP = 2e-4


@dataclasses.dataclass(frozen=True)
class Minimum:
    """The best point of one descent."""

    point: Vector
    loss: float
    iterations: int
    converged: bool


@dataclasses.dataclass(frozen=True)
class Place:
    """A point with its residuals. The loss is NaN if a run cannot be solved there."""

    point: Vector
    residuals: Linearised

    @property
    def loss(self) -> float:
        value, slope = self.residuals.value, self.residuals.slope
        return float(value @ value) if np.isfinite(slope).all() else np.nan


class OutOfStepsError(Exception):
    """Ends a descent."""


class Descent:
    """Counts the steps of a search, keeps its best place, and judges whether the optimum is near."""

    def __init__(
        self,
        residuals: Callable[[Vector], Linearised],
        space: Space,
        start: Vector,
        max_iterations: int,
        tolerance: float,
        on_step: Callable[[Vector, float], None],
    ) -> None:
        self.space, self.tolerance, self.steps = space, tolerance, 0
        self._residuals, self._max_iterations, self._on_step = residuals, max_iterations, on_step
        self.best = Place(space.inside(start), residuals(space.inside(start)))
        if not np.isfinite(self.best.loss):
            raise SolveError("A run cannot be solved at the starting values. Simulate it alone to see why.")
        on_step(self.best.point, self.best.loss)

    def visit(self, point: Vector) -> Place:
        """Take a step to `point`."""
        if np.array_equal(point, self.best.point):
            return self.best
        if self.steps >= self._max_iterations:
            raise OutOfStepsError
        self.steps += 1
        place = Place(point, self._residuals(point))
        self.best = place if place.loss < self.best.loss else self.best
        self._on_step(self.best.point, self.best.loss)
        return place

    def better_place(self) -> Place | None:
        """A place that is clearly better than the best, by a Gauss-Newton step. With none, the optimum is near."""
        best, space = self.best, self.space
        value, slope = best.residuals.value, best.residuals.slope
        # A faint pull to stay put keeps the step short where the data say nothing.
        matrix = np.vstack([slope, np.sqrt(self.tolerance * best.loss + 1e-16) * np.eye(slope.shape[1])])
        room = np.clip(np.stack([space.lower, space.upper]) - best.point[None], -LONGEST_STEP, LONGEST_STEP)
        step = optimize.lsq_linear(matrix, np.pad(-value, (0, slope.shape[1])), tuple(room), "bvls").x
        enough = (1 - self.tolerance) * best.loss
        # The loss is a little rough, so the step that its slopes promise must prove itself.
        while np.abs(step).max() > NEAR and np.sum((value + slope @ step) ** 2) < enough:
            trial = Place(best.point + step, self._residuals(best.point + step))
            if trial.loss < enough:
                return trial
            step = step / 3
        return None


class Search(Protocol):
    """A way to descend."""

    def __call__(self, descent: Descent) -> bool:
        """Visit points until the optimum is near, and say whether it is."""
        ...


def trust_region(descent: Descent) -> bool:
    """SciPy's trust-region least squares, which keeps within the bounds and backs away from a failed solve."""
    while True:
        _until_it_stalls(descent)
        if (better := descent.better_place()) is None:
            return True
        descent.visit(descent.space.inside(better.point))


def _until_it_stalls(descent: Descent) -> None:
    space, last = descent.space, descent.best
    origin, size = last.point, np.sqrt(last.loss) or 1.0

    def value(step: Vector) -> np.ndarray:
        nonlocal last
        if step.any() and np.abs(origin + step - descent.best.point).max() < SHORTEST_STEP and last is not descent.best:
            raise StopIteration
        last = descent.visit(origin + step)
        return last.residuals.value / size + 0 * last.loss

    with contextlib.suppress(StopIteration):
        optimize.least_squares(
            value,
            np.zeros(origin.size),
            lambda _: last.residuals.slope / size,  # pyright: ignore[reportArgumentType]
            bounds=(space.lower - origin, space.upper - origin),
            x_scale=0.5 / np.sqrt(np.maximum(space.upper - space.lower, 1)),  # pyright: ignore[reportArgumentType]
            ftol=0.1 * descent.tolerance,
            xtol=SHORTEST_STEP,
            gtol=1e-7,
        )


def minimise(descent: Descent, search: Search) -> Minimum:
    """Run a search to its end."""
    try:
        converged = search(descent)
    except OutOfStepsError:
        converged = descent.better_place() is None
    return Minimum(descent.best.point, descent.best.loss, descent.steps, converged)
