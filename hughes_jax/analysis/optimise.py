"""Minimising a sum of squares with any optax optimiser, from the host, so that the runs are compiled only once."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from hughes_jax.analysis.objective import Linearised
from hughes_jax.analysis.space import Space, Vector
from hughes_jax.errors import SolveError

LONGEST_STEP = 1.0
RESTART_EVERY = 4
"""Steps after which a line-search optimiser is rescaled to the present curvature."""
HALVINGS = 4
PATIENCE = 25
"""Steps without progress after which an optimiser with no line search, such as Adam, stops."""


@dataclasses.dataclass(frozen=True)
class Minimum:
    """The best point of one descent."""

    point: Vector
    loss: float
    iterations: int
    converged: bool


@dataclasses.dataclass(frozen=True)
class _Place:
    coordinates: Vector
    point: Vector
    loss: float
    gradient: Vector
    curvature: np.ndarray
    """Gauss and Newton's approximation to the second derivative."""


class Minimiser:
    """Wraps an optax optimiser. One that searches along a line does so on the Gauss-Newton model of the loss, which
    costs no solve; the step is then checked against the true loss and halved until that falls.
    """

    def __init__(
        self, optimizer: optax.GradientTransformation, space: Space, max_iterations: int, tolerance: float
    ) -> None:
        self._optimizer = optax.with_extra_args_support(optimizer)
        self._space, self._max_iterations, self._tolerance = space, max_iterations, tolerance
        self._searches = False
        size = space.lower.size
        origin = jnp.zeros(size)
        self._update = jax.jit(self._traced_update)
        self._update(origin, self._fresh(origin), jnp.ones((), origin.dtype), origin, jnp.eye(size))  # sets _searches

    def _fresh(self, position: Array) -> Any:
        # optax starts with weak types and returns strong ones, which would compile the update twice.
        return jax.tree.map(lambda leaf: np.asarray(leaf), self._optimizer.init(position))

    def _traced_update(self, position: Array, state: Any, loss: Array, gradient: Array, curvature: Array) -> Any:
        def model(trial: Array) -> Array:
            self._searches = True
            step = trial - position
            return loss + gradient @ step + step @ curvature @ step / 2

        return self._optimizer.update(gradient, state, position, value=loss, grad=gradient, value_fn=model)

    def minimise(
        self, residuals: Callable[[Vector], Linearised], start: Vector, on_step: Callable[[Vector, float], None]
    ) -> Minimum:
        """Descend from `start`, and tell `on_step` the best point and loss after every step."""

        def visit(coordinates: Vector) -> _Place:
            point, stretch = self._space.bounded(coordinates)
            found = residuals(point)
            slope = found.slope * stretch
            loss = float(found.value @ found.value) if np.isfinite(slope).all() else np.nan
            return _Place(coordinates, point, loss, 2 * found.value @ slope, 2 * slope.T @ slope)

        first = visit(self._space.unbounded(start))
        if not np.isfinite(first.loss):
            raise SolveError("A run cannot be solved at the starting values. Simulate it alone to see why.")
        on_step(first.point, first.loss)
        best, steps, converged = (self._with_search if self._searches else self._without_search)(first, visit, on_step)
        return Minimum(best.point, best.loss, steps, converged)

    def _step(self, place: _Place, position: Vector, state: Any, basis: np.ndarray, unit: float) -> tuple[Vector, Any]:
        arguments = (place.loss / unit, basis.T @ place.gradient / unit, basis.T @ place.curvature @ basis / unit)
        step, state = self._update(jnp.asarray(position), state, *(jnp.asarray(np.asarray(a)) for a in arguments))
        return np.asarray(step, float), state

    def _with_search(
        self, place: _Place, visit: Callable[[Vector], _Place], on_step: Callable[[Vector, float], None]
    ) -> tuple[_Place, int, bool]:
        steps, damping = 0, 1.0
        while steps < self._max_iterations:
            # In this basis the loss is nearly round. The damping keeps steps short where the data say little.
            sizes, axes = np.linalg.eigh(place.curvature)
            unit = place.loss + 1e-30
            basis = axes / np.sqrt(np.maximum(sizes, 0) / unit + damping)
            position = np.zeros(sizes.size)
            state, before = self._fresh(jnp.asarray(position)), place.loss
            stuck = False
            for _ in range(min(RESTART_EVERY, self._max_iterations - steps)):
                step, state = self._step(place, position, state, basis, unit)
                if not np.isfinite(step).all() or -place.gradient @ basis @ step < 0.1 * self._tolerance * place.loss:
                    break
                step = step * min(1, LONGEST_STEP / np.abs(basis @ step).max())
                steps += 1
                for _ in range(HALVINGS):
                    trial = visit(place.coordinates + basis @ step)
                    if trial.loss < place.loss:
                        place, position = trial, position + step
                        break
                    step = step / 3
                else:
                    stuck = True
                on_step(place.point, place.loss)
                if stuck:
                    break
            if before - place.loss <= self._tolerance * place.loss and (stuck or damping < 0.1):
                return place, steps, True
            damping = min(damping * 5, 1.0) if stuck else max(damping / 5, 1e-2)
        return place, steps, False

    def _without_search(
        self, place: _Place, visit: Callable[[Vector], _Place], on_step: Callable[[Vector, float], None]
    ) -> tuple[_Place, int, bool]:
        best, state, idle = place, self._fresh(jnp.asarray(place.coordinates)), 0
        for steps in range(1, self._max_iterations + 1):
            step, state = self._step(place, place.coordinates, state, np.eye(place.point.size), 1.0)
            trial = visit(place.coordinates + step)
            place = trial if np.isfinite(trial.loss) else visit((place.coordinates + best.coordinates) / 2)
            idle = 0 if place.loss < best.loss * (1 - self._tolerance) else idle + 1
            best = place if place.loss < best.loss else best
            on_step(best.point, best.loss)
            if idle >= PATIENCE:
                return best, steps, True
        return best, self._max_iterations, False
