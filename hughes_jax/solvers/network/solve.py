"""A building's cells filled with its numbers, and the solve."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.model.building import Building
from hughes_jax.model.checked import Scalar
from hughes_jax.model.cost import ConstantCost
from hughes_jax.model.crowd import Arrivals
from hughes_jax.solvers.blending import SIGHT
from hughes_jax.solvers.cells import Cells, Flow, mean_over_cells, with_peaks
from hughes_jax.solvers.marching import march
from hughes_jax.solvers.method import Outflow, Run, status_of
from hughes_jax.solvers.network.choice import FAR, Arcs, Choice, Ways, widest_ways_out
from hughes_jax.solvers.network.delays import last_starts
from hughes_jax.solvers.network.ending import Ending
from hughes_jax.solvers.network.mesh import Mesh, mesh_of
from hughes_jax.solvers.network.stepper import BuildingStepper, State

COURANT = 0.95


class Occupancy(eqx.Module):
    """Every cell of a building at some times."""

    mesh: Mesh = eqx.field(static=True)
    times: Float[Array, " times"]
    density: Float[Array, "times cells"]
    waiting: Float[Array, "times cells"]
    """The part of the density that has yet to start moving."""
    outside: Float[Array, "times inflows"]
    """Those who have arrived and wait for room."""
    through: Float[Array, "times arcs"]
    """The people who have left each way by each end, less those who came in by it."""
    area: Cells
    cell_length: Cells
    critical_density: Scalar


def _stacked(inflows: tuple[Arrivals, ...]) -> Arrivals | None:
    size = max((inflow.times.size for inflow in inflows), default=0)

    def stack(*rows: Array) -> Array:
        return jnp.stack([jnp.pad(row, (0, size - row.size), "edge") for row in rows])

    return jax.tree.map(stack, *inflows) if inflows else None


def _initial_people(building: Building, mesh: Mesh, share: Ways) -> Cells:
    people = mesh.ways.take(building.head_counts[mesh.place] * share / mesh.counts)
    for place, crowd in zip(building.plan.crowded, building.crowds, strict=True):
        (length, width), first, count = building.sizes[place], mesh.first[place], mesh.counts[place]
        density = mean_over_cells(crowd.edges, crowd.density, length * np.linspace(0, 1, count + 1, dtype=people.dtype))
        people = people.at[first : first + count].set(density * (length * width / count))
    return people


def _door_flows(building: Building) -> Arcs:
    plan, doors = building.plan, building.doors
    flows = jnp.append(doors.specific_flow * (building.door_widths - 2 * doors.boundary_layer), FAR)
    is_open = np.array([plan.is_open(end) for end in range(2 * len(plan.ways))])
    return jnp.where(is_open, flows[np.array([door for way in plan.ways for door in way.doors])], 0)


def _prepared(building: Building, mesh: Mesh, people: Scalar) -> tuple[BuildingStepper, Cells, Cells, Scalar]:
    """The stepper; each cell's density and length; and roughly how long the evacuation takes."""
    flow, (length, width, share) = Flow.of(building.speed), building.way_sizes()
    is_stairs = np.array([way.is_stairs for way in building.plan.ways])
    factors = jnp.where(is_stairs[:, None], jnp.stack([building.stairs.up, building.stairs.down])[None], 1)
    # The step is numerics. If it followed one passage's length, that length would seem to matter everywhere.
    pace, cell = jnp.max(factors, axis=1), length / mesh.counts
    shortest = jax.lax.stop_gradient(jnp.min(jnp.where(mesh.is_short, jnp.inf, cell / pace)))
    cell = cell + jax.lax.stop_gradient(jnp.maximum(shortest * pace - cell, 0))
    step = COURANT * shortest / flow.fastest_wave()[0]
    area, is_cell = mesh.ways.take(cell * width), mesh.way >= 0
    per_area = jnp.where(is_cell, 1 / jnp.where(is_cell, area, 1), 0)
    density = _initial_people(building, mesh, share) * per_area

    carrying, doors = (width[:, None] * factors).ravel(), _door_flows(building)
    passing = carrying * flow.capacity
    widest = widest_ways_out(mesh, passing, doors)

    def by_cell(values: Arcs) -> Float[Array, "2 cells"]:
        return jnp.stack([mesh.ways.take(values[side::2]) for side in (0, 1)])

    choice = None
    if building.has_choice:
        price = building.routing.queueing * building.speed.free_speed * jnp.repeat(cell * width, 2) / widest
        walking = (length / mesh.counts)[:, None] / factors
        assert building.routing.spread is not None
        choice = Choice(mesh, by_cell(walking.ravel()), by_cell(price), building.routing.spread)
    entering = jnp.minimum(passing, mesh.reverse.take(doors))
    stepper = BuildingStepper(
        mesh=mesh,
        laws=building,
        flow=flow,
        step=step,
        ending=Ending.of(people),
        choice=choice,
        area=area,
        per_area=per_area,
        carrying=by_cell(carrying * step),
        entry_carrying=mesh.reverse.take(carrying * step),
        doors=doors * step,
        delayed=jnp.where(mesh.delays.index >= 0, density, 0),
        last_starts=last_starts(building),
        arrivals=_stacked(building.inflows),
        most_arriving=step * jnp.sum(mesh.onward.take(entering), axis=0)[doors.size :],
    )
    late = 3 * jnp.max(building.delays, initial=0.0)
    late += 0 if stepper.arrivals is None else jnp.max(stepper.arrivals.times)
    queueing = 1.5 * people / jnp.sum(jnp.where(mesh.exits.index >= 0, widest, 0))
    return stepper, density, mesh.ways.take(cell), late + queueing + mesh.longest_route * step


