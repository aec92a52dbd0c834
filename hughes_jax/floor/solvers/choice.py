"""Which door people head for, by the way to it, the wait at it and the cost beyond; and in which direction that is."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.floor.arrays import FAR, FloorArrays
from hughes_jax.floor.cells import BySlot
from hughes_jax.floor.slots import Fields
from hughes_jax.floor.solvers.doors import Doorways
from hughes_jax.floor.solvers.known import ExitCosts
from hughes_jax.floor.solvers.potential import RIDGE, settled
from hughes_jax.floor.solvers.state import Routes, State, Ways, added
from hughes_jax.numerics.autodiff import computed_once, held_for_derivative
from hughes_jax.numerics.closing import Times
from hughes_jax.numerics.flow import Cells
from hughes_jax.tracing.checked import Scalar
from hughes_jax.tracing.kernels import at_least, at_most

BLUR = 0.5
"""The metres of cost over which people part for two doors, where they count the wait."""
Shares = Float[Array, "*streams cells_and_slots"]


def first_routes(floor: FloorArrays, doorways: Doorways) -> Routes | None:
    is_way, flow = floor.mesh.rooms.gate.index >= 0, floor.mesh.rooms.gate.take(doorways.flows)
    beyond = jnp.where(is_way, 0 * flow, FAR)
    beyond = beyond if floor.streams is None else jnp.stack([beyond] * floor.streams.speed_factors.size)
    later = beyond if len(floor.shuts) else None
    return Routes(0 * flow, beyond, jnp.where(is_way, flow, 1), later) if len(flow) > 1 else None


def _beyond(floor: FloorArrays, doorways: Doorways, to_door: Fields, costs: BySlot) -> BySlot:
    """After one round of Bellman's equation. Going straight back never counts."""
    rooms, passes, is_way = floor.mesh.rooms, floor.mesh.passes, floor.mesh.rooms.gate.index >= 0
    across = jax.vmap(passes.gate.sum)(doorways.weight[None] * floor.mesh.slots.at_doors.take(to_door))
    onward = jnp.where(rooms.is_own_slot, FAR, across + jax.vmap(rooms.of_gate.take)(costs))
    return jnp.where(is_way, rooms.gate.take(passes.back.take(at_most(functools.reduce(at_most, onward), FAR))), FAR)


def _flow(floor: FloorArrays, doorways: Doorways, before: BySlot) -> BySlot:
    """The same for `flow`."""
    rooms, passes, is_way = floor.mesh.rooms, floor.mesh.passes, floor.mesh.rooms.gate.index >= 0
    flows = jnp.where(rooms.is_own_slot, 0, jax.vmap(rooms.of_gate.take)(jnp.where(is_way, before, 0)))
    later = rooms.gate.take(passes.back.take(added(flows)))
    own = rooms.gate.take(doorways.flows)
    return jnp.where(is_way, jnp.where((later > 0) & (later < own), later, own), 1)


def _closure_costs(floor: FloorArrays, metres: Times) -> BySlot:
    """What all exits cost alike is left out, or people would go round in circles rather than wait."""
    costs, exits = jnp.sum(metres[:, None] * floor.shuts, axis=0), len(floor.exits)
    common = jnp.min(jnp.where(floor.doorways.is_shut, FAR, costs)[:exits])
    by_gate, flights = (
        floor.mesh.passes.door.take(jnp.concatenate([costs[:exits] - common, costs[exits:]])),
        floor.mesh.flights,
    )
    return floor.mesh.rooms.gate.take(by_gate if flights is None else jnp.where(flights.is_leaving, 0, by_gate))


def _tolls(floor: FloorArrays, routes: Routes, share: Shares, people: Shares, blur: Scalar) -> BySlot:
    """After one damped Newton step towards the price of those who head for each door. Slow people count for more."""
    wavering = people * (1 - share)
    if floor.streams is not None:
        factors = jnp.asarray(floor.streams.speed_factors)[:, None]
        people, wavering = added(people / at_most(factors, 1.0)), added(wavering * at_least(factors, 1.0))
    rooms, price = floor.mesh.rooms, floor.routing.price_of_waiting(floor.speed) / routes.flow
    summed = functools.partial(rooms.summed, floor.mesh.slots)
    miss, flows = price * summed(people) - routes.toll, jnp.where(rooms.gate.index >= 0, routes.flow, 0)
    # What all tolls of a room miss alike changes nobody's choice in it, and is made up at once.
    common = (added(flows * miss) / at_least(added(flows), 1e-12))[None]
    # The slope only sets the pace. Its own derivative would grow without bound while a whole room changes its mind.
    slope = jax.lax.stop_gradient(2 + 2 * price * summed(wavering) / blur)
    return routes.toll + common + jnp.clip((miss - common) / slope, -4 * blur, 4 * blur)


