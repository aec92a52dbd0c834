"""The differentiable solver: follow-the-leader particles with a smoothed assignment to exits."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.core.checked import Scalar, is_traced
from hughes_jax.core.method import Method
from hughes_jax.core.solution import Run
from hughes_jax.core.status import status_of
from hughes_jax.corridor.model import Scenario
from hughes_jax.corridor.snapshots import stops
from hughes_jax.corridor.solvers.atomise import atomise
from hughes_jax.corridor.solvers.streams import Streams, cell_weights
from hughes_jax.corridor.solvers.turning import Assignment
from hughes_jax.errors import InputError


class Smooth(Method):
    """Follow-the-leader particles in a corridor, with a choice of exit that can be differentiated.

    Attributes:
        particles: The number of cells of equal mass.
        smoothing: Scales how widely the choice of exit is blended, over particles and over time. Less is closer to the
            exact mode; more gives steadier gradients where people turn round.
        max_steps: The most time steps. By default 5,000 a particle.
        forward_only: Give up `grad`, which makes `jvp` and `jacfwd` quicker to compile and to run.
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

    def refined(self, factor: float) -> "Smooth":
        return dataclasses.replace(self, particles=max(int(self.particles * factor), limits.MIN_PARTICLES))

    def solve(self, scenario: Scenario, times: Float[Array, " times"] | None) -> Run:
        with jax.ensure_compile_time_eval():  # diffrax is slow to import, and a stored program runs without it
            from hughes_jax.corridor.solvers.strides import State, anyone_inside, walk_legs

        particles = atomise(scenario, self.particles)
        streams = Streams.of(scenario, particles)
        two_exits = len(streams.exits) == 2
        assignment, split = Assignment.start(streams, particles, self.smoothing) if two_exits else (None, None)
        distances = streams.distances(particles.positions)
        zero = jnp.zeros_like(streams.step)
        # NaN ends the loop at once, where a scenario that is out of range might never empty.
        start = State(jnp.where(scenario.is_valid(), zero, jnp.nan), distances, 0 * distances, split, zero)

        states = walk_legs(start, streams, assignment, stops(scenario.dtype, times), self.step_limit, self.forward_only)

        weights = jnp.ones_like(states.distances)
        if assignment is not None and states.split is not None:
            weights = jax.vmap(assignment.weights)(states.split)
        end = jax.tree.map(lambda leaf: leaf[-1], states)
        snapshots = None
        if times is not None:
            snapshots = streams.snapshots(
                times, states.distances[:-1], weights[:-1], jax.vmap(cell_weights)(weights[:-1])
            )
        status = status_of(~anyone_inside(end, assignment), jnp.isfinite(end.clock + jnp.sum(end.distances)))
        return Run(status, streams.outflow(weights[-1], end.exit_times), snapshots)
