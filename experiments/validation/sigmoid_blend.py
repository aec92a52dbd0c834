"""The obvious smoothing, kept to show why it is not used: each particle blends its two velocities by its place."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import hughes_jax as hj
from hughes_jax.corridor.solvers.atomise import atomise
from hughes_jax.corridor.solvers.balance import balance_point
from hughes_jax.corridor.solvers.streams import Streams

HORIZON_STEPS_PER_CELL = 4


@functools.partial(jax.jit, static_argnames="cells")
def evacuation_time(scenario: hj.Scenario, cells: int = 800, blur: float = 0.005) -> Float[Array, ""]:
    """For two open exits. NaN if anyone is still inside at the fixed horizon."""
    particles = atomise(scenario, cells)
    streams, corridor = Streams.of(scenario, particles), scenario.corridor
    step = streams.step / 2  # the blend's own steepness needs shorter steps

    def advance(state: tuple[Array, Array], clock: Array) -> tuple[tuple[Array, Array], None]:
        positions, exit_times = state
        distances = streams.distances(positions)
        excess = scenario.cost_per_metre(streams.density(distances)[:1]) - 1
        rightward = jax.nn.sigmoid((positions - balance_point(corridor, positions[None], excess)) / blur)
        speeds = streams.speeds(clock, distances)
        moved = positions + step * (rightward * speeds[1, ::-1] - (1 - rightward) * speeds[0])
        before, after = (jnp.minimum(x - corridor.extent[0], corridor.extent[1] - x) for x in (positions, moved))
        crossing = (before > 0) & (after <= 0)
        share = before / jnp.where(crossing, before - after, 1)
        return (moved, jnp.where(crossing, clock + step * share, exit_times)), None

    clocks = step * jnp.arange(2 * HORIZON_STEPS_PER_CELL * cells)
    (positions, exit_times), _ = jax.lax.scan(advance, (particles.positions, 0 * particles.positions), clocks)
    inside = jnp.any((positions > corridor.extent[0]) & (positions < corridor.extent[1]))
    return jnp.max(exit_times) * jnp.where(inside, jnp.nan, 1)
