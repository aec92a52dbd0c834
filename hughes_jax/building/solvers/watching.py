"""A building's hazards on its places, and its `Tally`."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.building.data import BuildingData
from hughes_jax.building.solvers.choice import Split
from hughes_jax.building.solvers.closing import Barriers
from hughes_jax.building.solvers.junctions import Junctions
from hughes_jax.building.solvers.lanes import Arcs
from hughes_jax.numerics.flow import Cells
from hughes_jax.numerics.links import Link, TracedLink
from hughes_jax.numerics.watching import Dangers, Extents, Tally, Waited, jammed, with_entrances
from hughes_jax.tracing.checked import Scalar
from hughes_jax.tracing.kernels import at_least


class Passing(NamedTuple):
    """What a step does at the junctions."""

    leaving: Arcs
    sent: Split
    supply: Arcs
    """The share of its greatest inflow that the cell at each end takes."""
    came: Float[Array, " inflows"]
    """When those arrived who now come in."""


class Watcher(eqx.Module):
    junctions: Junctions = eqx.field(static=True)
    dangers: Dangers
    lanes: TracedLink
    ends: TracedLink
    lengths: Float[Array, " lanes"]
    step: Scalar
    people: Scalar

    @classmethod
    def of(
        cls, building: BuildingData, junctions: Junctions, links: tuple[TracedLink, TracedLink], *rest: Scalar
    ) -> "Watcher | None":
        if (watch := building.watch) is None:
            return None
        places = building.plan.places
        covered = np.array([np.isin(places, own.rooms) for own in watch.threats], building.dtype)
        dangers = Dangers(watch.times, watch.avoid, watch.is_on, Extents.stated(covered.reshape(-1, len(places))))
        return cls(junctions, dangers, *links, building.way_sizes()[0], *rest)

    @property
    def _places(self) -> Link:
        """From each lane. A room's doorways belong to it."""
        return Link(np.asarray(self.junctions.place), len(self.junctions.plan.places))

    def start(self, cells: Cells) -> Tally:
        return Tally.start(cells, len(self.junctions.plan.places), self.junctions.is_fork.size)

    def costs(self, clock: Scalar) -> Barriers:
        """The metres that entering each untenable place adds to a route."""
        entering = jnp.repeat(self._places.take(self.dangers.costs(clock)) * self.lengths, 2)
        return Barriers(entering, self.junctions.onward.take(entering), 0 * entering)

    def advance(
        self, before: Tally, moving: Cells, free: Cells, flux: Array, passing: Passing, people: Cells, clock: Scalar
    ) -> Tally:
        """`moving` are those who had started, and `people` all who are there after the step, which ends at `clock`."""
        junctions, leaving = self.junctions, passing.leaving
        forth, back = at_least(flux[1:], 0.0), at_least(-flux[:-1], 0.0)
        moved = forth + back + self.ends.sum(leaving)
        means = before.waited.later(moving, moved, free, self.step).each(lambda total: total / at_least(moving, 1e-12))
        at_ends, coming = means.each(self.ends.take), Waited.outside(passing.came, clock - self.step / 2)
        # The wait at one of a room's doors begins in the room, and that of arrivals outside.
        kept = jnp.where(np.repeat(junctions.is_doorway, 2), 1, junctions.reverse.take(jammed(passing.supply)))
        kept = jnp.where((np.arange(junctions.is_fork.size) < leaving.size)[None], junctions.onward.take(kept), 1)
        onward = at_ends.each(lambda *rows: jnp.concatenate(rows)[None], coming).scaled(kept)

        def carried(mean: Cells, by_option: Split) -> Cells:
            entering = self.ends.sum(junctions.reverse.take(junctions.onward.sum(passing.sent * by_option)))
            return (moving - moved) * mean + jnp.roll(forth * mean, 1) + jnp.roll(back * mean, -1) + entering

        waited = means.each(carried, onward)
        exposed = jnp.sum(self._places.sum(self.lanes.sum(people)) * self.dangers.untenable(clock, self.step))
        left = self._places.sum(leaving[::2] + leaving[1::2])
        entered = jnp.sum(passing.sent, axis=0)[leaving.size :]
        passed = with_entrances((leaving, at_ends.each(lambda mean: leaving * mean)), entered, coming)
        return before.after(self.people, clock, self.step, exposed * self.step, left, passed, waited)
