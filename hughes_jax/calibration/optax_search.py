"""Any optax optimiser as a search."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from hughes_jax.calibration.search import LONGEST_STEP, Descent, Place
from hughes_jax.calibration.space import Vector

PATIENCE = 25
"""Steps without progress after which an optimiser with no line search, such as Adam, is checked for convergence."""
RESTART_EVERY = 4
"""Steps after which an optimiser with a line search is rescaled to the present curvature."""
BACKTRACKS = 4


class OptaxSearch:
    """A line search runs on the Gauss-Newton model of the loss, which costs no solve. Steps stop at the bounds."""

    def __init__(self, optimizer: optax.GradientTransformation, size: int) -> None:
        self._optimizer, self._searches = optax.with_extra_args_support(optimizer), False
        self._update = jax.jit(self._traced_update)
        origin = jnp.zeros(size)
        self._update(origin, self._fresh(origin), jnp.ones((), origin.dtype), origin, jnp.eye(size))  # sets _searches

    def _fresh(self, position: Any) -> Any:
        # optax starts with weak types and returns strong ones, which would compile the update twice.
        return jax.tree.map(np.asarray, self._optimizer.init(jnp.asarray(position)))

    def _traced_update(self, position: Array, state: Any, loss: Array, gradient: Array, curvature: Array) -> Any:
        def model(trial: Array) -> Array:
            self._searches = True
            step = trial - position
            return loss + gradient @ step + step @ curvature @ step / 2

        return self._optimizer.update(gradient, state, position, value=loss, grad=gradient, value_fn=model)

    def _step(self, place: Place, position: Vector, state: Any, basis: np.ndarray, unit: float) -> tuple[Vector, Any]:
        value, slope = place.residuals.value, place.residuals.slope @ basis
        arguments = (np.asarray(place.loss), 2 * value @ slope, 2 * slope.T @ slope)
        step, state = self._update(jnp.asarray(position), state, *(jnp.asarray(a / unit) for a in arguments))
        return np.asarray(step, float), state

    def __call__(self, descent: Descent) -> bool:
        return self._with_line_search(descent) if self._searches else self._plain(descent)

    def _plain(self, descent: Descent) -> bool:
        place, basis = descent.best, np.eye(descent.best.point.size)
        state, idle, record = self._fresh(place.point), 0, place.loss
        while idle < PATIENCE or descent.better_place() is not None:
            step, state = self._step(place, place.point, state, basis, 1.0)
            point = descent.space.inside(place.point + np.nan_to_num(step))
            if np.array_equal(point, descent.best.point):
                return descent.better_place() is None
            place = descent.visit(point)
            place = place if np.isfinite(place.loss) else descent.best
            gained = place.loss < record * (1 - descent.tolerance)
            idle, record = (0, place.loss) if gained else (idle % PATIENCE + 1, record)
        return True

    def _with_line_search(self, descent: Descent) -> bool:
        while True:
            before = descent.best.loss
            self._few_steps(descent)
            if descent.best.loss >= before * (1 - descent.tolerance):
                if (better := descent.better_place()) is None:
                    return True
                descent.visit(descent.space.inside(better.point))

    def _few_steps(self, descent: Descent) -> None:
        # In this basis the loss is nearly round. The damping keeps steps short where the data say little.
        slope, unit = descent.best.residuals.slope, descent.best.loss + 1e-30
        sizes, axes = np.linalg.eigh(2 * slope.T @ slope / unit)
        basis, position = axes / np.sqrt(np.maximum(sizes, 0) + 0.1), np.zeros(sizes.size)
        state = self._fresh(position)
        for _ in range(RESTART_EVERY):
            place = descent.best
            step, state = self._step(place, position, state, basis, unit)
            if not (np.isfinite(step).all() and step.any()):
                return
            step = step * min(1, LONGEST_STEP / np.abs(basis @ step).max())
            for shorter in step / 3.0 ** np.arange(BACKTRACKS)[:, None]:
                if descent.visit(descent.space.inside(place.point + basis @ shorter)).loss < place.loss:
                    position = position + shorter
                    break
            else:
                return
