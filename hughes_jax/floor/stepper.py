"""One time step of a floor: what people feel, the cost to each exit, their choice among the exits, and their walk."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.core.checked import Scalar
from hughes_jax.core.kernels import at_least
from hughes_jax.floor.links import Links
from hughes_jax.floor.model import Floor
from hughes_jax.numerics.arriving import due_by
from hughes_jax.numerics.autodiff import computed_once
from hughes_jax.numerics.delays import Delays
from hughes_jax.numerics.ending import Emptying, Ending
from hughes_jax.numerics.flow import Cells, Flow
from hughes_jax.numerics.marching import Stepper

FAR = 1e6
BLUR = 0.5
"""The metres of cost over which people part for two exits, where they count the wait."""
RIDGE = 0.05
"""Directions are blurred where the cost drops by less than this share of a cell's own."""
CRAWL = 0.1
"""People who judge over time and space take even a standstill to move at this share of the free speed."""
REACTION = 0.5
"""The seconds that a step aside takes. At once, it would be unstable on fine cells."""
ROUNDS = {True: 3, False: 24}
"""Of the cost to safety in each step, for people with a memory and without.

A round carries a change one cell. With fewer, a growing queue raises the cost faster, and people walk away from it.
"""
START_STEPS = 4
"""A group with a fixed delay, or a stream of arrivals, sets in over this many steps."""
PILLAR_COST = 30.0
CLOSING_SECONDS, CLOSED_COST = 2.0, 1e4
TURNING_STEPS = 8
"""People turn from a shut door over this many steps. In one, that would have no derivative by the closure's time."""
Fields = Float[Array, "exits cells"]
Ways = list[Cells]
Doorways = Float[Array, " doors"]


class State(eqx.Module):
    density: Cells
    """Of those who have started."""
    felt: Cells
    """The cost of a metre, as people judge it."""
    pressure: Cells
    """The metres of detour that people accept to keep out of each cell."""
    to_exit: Fields
    tolls: Float[Array, " exits"]
    waiting: Float[Array, " delays"]
    entered: Float[Array, " entries"]
    appeared: Float[Array, " touched"] | None
    through: Doorways
    steps: Scalar
    seconds: Scalar
    remaining: Scalar
    mean_steps: Scalar
    emptying: Emptying
    maps: Float[Array, "2 cells"] | None
    """The sum of the density over the steps, and its peak."""


class Moves(NamedTuple):
    ready: State
    """With those who now start, the costs as they are now judged, and the counts after the step."""
    sent: Ways
    leaving: Cells
    room: Cells
    """The share of its greatest inflow that each cell takes."""


class Closed(NamedTuple):
    """Of each door, in one step."""

    flow: Doorways
    """The share of its flow that is lost."""
    given_up: Doorways
    """From 0 to 1 over `TURNING_STEPS`, centred on when it has shut, and on to 2."""


