"""A floor's `Tally`, and when each cell is last in use."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from hughes_jax.core.findings import Findings
from hughes_jax.floor.arrays import FloorArrays
from hughes_jax.floor.solvers.flux import Entering, Transfer
from hughes_jax.floor.solvers.state import ByApproach, Seen, State, added
from hughes_jax.numerics.arriving import came_at
from hughes_jax.numerics.autodiff import computed_once
from hughes_jax.numerics.ending import last_level
from hughes_jax.numerics.flow import Cells
from hughes_jax.numerics.watching import Tally, Waited, jammed, with_entrances
from hughes_jax.tracing.checked import Scalar
from hughes_jax.tracing.kernels import at_least, at_most

TRACE = 0.2
"""A cell is half in use at the density of this share of the last level, spread over its room.

It does not follow the crowd's own density: a queue at the door would then hide a few late people elsewhere.
"""
PASSING = 0.2
"""However thinly they trickle, a cell is in use until this share of the last level has yet to cross its room."""


class Passing(NamedTuple):
    """What a step does."""

    transfer: Transfer
    supply: Cells
    free: Cells
    """Those who would leave each cell if they walked alone."""
    entering: Entering | None


class Watcher(eqx.Module):
    floor: FloorArrays
    area: Cells
    step: Scalar
    people: Scalar
    least: Cells
    """The density that is only a trace, in each cell's room."""
    per_few: Cells
    """One over each cell's share of the last few who cross its room, which is taken to be square."""

    @classmethod
    def of(cls, floor: FloorArrays, area: Cells, step: Scalar, people: Scalar) -> "Watcher":
        rooms = floor.mesh.rooms
        level, of_room = last_level(people), at_least(rooms.of_each_cell(rooms.totals(area), area), 1e-3)
        least, per_few = TRACE * level / of_room, jnp.sqrt(of_room / at_least(area, 1e-6)) / (PASSING * level)
        return cls(floor, area, step, people, *jax.lax.stop_gradient((least, per_few)))

    def start(self) -> Seen:
        rooms, doors = self.floor.mesh.rooms.gate.index.shape[1], self.floor.doorways.widths.size
        doors += len(self.floor.arrivals)
        return Seen(Tally.start(self.area, rooms, doors), 0 * self.area, 0 * self.area)

    def _tally(self, before: Tally, ready: State, moves: Passing, clock: Scalar, exposed: Scalar) -> Tally:
        floor, passes, transfer, free = self.floor, self.floor.mesh.passes, moves.transfer, moves.free
        people, sent = floor.in_all(ready.density) * self.area, [floor.in_all(each) for each in transfer.sent]
        passing = computed_once(floor.in_all(transfer.asked) * passes.gate.take(transfer.passed))
        moved = computed_once(added(sent) + passes.cell.sum(passing))
        means = before.waited.later(people, moved, free, self.step).each(
            lambda total: computed_once(total / at_least(people, 1e-12))
        )

        def carried(mean: Cells) -> Cells:
            received = floor.mesh.neighbours.received([computed_once(each * mean) for each in sent])
            return (people - moved) * mean + added(received)

        by_gate, waited = passes.gate.sum(passing), means.each(carried)
        waits = means.each(lambda mean: computed_once(passes.gate.sum(passing * passes.cell.take(mean))))
        if transfer.places is not None:
            waited = waited.each(jnp.add, self._beyond_doors(waits, transfer.places, moves.supply))
        passed = passes.door.sum(by_gate), waits.each(passes.door.sum)
        if (entering := moves.entering) is not None:
            came = jnp.stack(list(map(came_at, floor.arrivals, (ready.entered + entering.entered) / 2)))
            coming = Waited.outside(came, clock - self.step / 2)
            waited = waited.each(lambda total, mean: total + added(mean[:, None] * entering.coming), coming)
            passed = with_entrances(passed, jnp.sum(entering.coming, axis=1), coming)
        left = floor.mesh.rooms.of_gate.sum(by_gate)
        return before.after(self.people, clock, self.step, exposed, left, passed, waited)

    def _beyond_doors(self, by_gate: Waited, places: ByApproach, supply: Cells) -> Waited:
        """By cell, what those who have passed each gate keep of their waits."""
        passes = self.floor.mesh.passes
        kept = by_gate.each(passes.back.take).scaled(jammed(passes.gate.sum(places * passes.cell.take(supply))))
        return kept.each(lambda total: passes.cell.sum(places * passes.gate.take(total)))

    def advance(self, ready: State, moves: Passing, density: Cells, clock: Scalar) -> Seen:
        """`density` is that after the step, which ends at `clock`."""
        before, dangers = ready.seen, self.floor.dangers
        assert before is not None and dangers is not None
        if not dangers.times.size:
            return dataclasses.replace(before, tally=self._tally(before.tally, ready, moves, clock, 0 * clock))
        exposed = jnp.sum(density * self.area * dangers.untenable(clock, self.step)) * self.step * (clock > 0)
        # A steeper edge would be passed within a step, and its derivative would depend on where in that step.
        in_use = computed_once(1 - 1 / (1 + (density / self.least) ** 2))
        # When people come again, the time for which it was empty counts after all.
        refilled = jax.lax.stop_gradient(at_least(in_use - before.in_use, 0.0) / at_least(1 - before.in_use, 1e-3))
        trickle = -jnp.expm1(-moves.free * self.per_few)
        refilled = at_most(refilled + jax.lax.stop_gradient(in_use**8) / 4 + trickle, 1.0)
        used_until = before.used_until + in_use * self.step
        used_until = jnp.where(clock > 0, used_until + refilled * (clock - used_until), 0)
        return Seen(self._tally(before.tally, ready, moves, clock, exposed), in_use, used_until)

    def findings(self, seen: Seen, end: Scalar, last_start: Scalar) -> Findings:
        """No cell is in use once its room is clear, and the last of them is until then."""
        rooms, dangers = self.floor.mesh.rooms, self.floor.dangers
        assert dangers is not None
        found = seen.tally.findings(dangers, end, last_start)
        clear = rooms.of_each_cell(found.clear, self.area)
        latest = rooms.of_each_cell(rooms.greatest(jax.lax.stop_gradient(seen.used_until)), self.area)
        is_last = (seen.used_until >= latest) & (latest > 0)
        required = jnp.where(is_last, clear, jnp.minimum(seen.used_until, (1 - 1e-5) * clear))
        return dataclasses.replace(found, required=jnp.where(required > self.step, required, 0))
