"""One time step of a floor: what people feel, the cost to each door, their choice among the doors, and their walk."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jaxtyping import Array, Bool, Float

from hughes_jax.floor.arrays import FloorArrays
from hughes_jax.floor.slots import Fields
from hughes_jax.floor.solvers import choice, cost, flux, potential
from hughes_jax.floor.solvers.counterflow import Opposition
from hughes_jax.floor.solvers.doors import Doorways
from hughes_jax.floor.solvers.following import Following
from hughes_jax.floor.solvers.known import ExitCosts
from hughes_jax.floor.solvers.state import ByApproach, State, Ways, added
from hughes_jax.floor.solvers.watching import Passing, Watcher
from hughes_jax.numerics.arriving import due_by
from hughes_jax.numerics.autodiff import computed_once
from hughes_jax.numerics.delays import Delays
from hughes_jax.numerics.ending import Ending
from hughes_jax.numerics.flow import Cells, Flow
from hughes_jax.numerics.marching import Stepper
from hughes_jax.tracing.checked import Scalar
from hughes_jax.tracing.kernels import at_least

START_STEPS = 4
"""A group with a fixed delay, or a stream of arrivals, sets in over this many steps."""


class Moves(NamedTuple):
    ready: State
    """With those who now start, and the costs as they are now judged."""
    transfer: flux.Transfer
    supply: Cells
    """The share of its greatest inflow that each cell takes."""
    free: Cells | None
    """Those who would leave each cell if they walked alone. Only a `Watcher` needs them."""


class FloorStepper(Stepper[State]):
    """Flows are people a step. For the first `settling` steps nobody moves, while the costs find their way."""

    floor: FloorArrays
    flow: Flow
    step: Scalar
    settling: Scalar
    lead: Scalar | None
    """The time of the first step. Any alarm then falls between two steps, and its derivative has no ripple."""
    people: Scalar
    ending: Ending
    area: Cells
    per_area: Cells
    walls: cost.Walls
    doorways: Doorways
    walking: Fields
    """The share of each cell that is not at its door, times any stair's breadth and pace."""
    stepping: ByApproach
    """The share that is, times any stair's pace."""
    effort: Fields | None
    stride: Cells | None
    exit_costs: ExitCosts | None
    following: Following | None
    watcher: Watcher | None
    pace: Cells | None
    """The factor on the speed, where there are zones."""
    others: Scalar
    """The share of the density around a person that is other people."""
    most: list[Cells]
    """The most people who pass each face in a step."""
    delayed: Float[Array, "delays cells"]
    delays: Delays
    entries: Float[Array, "entries cells"]

    def clock(self, steps: Float[Array, "*times"]) -> Float[Array, "*times"]:
        seconds = (steps - self.settling) * self.step
        return seconds if self.lead is None else seconds + self.lead

    def standing(self, waiting: Float[Array, " delays"]) -> Cells | float:
        """The density of those who have yet to start."""
        return jnp.sum(waiting[:, None] * self.delayed, axis=0) if waiting.size else 0.0

    def _steered(self, state: State, density: Cells, clock: Scalar, noticed: Cells | None) -> tuple[State, Ways, Array]:
        """With its routes renewed; the share of each cell that heads each way; and that which steps through a door."""
        floor = self.floor
        # A pressure that was one step old would drive the stream into stripes.
        pressure = cost.pressure(floor, state.pressure, density, self.flow.peak, self.step, state.steering)
        state = dataclasses.replace(state, pressure=pressure)
        share, routes = choice.door_shares(floor, state, self.doorways, self.exit_costs, clock, self.area, noticed)
        ways = floor.for_each(lambda own: choice.directions(floor, state, own * self.walking))(share)
        stepping = floor.for_each(lambda own: self.stepping * floor.mesh.slots.approach.sum(own))(share)
        return dataclasses.replace(state, routes=routes), ways, stepping

    def _noticed(self, steps: Scalar) -> Cells | None:
        """How many metres more a metre counts for, by the hazards that people have noticed."""
        dangers = self.floor.dangers
        return dangers.noticed_costs(at_least(self.clock(steps), 0.0)) if dangers and dangers.times.size else None

    def _metre(self, state: State, density: Cells, noticed: Cells | None) -> Cells:
        metre = self.walls.added_to(state.judged, density / self.flow.peak, state.steering)
        metre = metre if self.pace is None else metre / self.pace
        return metre if noticed is None else metre + noticed

    def _judged(self, state: State, density: Cells, steering: Cells | None, noticed: Cells | None) -> State:
        """With its costs renewed."""
        floor, judged = self.floor, cost.judged_cost(self.floor, state.judged, density, self.step, steering)
        state = dataclasses.replace(state, judged=judged, steering=steering)
        metre = self._metre(state, density, noticed)
        by_door = potential.through_door(floor, self.doorways, metre)
        return dataclasses.replace(state, to_door=potential.renewed(floor, state.to_door, by_door, metre, self.effort))

    def _found_anew(self, state: State, noticed: Cells | None, clock: Scalar) -> State:
        """Behind a place that has become dear, cells would otherwise count each other up, by a few metres a second."""
        floor, density = self.floor, self.floor.in_all(state.density) + self.standing(state.waiting)
        metre = self._metre(state, self.others * density, noticed)
        to_door = potential.found_anew(floor, potential.through_door(floor, self.doorways, metre), metre, self.effort)
        state = dataclasses.replace(state, to_door=to_door)
        routes = choice.routes_anew(floor, state, self.doorways, self.exit_costs, clock)
        return dataclasses.replace(state, routes=routes)

    def _at_doors(self, demand: Array, stepping: Array) -> Array:
        passes = self.floor.mesh.passes
        return self.floor.for_each(lambda own: passes.cell.take(own) * self.doorways.face)(demand) * stepping

    def _free(self, moving: Array, ways: Ways, stepping: Array, seconds: Scalar) -> Cells:
        floor, mesh = self.floor, self.floor.mesh
        stride = floor.speed.free_speed * seconds * (1.0 if self.pace is None else self.pace)
        demand = floor.for_each(lambda own: own * stride)(moving)
        demand = demand if floor.streams is None else demand * floor.streams.speed_factors[:, None]
        onwards = added(floor.in_all(demand * way) * face for face, way in zip(mesh.faces, ways, strict=True))
        return onwards + mesh.passes.cell.sum(floor.in_all(self._at_doors(demand, stepping)))

    def moves(self, state: State, noticed: Cells | None) -> Moves:
        """Where people go in the next step."""
        floor, clock, has_begun = self.floor, at_least(self.clock(state.steps), 0.0), state.steps >= self.settling
        moving, waiting = state.density, state.waiting
        if waiting.size:
            waiting = jnp.where(has_begun, self.delays.waiting(clock, self.step, START_STEPS), 1)
            moving = moving + floor.by_stream((state.waiting - waiting)[:, None] * self.delayed, floor.late_crowds)
        density = computed_once(floor.in_all(moving) + self.standing(waiting))
        state, ways, stepping = self._steered(state, self.others * density, clock, noticed)
        opposition = floor.streams and Opposition.of(floor, moving, ways, self.stride)
        state = self._judged(state, self.others * density, opposition and opposition.steering, noticed)
        demand, intake = self.flow.demand_and_supply(self.others * density)
        seconds, supply = jnp.where(has_begun, self.step, 0), intake / self.flow.capacity
        load, demand = (
            demand / self.flow.capacity,
            demand / self.others * seconds * (1.0 if self.pace is None else self.pace),
        )
        if opposition is not None:
            demand = computed_once(demand / at_least(density, 1e-12))[None] * moving
            demand = demand * opposition.hindered(floor, load)
        elif waiting.size:
            demand = demand * (moving / at_least(density, 1e-12))
        demand = computed_once(demand)
        supply = computed_once(supply if self.walls.free is None else supply * self.walls.free)
        closed = None
        if len(floor.shuts):
            closed = jnp.max(floor.timetable.closed(clock, self.step)[:, None] * floor.shuts, axis=0)
        asked = self._at_doors(demand, stepping)
        sent = flux.between_cells(floor, demand, ways, supply, self.most)
        transfer = flux.through_doors(
            floor, self.doorways, sent, asked, supply, self.step, self.flow.capacity * self.step, closed
        )
        free = self.watcher and self._free(moving, ways, stepping, seconds)
        return Moves(dataclasses.replace(state, density=moving, waiting=waiting), transfer, supply, free)

    def _due(self, clock: Scalar) -> Float[Array, " entries"]:
        floor, blur = self.floor, START_STEPS * self.step
        flows = self.flow.capacity * floor.entry_widths * floor.speed_factors_by_part[len(floor.crowds) :]
        return jnp.stack(
            [due_by(inflow, clock, flow, blur) for inflow, flow in zip(floor.arrivals, flows, strict=True)]
        )

    def _able(self, people: Cells, steps: Scalar) -> Cells:
        """Without those whom the closures have trapped, once the last has closed."""
        if not len(self.floor.shuts):
            return people
        return jnp.where(self.floor.timetable.is_over(self.clock(steps)) & self.floor.is_lost, 0, people)

    def advance(self, state: State) -> State:
        """A step in which a hazard is noticed is taken both ways, and the two count by the seconds before and after.

        Blending only the ways would not do: half of a stream still fills a door.
        """
        usual, dangers = self._advance(state, self._noticed(state.steps)), self.floor.dangers
        if dangers is None or not dangers.are_avoided:
            return usual
        start, end = (at_least(self.clock(state.steps + k), 0.0) for k in (0, 1))
        is_due, seconds = dangers.noticed_between(start, end)

        def turned() -> State:
            noticed = self._noticed(state.steps + 1)
            new = self._advance(self._found_anew(state, noticed, start), noticed)
            both = jax.tree.map(lambda old, own: old + (own - old) * (seconds / self.step), usual, new)
            routes = new.routes and both.routes and dataclasses.replace(new.routes, toll=both.routes.toll)
            both = dataclasses.replace(both, to_door=new.to_door, routes=routes)
            return jax.tree.map(functools.partial(jnp.where, is_due), both, usual)

        # With a condition of its own for each of a batch, every step would be taken both ways.
        return jax.lax.cond(unvmap_any(is_due), jax.checkpoint(turned), lambda: usual)

    def _advance(self, state: State, noticed: Cells | None) -> State:
        floor, has_begun, clock = self.floor, state.steps >= self.settling, self.clock(state.steps + 1)
        (ready, transfer, supply, free), most = self.moves(state, noticed), self.flow.capacity * self.step
        gain, through = floor.for_each(functools.partial(flux.gained, floor, transfer))(transfer.sent, transfer.asked)
        entering, appeared, outside, held = None, state.appeared, 0.0, 0.0
        if floor.arrivals:
            entering = flux.admitted(floor, self.entries, self._due(clock) * has_begun, state.entered, supply, most)
            gain = gain + floor.by_stream(entering.coming, slice(len(floor.crowds), None))
            outside = jnp.sum(entering.outside)
        if floor.entrants is not None and appeared is not None:
            coming, held, appeared, unseen = flux.appearing(
                floor, floor.entrants.by(clock) * has_begun, appeared, supply, most
            )
            gain, outside = gain + coming, outside + unseen

        moving = ready.density + floor.for_each(lambda own: own * self.per_area)(gain)
        density, maps = floor.in_all(moving) + self.standing(ready.waiting), state.maps
        people = density * self.area
        remaining, able = (jnp.sum(each) + outside for each in (people, self._able(people, state.steps)))
        if maps is not None:
            maps = jnp.stack([maps[0] + (people + held) * (has_begun * self.step), jnp.maximum(maps[1], density)])
        following, seen = self.following, None
        if self.watcher is not None and free is not None:
            seen = self.watcher.advance(ready, Passing(transfer, supply, free, entering), density, clock)
        return dataclasses.replace(
            ready,
            density=moving,
            entered=state.entered if entering is None else entering.entered,
            appeared=appeared,
            through=state.through + floor.in_all(through),
            load=None if state.load is None else state.load + transfer.load,
            followed=following and following.advance(floor, state, ready, transfer, entering, self.area, self.per_area),
            seen=seen,
            steps=state.steps + 1,
            seconds=clock,
            remaining=remaining,
            mean_steps=state.mean_steps + has_begun * (state.remaining + remaining) / (2 * self.people),
            emptying=self.ending.advance(state.emptying, able, state.remaining - remaining, state.steps),
            maps=maps,
        )

    def is_running(self, state: State) -> Bool[Array, ""]:
        return self.ending.is_running(state.emptying)
