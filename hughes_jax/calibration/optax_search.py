"""Any optax optimiser, compiled, for a loss that is evaluated from the host."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from hughes_jax.calibration.gauss_newton import GaussNewtonState, gauss_newton
from hughes_jax.calibration.objective import Place
from hughes_jax.calibration.space import Space, Vector
from hughes_jax.errors import InputError

TRIALS = 32
"""The most points at which one line search is told the loss. Any more are as if their solves had failed."""
MEMORY = 50
"""The steps that L-BFGS remembers. A network's loss is far from round, and memory costs little beside a solve."""
NAMED = {"trust-region": gauss_newton, "lbfgs": lambda: optax.lbfgs(memory_size=MEMORY)}


class _Answers(NamedTuple):
    """The loss and its gradient at the first `count` points that a line search asks for."""

    count: Int[Array | np.ndarray, ""]
    values: Float[Array | np.ndarray, " trials"]
    gradients: Float[Array | np.ndarray, "trials free"]


def _is_gauss_newton(node: Any) -> bool:
    return isinstance(node, GaussNewtonState)


class OptaxSearch:
    """Gives an optimiser what it asks for, and keeps it within the bounds.

    A line search wants the loss as a function to trace, but the runs are programs of their own, on several cores. So
    its update is run on the answers so far, and reports the first point that has none. That point is solved, and the
    update is run again, which costs far less than a solve.
    """

    def __init__(self, optimizer: optax.GradientTransformation | str, space: Space) -> None:
        optimizer = NAMED.get(optimizer, str)() if isinstance(optimizer, str) else optimizer
        if not isinstance(optimizer, optax.GradientTransformation):
            raise InputError('optimizer is one of optax\'s, such as optax.adam(0.03), or "trust-region" or "lbfgs".')
        self._optimizer, self._space = optax.with_extra_args_support(optimizer), space
        self._bounds = np.stack([space.inside(space.lower), space.inside(space.upper)])
        self._init, self._update = jax.jit(self._traced_init), jax.jit(self._traced_update)
        state = self._init(space.start)
        self.needs_jacobian = any(map(_is_gauss_newton, jax.tree.leaves(state, is_leaf=_is_gauss_newton)))
        self.searches_lines = False
        if not self.needs_jacobian:  # tracing shows whether the optimiser calls the loss
            self._update.trace(state, *self._arguments(Place(space.start, 1.0, space.start), 1.0, []))

    def _traced_init(self, point: Array) -> Any:
        # optax starts with weak types and returns strong ones, which would compile the update twice.
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), self._optimizer.init(point))

    def _traced_update(
        self, state: Any, point: Array, gradient: Array, given: dict[str, Any], answers: _Answers
    ) -> Any:
        calls, wanted = jax.new_ref(jnp.zeros((), jnp.int32)), jax.new_ref(point)

        def value_fn(trial: Array) -> Float[Array | np.ndarray, ""]:
            self.searches_lines = True
            call, there = calls[...], jax.lax.stop_gradient(trial)
            calls[...], wanted[...] = call + 1, jnp.where(call == answers.count, there, wanted[...])
            return answers.values[call] + answers.gradients[call] @ (trial - there)

        step, state = self._optimizer.update(gradient, state, point, grad=gradient, value_fn=value_fn, **given)
        return step, state, calls[...] > answers.count, wanted[...]

    def _along_bounds(self, place: Place) -> Vector:
        """The gradient, less what pushes against a bound."""
        pressed = np.where(place.gradient > 0, place.point <= self._bounds[0], place.point >= self._bounds[1])
        return np.where(pressed, 0, place.gradient)

    def _arguments(self, place: Place, unit: float, trials: list[Place]) -> tuple[Any, ...]:
        answers = _Answers(np.array(len(trials)), np.full(TRIALS + 1, np.nan), np.zeros((TRIALS + 1, place.point.size)))
        for k, trial in enumerate(trials):
            if np.isfinite(trial.loss):
                answers.values[k], answers.gradients[k] = trial.loss / unit, self._along_bounds(trial) / unit
        given: dict[str, Any] = {"value": np.array(place.loss / unit)}
        if self.needs_jacobian and place.jacobian is not None:
            given |= {"jacobian": place.jacobian / np.sqrt(unit), "bounds": tuple(self._bounds)}
        return place.point, self._along_bounds(place) / unit, given, answers

    def start(self, place: Place) -> tuple[Any, float]:
        """A fresh state, and the unit of the loss. A line search first tries a step as long as the gradient."""
        return self._init(place.point), (place.loss or 1.0) if self.searches_lines else 1.0

    def step(self, place: Place, state: tuple[Any, float], visit: Callable[[Vector], Place]) -> tuple[Vector, Any]:
        """The point after `place`, and the next state. A line search will `visit` others on its way."""
        (own, unit), trials = state, []
        while True:
            step, after, is_asking, wanted = self._update(own, *self._arguments(place, unit, trials))
            if not is_asking or len(trials) == TRIALS:
                return self._space.inside(place.point + np.nan_to_num(np.asarray(step, float))), (after, unit)
            trials.append(visit(self._space.inside(np.where(np.isnan(wanted), place.point, np.asarray(wanted)))))
