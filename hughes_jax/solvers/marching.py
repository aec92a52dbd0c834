"""A loop of unknown length that can be differentiated in both modes, for the methods on a grid.

The steps are cut into spans, and the state is kept at the end of each. Those states give the curves of people out and
the snapshots, and the reverse pass starts again from them, so its memory does not grow with the number of steps.
"""

import abc
import functools
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values
from jaxtyping import Array, Bool, Float, Int

from hughes_jax.model.checked import Scalar
from hughes_jax.solvers.autodiff import in_both_modes

EVEN_SPANS, GROWING_SPANS = 320, 192
"""Spans of one length cover the expected run. Ever longer ones follow, up to the step limit."""
TAPE = 48
"""States that the reverse pass holds at a time. A longer span is recomputed in pieces."""
State = TypeVar("State")
Count = Int[Array, ""]


class Stepper(eqx.Module, Generic[State]):
    """What is fixed during a solve. All its leaves, and those of its state, are floats."""

    step: eqx.AbstractVar[Scalar]

    @abc.abstractmethod
    def advance(self, state: State) -> State:
        """One time step."""

    @abc.abstractmethod
    def is_running(self, state: State) -> Bool[Array, ""]:
        """Whether there is more to do. It must be false for NaN."""


@functools.partial(jax.jit, inline=True)
def _advance(stepper: Stepper[State], state: State) -> State:
    """A gradient needs the step in four places. This traces it once."""
    return stepper.advance(state)


def _span(stepper: Stepper[State], state: State, most: Scalar) -> tuple[State, Count]:
    return jax.lax.while_loop(
        lambda carry: (carry[1] < most) & stepper.is_running(carry[0]),
        lambda carry: (_advance(stepper, carry[0]), carry[1] + 1),
        (state, jnp.zeros((), jnp.int32)),
    )


def _forwards(inputs: tuple[Stepper[State], State, Float[Array, " spans"]]) -> tuple[State, Int[Array, " spans"]]:
    stepper, start, lengths = inputs

    def one(state: State, most: Scalar) -> tuple[State, tuple[State, Count]]:
        state, taken = _span(stepper, state, most)
        return state, (state, taken)

    return jax.lax.scan(one, start, lengths)[1]


def _span_backwards(varied: Any, fixed: Any, start: Any, taken: Count, cotangents: Any) -> Any:
    """Carry the cotangents of the stepper's `varied` part and of the state from the end of a span to its start."""

    def advance(varied: Any, state: Any) -> Any:
        return _advance(eqx.combine(varied, fixed), state)

    def piece(carry: Any) -> Any:
        end, tape, cotangents = carry

        def record(k: Count, carry: Any) -> Any:
            state, tape = carry
            put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=k % TAPE, axis=0)
            return advance(varied, state), jax.tree.map(put, tape, state)

        def reverse(j: Count, cotangents: Any) -> Any:
            state = jax.tree.map(lambda leaf: jax.lax.dynamic_index_in_dim(leaf, (end - 1 - j) % TAPE, 0, False), tape)
            by_stepper, by_state = jax.vjp(advance, varied, state)[1](cotangents[1])
            return jax.tree.map(jnp.add, cotangents[0], by_stepper), by_state

        tape = jax.lax.fori_loop(jnp.zeros_like(end), end, record, (start, tape))[1]
        return end - TAPE, tape, jax.lax.fori_loop(jnp.zeros_like(end), jnp.minimum(end, TAPE), reverse, cotangents)

    return jax.lax.while_loop(lambda carry: carry[0] > 0, piece, (taken, *cotangents))[1:]


def _backwards(
    varied: Any, fixed: Any, start: State, states: State, taken: Int[Array, " spans"], by_states: State
) -> Any:
    def one(carry: Any, span: Any) -> Any:
        (tape, (by_stepper, by_state)), (first, taken, more) = carry, span
        cotangents = (by_stepper, jax.tree.map(jnp.add, by_state, more))
        return _span_backwards(varied, fixed, first, taken, (tape, cotangents)), None

    firsts = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest[:-1]]), start, states)
    tape = jax.tree.map(lambda leaf: jnp.zeros((TAPE, *leaf.shape), leaf.dtype), start)
    nothing = jax.tree.map(jnp.zeros_like, (varied, start))
    return jax.lax.scan(one, (tape, nothing), (firsts, taken, by_states), reverse=True)[0][1]


@jax.custom_vjp
def _reversible(inputs: Any) -> Any:
    return _forwards(inputs)[0]


def _remember(marked: Any) -> Any:
    inputs = custom_vjp_primal_tree_values(marked)
    (stepper, start, _), (states, taken) = inputs, _forwards(inputs)
    varied, fixed = eqx.partition(stepper, jax.tree.map(lambda leaf: leaf.perturbed, marked[0]))
    return states, (varied, fixed, start, states, taken)


def _pull_back(remembered: Any, by_states: Any) -> Any:
    varied, fixed, start, states, taken = remembered
    by_states = jax.tree.map(
        lambda by, leaf: jnp.zeros_like(leaf) if isinstance(by, SymbolicZero) else by, by_states, states
    )
    return ((*_backwards(varied, fixed, start, states, taken, by_states), None),)


_reversible.defvjp(_remember, _pull_back, symbolic_zeros=True)


def _stops(expected: Scalar, limit: int) -> Float[Array, " spans"]:
    """The steps after which spans end."""
    even = jnp.minimum(jnp.ceil(jnp.nan_to_num(expected, nan=1.0) / EVEN_SPANS), limit)
    reach = even * EVEN_SPANS
    # Growth starts at the even length and speeds up, so that a run a little longer than expected is still finely kept.
    k = np.arange(1, GROWING_SPANS + 1, dtype=expected.dtype)
    later = reach * jnp.exp(k / EVEN_SPANS + jnp.maximum(jnp.log(limit / reach), 0) * (k / GROWING_SPANS) ** 3)
    return jnp.minimum(
        jnp.concatenate([even * np.arange(EVEN_SPANS + 1, dtype=expected.dtype), jnp.ceil(later)]), limit
    )


def march(
    stepper: Stepper[State],
    start: State,
    expected_time: Scalar,
    step_limit: int,
    times: Float[Array, " times"] | None,
    forward_only: bool,
) -> tuple[State, State | None]:
    """Step to the end. Gives the states at the ends of the spans, the first being `start`, and those at `times`."""
    step = jax.lax.stop_gradient(stepper.step)
    stops = _stops(jax.lax.stop_gradient(expected_time) / step, step_limit)
    before = None
    if times is not None:
        before = jnp.minimum(jnp.floor(jax.lax.stop_gradient(times) / step), step_limit - 1)
        stops = jnp.sort(jnp.concatenate([stops, before, before + 1]))

    def forwards(inputs: Any) -> State:
        return _forwards(inputs)[0]

    solve = forwards if forward_only else in_both_modes(forwards, _reversible)
    states = solve((stepper, start, jnp.diff(stops, prepend=0)))
    if times is None or before is None:
        return states, None
    # A part of an explicit step is a blend of its two ends.
    share, ends = (
        times / stepper.step - before,
        [jnp.searchsorted(stops, before + k, method="compare_all") for k in (0, 1)],
    )

    def blend(leaf: Array) -> Array:
        early, late = leaf[ends[0]], leaf[ends[1]]
        return early + share.reshape(-1, *[1] * (leaf.ndim - 1)) * (late - early)

    return states, jax.tree.map(blend, states)
