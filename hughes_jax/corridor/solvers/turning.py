"""The smoothed assignment of particles to exits, and how it moves when people turn round.

One real number, the split, says who walks which way: a particle belongs to the left stream with weight
sigmoid((split - rank) / width). So the mass that goes each way is continuous in every parameter. docs/model.md
gives the reason for each constant here.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hughes_jax.core.checked import Scalar
from hughes_jax.corridor.solvers.atomise import Particles
from hughes_jax.corridor.solvers.balance import initial_turning_point
from hughes_jax.corridor.solvers.streams import PerParticle, Streams

WIDTH_PER_CUBE_ROOT = 0.12
MEMORY_PER_CUBE_ROOT = 0.3
"""Width and memory grow as the cube root of the cells: a shrinking share of the crowd, yet ever more particles."""
FEWEST_CELLS = 800
"""Below this many cells they stay as they are here, since any less would let single particles show in the gradient."""
VACUUM_WIDTHS = 24.0
"""A vacuum counts as up to this many widths of rank, so that groups on its two sides are told apart sharply."""
JOIN_BEHIND_WIDTHS = 1.2
"""People who turn join the other stream this far behind its tail, so as not to thin out those already in it."""
RELAXATION = 0.8
"""The share of a full Newton step on the cost balance that the split takes in one time step."""
SOFTNESS_WIDTHS = 0.12
"""Turning fades in and out over this much overshoot. A sharp stop would freeze the cost's ripple into the gradient."""
FASTEST_SHIFT_WIDTHS = 1.5
NEGLIGIBLE_LOGIT = -9.0
"""A solve does not wait for particles whose weight is below the sigmoid of this, about 0.0001."""


class Split(eqx.Module):
    """Where the streams divide, and what drives it."""

    rank: Scalar
    overshoot: Float[Array, "3 2"]
    """Metres by which the turning point has overtaken each tail: as it is, averaged over time, and averaged again."""


class Assignment(eqx.Module):
    """The weights of two streams as a function of the split."""

    ranks: Float[Array, " particles"]
    width: Scalar
    memory: Scalar
    """Steps over which the overshoot is averaged."""

    @classmethod
    def start(cls, streams: Streams, particles: Particles, smoothing: float | Scalar) -> tuple["Assignment", Split]:
        """The assignment, and the split that puts everyone left of the initial turning point in the left stream."""
        cells = particles.masses.size
        smoothing = jnp.asarray(smoothing, particles.masses.dtype)
        size = smoothing * max(cells, FEWEST_CELLS) ** (1 / 3)
        width, memory = WIDTH_PER_CUBE_ROOT * size, jnp.maximum(1.0, MEMORY_PER_CUBE_ROOT * size)
        corridor = streams.scenario.corridor
        places = jnp.concatenate([corridor.extent[:1], particles.positions, corridor.extent[1:]])
        margins = jnp.diff(places)
        vacuum = jax.lax.stop_gradient(margins.at[1:-1].set(particles.vacuum))
        metres_per_rank = jax.lax.stop_gradient(corridor.length) / (2 * cells)
        ranks = jnp.cumsum(jnp.pad(1 + jnp.minimum(vacuum / metres_per_rank, VACUUM_WIDTHS * width), (1, 0)))

        point = initial_turning_point(streams.scenario)
        cell = jnp.clip(jnp.searchsorted(places, point) - 1, 0, cells + 1)
        # In a long vacuum only the nearness to either group matters, so the middle of it maps to one rank.
        reach = jnp.where(vacuum[cell] > 0, VACUUM_WIDTHS / 2 * width * metres_per_rank, jnp.inf)
        behind, ahead = jnp.minimum(point - places[cell], reach), jnp.minimum(places[cell + 1] - point, reach)
        rank = ranks[cell] + (ranks[cell + 1] - ranks[cell]) * behind / (behind + ahead)
        return cls(ranks[1:-1], width, memory), Split(rank, jnp.zeros((3, 2), rank.dtype))

    def logits(self, split: Split) -> PerParticle:
        """Positive for the particles that mostly belong to each stream."""
        return jnp.stack([split.rank - self.ranks, self.ranks[::-1] - split.rank]) * (1 / self.width)

    def weights(self, split: Split) -> PerParticle:
        """The share of each particle that belongs to each stream."""
        return jax.nn.sigmoid(self.logits(split))

    def anyone_inside(self, split: Split, distances: PerParticle) -> Bool[Array, ""]:
        """Whether a particle that counts has yet to leave."""
        return jnp.any((distances > 0) & (self.logits(split) > NEGLIGIBLE_LOGIT))

    def watch(self, streams: Streams, split: Split, distances: PerParticle) -> Split:
        """Measure the overshoot afresh, while the turning point is far from both tails."""
        overshoot, _ = self._overshoot(streams, self.weights(split), distances)
        return Split(split.rank, jnp.stack([overshoot] * 3))

    def turn(self, streams: Streams, split: Split, distances: PerParticle, share: Scalar) -> tuple[Split, PerParticle]:
        """Turn round whoever the turning point has overtaken in `share` of a time step."""
        weights = self.weights(split)
        overshoot, slope = self._overshoot(streams, weights, distances)
        # The cost ripples as a shock passes from cell to cell. Unfiltered, the split would ratchet up on the crests.
        once = split.overshoot[1] + share / self.memory * (overshoot - split.overshoot[1])
        twice = split.overshoot[2] + share / self.memory * (once - split.overshoot[2])
        softness = SOFTNESS_WIDTHS * self.width
        surplus = softness * jax.nn.softplus(twice / (slope * softness))
        fastest = FASTEST_SHIFT_WIDTHS * self.width
        shift = share * fastest * jnp.tanh(RELAXATION * (surplus[1] - surplus[0]) / fastest)
        gain = jnp.stack([shift, -shift])

        # People turn where they stand: a copy moves to the mass-weighted mean of its old place and its twin's.
        behind = (1 - weights) / (1 + weights * (math.expm1(JOIN_BEHIND_WIDTHS)))
        newcomers = behind * -jnp.expm1(-jnp.maximum(gain, 0) / self.width)[:, None]
        twins = streams.scenario.corridor.length - distances[::-1, ::-1]
        history = jnp.stack([overshoot, once, twice]) + (gain * slope)[None]
        return Split(split.rank + shift, history), distances + newcomers * (twins - distances)

    def _overshoot(
        self, streams: Streams, weights: PerParticle, distances: PerParticle
    ) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        """How far the turning point lies within each stream, and how fast that grows with the stream's ranks."""
        inside = jnp.maximum(distances, 0)
        lengths, excess = jnp.diff(inside), streams.excess_cost(distances)
        counted = weights[:, 1:]  # a cell counts only if its follower does: the gap at the turning point is empty
        kernel = counted * (1 - counted)
        tail = weights[:, 0] * inside[:, 0] + jnp.sum(counted * lengths, axis=1)
        crowding = jnp.sum(counted * excess, axis=1)
        # The root of the balance is explicit for as long as it lies in the vacuum between the tails.
        turning_point = (streams.scenario.corridor.length + crowding[::-1] - crowding) / 2
        floor = 0.5 * streams.masses[0, 0] / streams.scenario.speed.jam_density
        slope = (jnp.sum(kernel * lengths, axis=1) + jnp.sum(kernel * excess) / 2) / self.width
        slope = slope + jax.lax.stop_gradient(floor)
        return tail - turning_point, slope