def solve_building(
    building: Building, cells: int, step_limit: int, times: Float[Array, " times"] | None, forward_only: bool
) -> Run:
    """Run until the building is empty."""
    sees_crowds = building.has_choice and not isinstance(building.cost, ConstantCost)
    mesh, people = mesh_of(building.plan, cells, SIGHT if sees_crowds else 0), building.people
    one_peak = Flow.of(building.speed).fastest_wave()[1]
    # Endless levels end the loop at once, where a building that is out of range might never empty.
    some = jnp.where(building.is_valid() & one_peak, jnp.where(people > 0, people, 1), jnp.inf)
    stepper, density, cell_length, expected = _prepared(building, mesh, some)
    zero, entered, through = (
        jnp.zeros(size, building.dtype) for size in ((), len(building.arrivals), stepper.doors.size)
    )
    ahead = entered[:0] if stepper.choice is None else stepper.choice.first_costs(building, density)
    passing = through if any(law == "fixed" for _, law in building.plan.delayed) else through[:0]
    start = State(density, zero, entered, through, ahead, passing, people, zero, stepper.ending.start(people))
    states, at = march(stepper, start, expected, step_limit, times, forward_only)

    def occupancy(states: State) -> Occupancy:
        waiting, outside = 0 * states.density, states.entered
        if building.plan.delayed:
            waiting = jnp.minimum(jax.vmap(stepper.waiting_density)(states.clock), states.density)
        if (arrivals := stepper.arrivals) is not None:
            outside = jax.vmap(lambda t: jax.vmap(Arrivals.by, (0, None))(arrivals, t))(states.clock) - states.entered
        return Occupancy(
            mesh,
            states.clock,
            states.density,
            waiting,
            outside,
            states.through,
            stepper.area,
            cell_length,
            stepper.flow.peak,
        )

    end = jax.tree.map(lambda leaf: leaf[-1], states)
    out = jax.vmap(mesh.exits.sum)(states.through).T
    blur = stepper.step * (3 + math.sqrt((1 - COURANT) * mesh.longest_route + max(mesh.routes.hops) / 2))
    last = stepper.ending.time(end.emptying, blur)
    total = jnp.where(people > 0, jnp.sum(out[:, -1]), 1)
    knots = jnp.broadcast_to(jnp.minimum(states.clock, last), out.shape)
    outflow = Outflow(knots, out * (people / total), last, end.person_seconds / total)
    status = status_of(~stepper.is_running(end), jnp.isfinite(end.remaining + stepper.step))
    snapshots = None if at is None else eqx.tree_at(lambda o: o.times, occupancy(at), times)
    return Run(with_peaks(status, one_peak), outflow, snapshots, history=occupancy(states))
