"""The smooth particles' steps, as a solver for diffrax."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hughes_jax.core.checked import Filtered, Scalar
from hughes_jax.corridor.solvers.counting import step_counter
from hughes_jax.corridor.solvers.streams import PerParticle, Streams
from hughes_jax.corridor.solvers.turning import Assignment, Split
from hughes_jax.numerics.autodiff import in_both_modes


class State(eqx.Module):
    clock: Scalar
    distances: PerParticle
    exit_times: PerParticle
    """The last time at which each particle was inside."""
    split: Split | None
    approach: Scalar
    """Metres by which the turning point neared a tail in the last stride."""


class _Course(eqx.Module):
    """The fixed arguments of one leg of the solve."""

    streams: Streams
    assignment: Assignment | None
    until: Scalar


def _follow_the_leader(time: Scalar, distances: PerParticle, streams: Streams) -> PerParticle:
    # Half a step on, a particle that is released during the step gets exactly its share of it.
    return -streams.speeds(time + streams.step / 2, distances)


def anyone_inside(state: State, assignment: Assignment | None) -> Bool[Array, ""]:
    if assignment is None or state.split is None:
        return jnp.any(state.distances > 0)
    return assignment.anyone_inside(state.split, state.distances)


def _leg_is_over(t: Any, y: State, args: _Course, **_: Any) -> Bool[Array, ""]:
    return ~(anyone_inside(y, args.assignment) & (y.clock < args.until) & jnp.isfinite(jnp.sum(y.distances)))


class _Stride(diffrax.AbstractSolver):
    """Several Euler steps of walking, each followed by turning.

    A stride spreads the cost of diffrax's loop, and of a checkpoint, over its steps.
    """

    steps: int = eqx.field(static=True)
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: _Course) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: State, args: _Course) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: State, args: _Course, solver_state: None, made_jump: Any) -> Any:
        y1 = self._stride(terms, y0, args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def _stride(self, terms: Any, state: State, course: _Course) -> State:
        streams, assignment = course.streams, course.assignment

        def walk(state: State) -> tuple[State, Scalar]:
            duration = jnp.clip(course.until - state.clock, 0, streams.step)
            walked = -terms.vf_prod(state.clock, state, course, duration).distances
            inside = state.distances > 0
            until_exit = state.distances / jnp.where(inside, jnp.maximum(walked, state.distances), 1)
            exit_times = jnp.where(inside, state.clock + duration * until_exit, state.exit_times)
            moved = State(state.clock + duration, state.distances - walked, exit_times, state.split, state.approach)
            return moved, duration / streams.step

        def repeat(step: Callable[[State], State], state: State) -> State:
            # Recomputing a step in the reverse pass is cheaper than storing all that it computes.
            return jax.lax.scan(
                jax.checkpoint(lambda state, _: (step(state), None), prevent_cse=False), state, length=self.steps
            )[0]

        if assignment is None or state.split is None:
            return repeat(lambda state: walk(state)[0], state)

        def walk_and_turn(state: State) -> State:
            state, share = walk(state)
            assert state.split is not None
            split, distances = assignment.turn(streams, state.split, state.distances, share)
            return State(state.clock, distances, state.exit_times, split, state.approach)

        def only_walk(state: State) -> State:
            state = repeat(lambda state: walk(state)[0], state)
            assert state.split is not None
            return eqx.tree_at(lambda s: s.split, state, assignment.watch(streams, state.split, state.distances))

        # Turning costs several times as much as walking, and for most of a run nobody is near to it.
        margin = 0.25 * self.steps * streams.step * streams.scenario.speed.free_speed
        near = jnp.max(state.split.overshoot) + 2 * state.approach > -margin
        after = jax.lax.cond(near, functools.partial(repeat, walk_and_turn), only_walk, state)
        approach = jnp.maximum(jnp.max(after.split.overshoot[0]) - jnp.max(state.split.overshoot[0]), 0)
        return eqx.tree_at(lambda s: s.approach, after, jax.lax.stop_gradient(approach))


def _vector_field(t: Any, state: State, course: _Course) -> State:
    rates = jax.tree.map(jnp.zeros_like, state)
    return eqx.tree_at(lambda s: s.distances, rates, _follow_the_leader(state.clock, state.distances, course.streams))


def _legs(
    solver: _Stride,
    step_limit: int,
    adjoint: diffrax.AbstractAdjoint,
    inputs: Filtered,
) -> Any:
    start, streams, assignment, legs = inputs.value
    assignment = jax.lax.stop_gradient(assignment)  # it is numerics only; saying so shortens the reverse pass

    def leg(state: State, until: Scalar) -> tuple[State, State]:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(_vector_field),
            solver,
            **step_counter(start.clock),
            y0=state,
            args=_Course(streams, assignment, until),
            event=diffrax.Event(_leg_is_over),
            adjoint=adjoint,
            max_steps=-(-step_limit // solver.steps),
            throw=False,
        )
        state = jax.tree.map(lambda leaf: leaf[0], solution.ys)
        return state, state

    if legs.size == 1:
        return jax.tree.map(lambda leaf: leaf[None], leg(start, legs[0])[0])
    return jax.lax.scan(leg, start, legs)[1]


def walk_legs(
    start: State,
    streams: Streams,
    assignment: Assignment | None,
    legs: Float[Array, " legs"],
    step_limit: int,
    forward_only: bool,
) -> State:
    """The state at each of the times `legs`, or at the end if that comes first."""
    particles = streams.masses.shape[1]
    solve = functools.partial(_legs, _Stride(16 if particles <= 1600 else 32), step_limit)
    walk = functools.partial(solve, diffrax.ForwardMode())
    if not forward_only:
        checkpoints = max(8, min(max(particles // 3, 64), 512) // legs.size)
        walk = in_both_modes(walk, functools.partial(solve, diffrax.RecursiveCheckpointAdjoint(checkpoints)))
    return walk(Filtered.of((start, streams, assignment, legs)))