class FloorStepper(Stepper[State]):
    """Flows are densities a step. For the first `settling` steps nobody moves, while the costs find their way."""

    links: Links = eqx.field(static=True)
    floor: Floor
    flow: Flow
    step: Scalar
    settling: int = eqx.field(static=True)
    people: Scalar
    ending: Ending
    by_walls: Cells
    """The cost that walls and pillars add for someone alone."""
    free: Cells | None
    """The share of each cell that no pillar covers."""
    at_door: Cells
    """The share of each cell that can step through its door,"""
    to_door: Cells
    """and how many metres that is."""
    capacities: Doorways
    """In people a second."""
    closing_times: Doorways | None
    is_lost: Bool[Array, " cells"] | None
    """Where there is no way out once all have closed."""
    delayed: Float[Array, "delays cells"]
    delays: Delays
    entries: Float[Array, "entries cells"]

    def clock(self, steps: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return (steps - self.settling) * self.step

    def standing(self, waiting: Float[Array, " delays"]) -> Cells | float:
        """The density of those who have yet to start."""
        return jnp.sum(waiting[:, None] * self.delayed, axis=0) if waiting.size else 0.0

    def _felt(self, before: Cells, density: Cells) -> Cells:
        """memory × d(felt)/dt = cost - felt + sight² × its Laplacian. Where a step would overshoot, it is shortened."""
        routing: Any = self.floor.routing
        cost, crawl = self.floor.cost_per_metre(density), CRAWL * jnp.minimum(routing.memory + routing.sight, 1)
        cost = cost * (1 + crawl) / (1 + crawl * cost)
        spread = (routing.sight / self.links.size) ** 2
        around = _added(self.links.around(before)) - 4 * before
        return computed_once(
            before + (cost - before + spread * around) / jnp.maximum(routing.memory / self.step, 1 + 5 * spread)
        )

    def _pressure(self, before: Cells, density: Cells) -> Cells:
        """People judge their route over `sight`, and step round whatever is denser on a smaller scale.

        Otherwise a stream would round a corner in one lane of cells, and pass the fewer the finer they are.
        It levels off in a queue, which it would make unstable.
        """
        routing: Any = self.floor.routing
        pressure = routing.sight * density * jax.lax.rsqrt(self.flow.peak**2 + density**2)
        return computed_once(before + (pressure - before) * (self.step / (self.step + REACTION)))

    def _with_walls(self, felt: Cells) -> Cells:
        """A thin stream keeps off walls. A dense one cannot, or a corridor would lose a quarter of its flow."""
        cost = felt + self.by_walls / at_least(felt, 1.0) ** 2
        return cost if self.free is None else cost + PILLAR_COST * (1 - self.free) ** 3

    def _closed(self, steps: Scalar) -> Closed | None:
        if self.closing_times is None:
            return None
        span = jnp.maximum(jnp.minimum(2 * self.closing_times, CLOSING_SECONDS), self.step)
        share = (self.clock(steps) + self.step / 2 - self.closing_times) / span + 0.5
        share = jnp.where(self.closing_times <= 0, FAR, share)
        given_up = (share - 1) * span / (TURNING_STEPS * self.step) + 0.5
        return Closed(_least(at_least(share, 0.0), 1), _least(at_least(given_up, 0.0), 2))

    def _each(self, values: Cells) -> Fields:
        """The same for each exit. The derivative of a broadcast would be a slow sum, as in `_added`."""
        return jnp.stack([values] * len(self.links.exit_of))

    def _through_door(self, to_exit: Fields, cost: Cells, closed: Closed | None) -> tuple[Fields, Fields]:
        """The cost to each exit by way of a cell's own door, and the share of the cell that goes that way."""
        links, is_near, near = self.links, self.at_door > 0, cost * self.to_door
        by_door, at_door = jnp.where(links.exit_of & is_near[None], self._each(near), FAR), self._each(self.at_door)
        share = jnp.where(links.exit_of, at_door, 0)
        if links.partners is None:
            return by_door, share
        crossing = self._each(near + links.partners.take(near) + RIDGE * links.size)
        beyond, is_way = jax.vmap(links.partners.take)(to_exit), is_near & (links.partners.index >= 0)
        if closed is not None:
            # Before a shut door the cost rises by a cell's own in each round. This brings it up to that pace.
            given_up = links.doors.take(closed.given_up)
            beyond = beyond + self._each(
                given_up**2 * cost * (TURNING_STEPS / 2 * ROUNDS[self.floor.has_memory] * links.size)
            )
            is_way = is_way & (given_up < 2)
        is_best = jnp.clip(3 * (to_exit - beyond) / crossing - 1.5, 0, 1)
        return jnp.where(is_way[None], beyond + crossing, by_door), jnp.where(is_way[None], at_door * is_best, share)

    def _renewed(self, around: list[Fields], by_door: Fields, cost: Cells) -> Fields:
        """One round of the upwind eikonal update. It forgets the old cost, so that costs can rise."""
        first, second = (_least(around[k], around[k + 1]) for k in (0, 2))
        own = self._each(cost * self.links.size)
        apart = _least(jnp.abs(first - second), own)
        return _least(_least(first, second) + (apart + jnp.sqrt(2 * own**2 - apart**2)) / 2, by_door)

    def _logit(self, costs: Fields, blur: Scalar) -> Fields:
        odds = computed_once(jnp.exp((jax.lax.stop_gradient(functools.reduce(_least, costs))[None] - costs) / blur))
        return odds / self._each(_added(odds))

    def _choice(self, state: State, closed: Closed | None) -> tuple[Fields | float, Float[Array, " exits"]]:
        """The share of each cell that heads for each exit, and the tolls after one damped Newton step."""
        exits, size = state.tolls.size, self.links.size
        if exits == 1:
            return 1.0, state.tolls
        queueing = self.floor.routing.queueing
        blur = jnp.hypot(BLUR * jnp.minimum(queueing, 1), size / 2)
        if closed is None:
            share = self._logit(state.to_exit + state.tolls[:, None], blur)
        else:
            given_up = closed.given_up[:exits]
            before, after = (
                self._logit(state.to_exit + (state.tolls + jnp.where(is_shut, CLOSED_COST, 0))[:, None], blur)
                for is_shut in (given_up >= 1, given_up > 0)
            )
            share = before + jnp.max(jnp.where(given_up < 1, given_up, 0)) * (after - before)
        people, flows = share * self._each(state.density * size**2), self.capacities[:exits]
        price = queueing * self.floor.speed.free_speed / flows
        miss = price * jnp.sum(people, axis=1) - state.tolls
        # What all tolls miss alike changes nobody's choice, and is made up at once.
        common = jnp.sum(flows * miss) / jnp.sum(flows)
        # The slope only sets the pace. Its own derivative would grow without bound while a whole room changes its mind.
        slope = jax.lax.stop_gradient(2 + 2 * price * jnp.sum(people * (1 - share), axis=1) / blur)
        change = (miss - common) / slope
        return share, state.tolls + common + jnp.clip(change, -4 * blur, 4 * blur)

    def _directions(self, state: State, closed: Closed | None, cost: Cells) -> tuple[Ways, Cells, Fields, Array]:
        """The share of each cell that heads each way, and that for its door; the new costs; and the new tolls."""
        around = self.links.around(state.to_exit, FAR)
        by_door, through = self._through_door(state.to_exit, cost, closed)
        share, tolls = self._choice(state, closed)
        aside = [self._each(state.pressure - there) for there in self.links.around(state.pressure)]
        drops = [at_least(state.to_exit - there + more, 0.0) for there, more in zip(around, aside, strict=True)]
        steep = (drops[0] + drops[1]) ** 2 + (drops[2] + drops[3]) ** 2 + (RIDGE * self.links.size) ** 2
        weights = computed_once(share * (1 - through) * jax.lax.rsqrt(steep))
        ways = [_added(weights * drop) for drop in drops]
        to_exit = self._renewed(around, by_door, cost)
        again = jax.checkpoint(lambda _, old: self._renewed(self.links.around(old, FAR), by_door, cost))
        to_exit = jax.lax.fori_loop(1, ROUNDS[self.floor.has_memory], again, to_exit)
        return ways, _added(share * through), to_exit, tolls

    def _admitted(self, state: State, room: Cells) -> tuple[Cells | float, Float[Array, " entries"], Scalar | float]:
        """The density that comes in, all who have entered, and those who have yet to."""
        if not self.floor.arrivals:
            return 0.0, state.entered, 0.0
        size, clock = self.links.size, self.clock(state.steps + 1)
        widths = np.array([line.length for _, line in self.floor.layout.entries], room.dtype)
        entries, blur = zip(self.floor.arrivals, widths, strict=True), START_STEPS * self.step
        due = jnp.stack([due_by(inflow, clock, self.flow.capacity * width, blur) for inflow, width in entries])
        due = due * (state.steps >= self.settling)
        places = self.entries * (room * self.flow.capacity * self.step)[None] * widths[:, None]
        most = jnp.sum(places, axis=1)
        coming = _least(due - state.entered, most)
        in_all = jnp.stack([inflow.people[-1] for inflow in self.floor.arrivals])
        outside = in_all - state.entered - coming
        outside = jnp.sum(jnp.where(outside > 30 * jnp.finfo(room.dtype).eps * in_all, outside, 0))
        return (
            jnp.sum(places * (coming / at_least(most, 1e-12))[:, None], axis=0) / size**2,
            state.entered + coming,
            outside,
        )

    def _appearing(self, state: State, room: Cells) -> tuple[Cells | float, Cells | float, Any, Scalar | float]:
        """The density that appears, and that which is due but has no room; all who have appeared; and the rest."""
        spots, entrants, size = self.links.spots, self.floor.entrants, self.links.size
        if spots is None or entrants is None or state.appeared is None:
            return 0.0, 0.0, None, 0.0
        due = entrants.by(self.clock(state.steps + 1)) * (state.steps >= self.settling)
        pressing = spots.spread(due) - state.appeared
        coming = _least(pressing, spots.touched.take(room) * (self.flow.capacity * self.step * size))
        held = pressing - coming
        on_cells = [spots.touched.sum(people) / size**2 for people in (coming, held)]
        return on_cells[0], on_cells[1], state.appeared + coming, jnp.sum(entrants.heads - due) + jnp.sum(held)

    def _sent(self, demand: Cells, moving: Cells, ways: Ways, room: Cells, rate: Scalar) -> Ways:
        """A lane that is wider than its cells passes more, but nobody in it walks above the free speed."""
        free, most, sent = moving * (rate * self.floor.speed.free_speed), self.flow.capacity * rate, []
        for face, way, ahead in zip(
            self.links.faces.astype(room.dtype), ways, self.links.around(room, 0.0), strict=True
        ):
            sent.append(computed_once(_least(_least(demand * np.maximum(face, 1), free) * way * ahead, face * most)))
        return sent

    def _leaving(self, asked: Cells, room: Cells, closed: Closed | None) -> tuple[Cells, Doorways]:
        """What each cell sends through its door, and the people who pass each."""
        links = self.links
        if links.partners is not None:
            asked = asked * jnp.where(links.partners.index >= 0, links.partners.take(room), 1)
        wanted = links.doors.sum(asked) * links.size**2
        most = self.capacities * self.step * (1.0 if closed is None else 1 - closed.flow)
        passed = jnp.where(wanted > most, most / jnp.where(wanted > most, wanted, 1), 1)
        return computed_once(asked * links.doors.take(passed)), wanted * passed

    def moves(self, state: State) -> Moves:
        """Where people go in the next step."""
        has_begun, waiting = state.steps >= self.settling, state.waiting
        if waiting.size:
            waiting = jnp.where(
                has_begun, self.delays.waiting(at_least(self.clock(state.steps), 0.0), self.step, START_STEPS), 1
            )
        moving = state.density + self.standing(state.waiting - waiting)
        density, closed = computed_once(moving + self.standing(waiting)), self._closed(state.steps)
        # A pressure that was one step old would drive the stream into stripes.
        state = dataclasses.replace(
            state, felt=self._felt(state.felt, density), pressure=self._pressure(state.pressure, density)
        )
        ways, for_door, to_exit, tolls = self._directions(state, closed, self._with_walls(state.felt))

        demand, supply = self.flow.demand_and_supply(density)
        demand = demand * moving / at_least(density, 1e-12) if waiting.size else demand
        rate, room = jnp.where(has_begun, self.step / self.links.size, 0), supply / self.flow.capacity
        demand, room = computed_once(demand * rate), computed_once(room if self.free is None else room * self.free)
        leaving, through = self._leaving(demand * for_door, room, closed)
        through = state.through + through
        ready = dataclasses.replace(
            state, density=moving, waiting=waiting, to_exit=to_exit, tolls=tolls, through=through
        )
        return Moves(ready, self._sent(demand, moving, ways, room, rate), leaving, room)

    def _able(self, density: Cells, steps: Scalar) -> Cells:
        """Without those whom the closures have trapped, once the last has closed."""
        if self.is_lost is None or self.closing_times is None:
            return density
        last = jnp.max(jnp.where(self.closing_times < FAR, self.closing_times, 0))
        return jnp.where((self.clock(steps) > last + CLOSING_SECONDS) & self.is_lost, 0, density)

    def advance(self, state: State) -> State:
        links, area, has_begun = self.links, self.links.size**2, state.steps >= self.settling
        ready, sent, leaving, room = self.moves(state)
        coming, entered, outside = self._admitted(state, room)
        appearing, held, appeared, unseen = self._appearing(state, room)
        moving = ready.density - _added(sent) + _added(links.received(sent)) - leaving + coming + appearing
        moving = moving if links.partners is None else moving + links.partners.sum(leaving)

        density, maps = moving + self.standing(ready.waiting), state.maps
        remaining, able = (
            jnp.sum(each) * area + outside + unseen for each in (density, self._able(density, state.steps))
        )
        if maps is not None:
            maps = jnp.stack([maps[0] + (density + held) * has_begun, jnp.maximum(maps[1], density)])
        return dataclasses.replace(
            ready,
            density=moving,
            entered=entered,
            appeared=appeared,
            steps=state.steps + 1,
            seconds=self.clock(state.steps + 1),
            remaining=remaining,
            mean_steps=state.mean_steps + has_begun * (state.remaining + remaining) / (2 * self.people),
            emptying=self.ending.advance(state.emptying, able, state.remaining - remaining, state.steps),
            maps=maps,
        )

    def is_running(self, state: State) -> Bool[Array, ""]:
        return self.ending.is_running(state.emptying)


def _added(rows: Iterable[Cells]) -> Cells:
    """As a sum over the first axis, which XLA would not vectorise on a CPU."""
    return functools.reduce(jnp.add, rows)


def _least(first: Any, second: Any) -> Array:
    """As `minimum`, whose derivative costs twice as much for sharing out a tie."""
    return jnp.where(first > second, second, first)
