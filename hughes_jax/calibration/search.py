"""The one loop of a fit. It runs on the host, so that the runs are compiled only once and solved on every core."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Bool

from hughes_jax.calibration.objective import Place
from hughes_jax.calibration.space import Space, Vector
from hughes_jax.errors import SolveError
from hughes_jax.moved import forwarded

NEAR = 0.005
"""An optimum is near if no parameter is further from it than this share of its value."""
SHORTEST_STEP = 2e-4
PATIENCE = {"jacobian": 2, "line search": 10, "gradient": 25}
"""Steps without progress after which each kind of optimiser is checked for convergence."""
__getattr__ = forwarded(__name__)


@dataclasses.dataclass(frozen=True)
class Minimum:
    """The best point of one descent."""

    point: Vector
    loss: float
    iterations: int
    converged: bool
    has_effect: Bool[np.ndarray, " free"]


class Search(Protocol):
    """An optimiser, as the loop sees it."""

    needs_jacobian: bool
    searches_lines: bool

    def start(self, place: Place) -> Any:
        """A fresh state."""
        ...

    def step(self, place: Place, state: Any, visit: Callable[[Vector], Place]) -> tuple[Vector, Any]:
        """The point after `place`, and the next state. A line search will `visit` others on its way."""
        ...


class OutOfStepsError(Exception):
    """Ends a descent."""


class _StuckError(Exception):
    """Ends a step that has become too short to matter."""


class Descent:
    """Counts the steps of a search, keeps its best place, and judges whether the optimum is near.

    `place_at` evaluates a point, with the Jacobian if its second argument asks for it. `judge` is a Gauss-Newton
    search that tests the best place; without one, as where the Jacobian is too dear, the test goes down the gradient.
    """

    def __init__(
        self,
        place_at: Callable[[Vector, bool], Place],
        search: Search,
        judge: Search | None,
        space: Space,
        start: Vector,
        max_iterations: int,
        tolerance: float,
        on_step: Callable[[Vector, float], None],
    ) -> None:
        self.search, self.tolerance, self.steps = search, tolerance, 0
        self._place_at, self._judge, self.space = place_at, judge, space
        self._max_iterations, self._on_step = max_iterations, on_step
        self.best = self._last = self._evaluated(space.inside(start))
        if not np.isfinite(self.best.loss):
            raise SolveError("A run cannot be solved at the starting values. Simulate it alone to see why.")
        on_step(self.best.point, self.best.loss)

    def _evaluated(self, point: Vector) -> Place:
        return self._place_at(point, self.search.needs_jacobian)

    def count_step(self) -> None:
        """Use up one of the steps."""
        if self.steps >= self._max_iterations:
            raise OutOfStepsError
        self.steps += 1

    def _arrive(self, place: Place) -> Place:
        self._last, self.best = place, place if place.loss < self.best.loss else self.best
        self._on_step(self.best.point, self.best.loss)
        return place

    def visit(self, point: Vector) -> Place:
        """Take a step to `point`, unless it has just been solved."""
        rounding = 4 * np.finfo(jax.dtypes.canonicalize_dtype(float)).eps  # an optimiser works in JAX's precision
        for known in (self._last, self.best):
            if np.isfinite(known.loss) and np.allclose(point, known.point, rounding, rounding):
                return known
        self.count_step()
        return self._arrive(self._evaluated(point))

    def try_out(self, point: Vector) -> Place:
        """As `visit`, for an optimiser that shortens its step until it gains, which on a rough loss may be never."""
        if self._last is not self.best and np.abs(point - self.best.point).max() < SHORTEST_STEP:
            raise _StuckError
        return self.visit(point)

    def _promising(self, enough: float) -> Iterator[Vector]:
        """Ever shorter steps from the best place, for as long as its slopes promise a loss below `enough`."""
        best = self.best
        if self._judge is None:
            step = self.space.inside(best.point - best.gradient / (np.linalg.norm(best.gradient) or 1)) - best.point
        else:
            best = best if best.jacobian is not None else self._place_at(best.point, True)
            step = self._judge.step(best, self._judge.start(best), self.visit)[0] - best.point
        while np.abs(step).max() > NEAR and best.foretold(step) < enough:
            yield step
            step = step / 3

    def better_place(self) -> Place | None:
        """A place that is clearly better than the best. With none, the optimum is near."""
        enough = (1 - self.tolerance) * self.best.loss
        # The loss is a little rough, so the step that its slopes promise must prove itself.
        for step in self._promising(enough):
            if (trial := self._evaluated(self.best.point + step)).loss < enough:
                return trial
        return None

    def go_to(self, better: Place) -> None:
        """Take a step to what `better_place` has found."""
        self.count_step()
        self._arrive(better)


def _descend(descent: Descent) -> None:
    """Step until the optimum is near."""
    search, place = descent.search, descent.best
    kind = "jacobian" if search.needs_jacobian else "line search" if search.searches_lines else "gradient"
    visit = descent.visit if kind == "gradient" else descent.try_out
    state, record, idle = search.start(place), place.loss, 0
    while True:
        before, steps, is_stuck = place, descent.steps, True
        with contextlib.suppress(_StuckError):
            point, state = search.step(place, state, visit)
            place = visit(point)
            while not (np.isfinite(place.loss) or search.needs_jacobian):  # Gauss-Newton backs away by itself
                place = visit(before.point + (place.point - before.point) / 3)
            is_stuck = kind != "gradient" and place is before
        if descent.steps == steps and not is_stuck:  # a schedule may stand still for a while, but not for ever
            descent.count_step()
        gained = descent.best.loss < record * (1 - descent.tolerance)
        record, idle = (descent.best.loss, 0) if gained else (record, idle + 1)
        if is_stuck or idle >= PATIENCE[kind]:
            if (better := descent.better_place()) is None:
                return
            idle = 0
            if kind != "gradient":  # a learning rate and its schedule are the user's, and are left to run
                descent.go_to(better)
                place, state, record = better, search.start(better), better.loss


def minimise(descent: Descent) -> Minimum:
    """Run a descent to its end."""
    try:
        _descend(descent)
        converged = True
    except OutOfStepsError:
        converged = descent.better_place() is None
    best = descent.best
    slopes = best.gradient[None] if best.jacobian is None else best.jacobian
    return Minimum(best.point, best.loss, descent.steps, converged, np.any(slopes != 0, axis=0))
