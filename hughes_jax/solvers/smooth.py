"""The differentiable solver: follow-the-leader particles with a smoothed assignment to exits."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hughes_jax.errors import InputError
from hughes_jax.model.checked import Scalar, is_traced
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.atomise import atomise
from hughes_jax.solvers.autodiff import in_both_modes
from hughes_jax.solvers.counting import step_counter
from hughes_jax.solvers.method import Method, Run, status_of, stops
from hughes_jax.solvers.streams import PerParticle, Streams, cell_weights
from hughes_jax.solvers.turning import Assignment, Split


class _State(eqx.Module):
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


def _anyone_inside(state: _State, assignment: Assignment | None) -> Bool[Array, ""]:
    if assignment is None or state.split is None:
        return jnp.any(state.distances > 0)
    return assignment.anyone_inside(state.split, state.distances)


def _leg_is_over(t: Any, y: _State, args: _Course, **_: Any) -> Bool[Array, ""]:
    return ~(_anyone_inside(y, args.assignment) & (y.clock < args.until) & jnp.isfinite(jnp.sum(y.distances)))


class _Stride(diffrax.AbstractSolver):
    """Several Euler steps of walking, each followed by turning.

    A stride spreads the cost of diffrax's loop, and of a checkpoint, over its steps.
    """

    steps: int = eqx.field(static=True)
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: _State, args: _Course) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: _State, args: _Course) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: _State, args: _Course, solver_state: None, made_jump: Any) -> Any:
        y1 = self._stride(terms, y0, args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def _stride(self, terms: Any, state: _State, course: _Course) -> _State:
        streams, assignment = course.streams, course.assignment

        def walk(state: _State) -> tuple[_State, Scalar]:
            duration = jnp.clip(course.until - state.clock, 0, streams.step)
            walked = -terms.vf_prod(state.clock, state, course, duration).distances
            inside = state.distances > 0
            until_exit = state.distances / jnp.where(inside, jnp.maximum(walked, state.distances), 1)
            exit_times = jnp.where(inside, state.clock + duration * until_exit, state.exit_times)
            moved = _State(state.clock + duration, state.distances - walked, exit_times, state.split, state.approach)
            return moved, duration / streams.step

        def repeat(step: Callable[[_State], _State], state: _State) -> _State:
            # Recomputing a step in the reverse pass is cheaper than storing all that it computes.
            return jax.lax.scan(
                jax.checkpoint(lambda state, _: (step(state), None), prevent_cse=False), state, length=self.steps
            )[0]

        if assignment is None or state.split is None:
            return repeat(lambda state: walk(state)[0], state)

        def walk_and_turn(state: _State) -> _State:
            state, share = walk(state)
            assert state.split is not None
            split, distances = assignment.turn(streams, state.split, state.distances, share)
            return _State(state.clock, distances, state.exit_times, split, state.approach)

        def only_walk(state: _State) -> _State:
            state = repeat(lambda state: walk(state)[0], state)
            assert state.split is not None
            return eqx.tree_at(lambda s: s.split, state, assignment.watch(streams, state.split, state.distances))

        # Turning costs several times as much as walking, and for most of a run nobody is near to it.
        margin = 0.25 * self.steps * streams.step * streams.scenario.speed.free_speed
        near = jnp.max(state.split.overshoot) + 2 * state.approach > -margin
        after = jax.lax.cond(near, functools.partial(repeat, walk_and_turn), only_walk, state)
        approach = jnp.maximum(jnp.max(after.split.overshoot[0]) - jnp.max(state.split.overshoot[0]), 0)
        return eqx.tree_at(lambda s: s.approach, after, jax.lax.stop_gradient(approach))


def _vector_field(t: Any, state: _State, course: _Course) -> _State:
    rates = jax.tree.map(jnp.zeros_like, state)
    return eqx.tree_at(lambda s: s.distances, rates, _follow_the_leader(state.clock, state.distances, course.streams))


class Smooth(Method):
    """The differentiable solver, with `particles` cells of equal mass.

    `smoothing` scales how widely the choice of exit is blended, over particles and over time. Less of it is closer to
    the exact mode; more of it gives steadier gradients where people turn round. `forward_only` gives up `grad`, which
    makes `jvp` and `jacfwd` quicker to compile and to run.
    """

    particles: int = eqx.field(static=True, default=200)
    smoothing: float | Scalar = 1.0
    max_steps: int | None = eqx.field(static=True, default=None)
    forward_only: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if not is_traced(self.smoothing) and not 0 < self.smoothing < float("inf"):
            raise InputError(f"smoothing must be a finite number above 0, not {self.smoothing!r}.")

    @property
    def resolution(self) -> int:
        return self.particles

    def for_forward_mode(self) -> "Smooth":
        return dataclasses.replace(self, forward_only=True)

    def solve(self, scenario: Scenario, times: Float[Array, " times"] | None) -> Run:
        particles = atomise(scenario, self.particles)
        streams = Streams.of(scenario, particles)
        two_exits = len(streams.exits) == 2
        assignment, split = Assignment.start(streams, particles, self.smoothing) if two_exits else (None, None)
        distances = streams.distances(particles.positions)
        zero = jnp.zeros_like(streams.step)
        # NaN ends the loop at once, where a scenario that is out of range might never empty.
        start = _State(jnp.where(scenario.is_valid(), zero, jnp.nan), distances, 0 * distances, split, zero)

        legs = stops(scenario, times)
        checkpoints = max(8, min(max(self.particles // 3, 64), 512) // legs.size)
        march = functools.partial(self._march, diffrax.ForwardMode())
        if not self.forward_only:
            march = in_both_modes(
                march, functools.partial(self._march, diffrax.RecursiveCheckpointAdjoint(checkpoints))
            )
        states = march((start, streams, assignment, legs))

        weights = jnp.ones_like(states.distances) if assignment is None else jax.vmap(assignment.weights)(states.split)
        end = jax.tree.map(lambda leaf: leaf[-1], states)
        snapshots = None
        if times is not None:
            snapshots = streams.snapshots(
                times, states.distances[:-1], weights[:-1], jax.vmap(cell_weights)(weights[:-1])
            )
        status = status_of(~_anyone_inside(end, assignment), jnp.isfinite(end.clock + jnp.sum(end.distances)))
        return Run(status, streams.outflow(weights[-1], end.exit_times), snapshots)

    def _march(self, adjoint: diffrax.AbstractAdjoint, inputs: tuple[_State, Streams, Assignment | None, Array]) -> Any:
        """The state at the end of each leg."""
        start, streams, assignment, legs = inputs
        assignment = jax.lax.stop_gradient(assignment)  # it is numerics only; saying so shortens the reverse pass
        solver = _Stride(16 if self.particles <= 1600 else 32)

        def leg(state: _State, until: Scalar) -> tuple[_State, _State]:
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(_vector_field),
                solver,
                **step_counter(start.clock),
                y0=state,
                args=_Course(streams, assignment, until),
                event=diffrax.Event(_leg_is_over),
                adjoint=adjoint,
                max_steps=-(-self.step_limit // solver.steps),
                throw=False,
            )
            state = jax.tree.map(lambda leaf: leaf[0], solution.ys)
            return state, state

        if legs.size == 1:
            return jax.tree.map(lambda leaf: leaf[None], leg(start, legs[0])[0])
        return jax.lax.scan(leg, start, legs)[1]