def _shares(floor: FloorArrays, to_door: Fields, costs: BySlot, blur: Scalar | Fields) -> Fields:
    slots = floor.mesh.slots
    whole = to_door + floor.mesh.rooms.in_cells(slots, computed_once(costs), FAR)
    odds = computed_once(jnp.exp((slots.each(slots.reduced(jax.lax.stop_gradient(whole), at_most)) - whole) / blur))
    return odds / slots.each(slots.reduced(odds))


def _own_costs(floor: FloorArrays, routes: Routes, exit_costs: ExitCosts | None, metres: Times | None) -> Array:
    """Of each way out itself, with the `metres` of the closures. Slow people walk fewer in the time that they wait."""
    costs = routes.toll if floor.streams is None else routes.toll[None] * floor.streams.speed_factors[:, None, None]
    costs = costs if exit_costs is None else costs + exit_costs.during(metres)
    return costs if metres is None else floor.for_each(lambda own: own + _closure_costs(floor, metres))(costs)


def _ahead(floor: FloorArrays, doorways: Doorways, to_door: Fields, costs: Array) -> Array:
    return floor.for_each(lambda own: _beyond(floor, doorways, to_door, own))(costs)


def routes_anew(
    floor: FloorArrays, state: State, doorways: Doorways, exit_costs: ExitCosts | None, clock: Scalar
) -> Routes | None:
    """With the costs beyond all doors as `state.to_door` has them now. Step by step, they would pass one door each."""
    if (routes := state.routes) is None or not floor.has_openings:
        return routes

    def by(metres: Times | None) -> Array:
        own = _own_costs(floor, routes, exit_costs, metres)
        return settled(lambda beyond: _ahead(floor, doorways, state.to_door, beyond + own), routes.beyond)

    if routes.beyond_later is None:
        return dataclasses.replace(routes, beyond=by(None))
    before, after, _ = floor.timetable.turning(clock)
    return dataclasses.replace(routes, beyond=by(before), beyond_later=by(after))


def door_shares(
    floor: FloorArrays,
    state: State,
    doorways: Doorways,
    exit_costs: ExitCosts | None,
    clock: Scalar,
    area: Cells,
    noticed: Cells | None,
) -> tuple[Shares, Routes | None]:
    """The share of each cell that heads for each way out of its room, and the routes for the next step."""
    if (routes := state.routes) is None:
        return jnp.ones_like(state.to_door, shape=(*state.density.shape[:-1], state.to_door.size)), None
    blur = jnp.hypot(BLUR * jnp.minimum(floor.routing.queueing, 1), floor.mesh.size / 2)
    # In a place that they avoid, people would otherwise part at one cell's edge, and a whole cell would turn at once.
    local = blur if noticed is None else floor.mesh.slots.each(computed_once(blur + noticed * floor.mesh.size / 2))

    def by(beyond: Array, metres: Times | None) -> tuple[Shares, Array]:
        costs = beyond + _own_costs(floor, routes, exit_costs, metres)
        ahead = _ahead(floor, doorways, state.to_door, costs) if floor.has_openings else beyond
        return floor.for_each(lambda own: _shares(floor, state.to_door, own, local))(costs), ahead

    if (later := routes.beyond_later) is None:
        share, beyond = by(routes.beyond, None)
    else:
        before, after, turned = floor.timetable.turning(clock)
        (share, beyond), (other, later) = by(routes.beyond, before), by(later, after)
        share = share + (other - share) * turned
    people = share * floor.for_each(lambda density: floor.mesh.slots.each(density * area))(state.density)
    flow = _flow(floor, doorways, routes.flow) if floor.has_openings else routes.flow
    return share, Routes(_tolls(floor, routes, share, people, blur), beyond, flow, later)


def directions(floor: FloorArrays, state: State, walking: Fields) -> Ways:
    """The share of each cell that heads each way, of those who are `walking` to each door."""
    slots = floor.mesh.slots
    felt = computed_once(state.to_door + slots.each(state.pressure))
    drops = [held_for_derivative(at_least(felt - there, 0.0)) for there in slots.neighbours.around(felt, 2 * FAR)]
    steep = (drops[0] + drops[1]) ** 2 + (drops[2] + drops[3]) ** 2 + (RIDGE * floor.mesh.size) ** 2
    weights = computed_once(walking * held_for_derivative(jax.lax.rsqrt(steep)))
    return [slots.reduced(weights * drop) for drop in drops]
