"""A floor's cells filled with its numbers, and the solve."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax import limits
from hughes_jax.core.distributions import SEED
from hughes_jax.core.kernels import at_least
from hughes_jax.core.method import Grid
from hughes_jax.core.solution import Outflow, Run, balanced
from hughes_jax.core.status import Status, status_of
from hughes_jax.core.work import is_hopeless
from hughes_jax.floor.links import Links
from hughes_jax.floor.mesh import REACH, Mesh
from hughes_jax.floor.model import Floor
from hughes_jax.floor.progress import Progress
from hughes_jax.floor.stepper import FAR, ROUNDS, FloorStepper, State
from hughes_jax.numerics.blending import blend
from hughes_jax.numerics.delays import Delays
from hughes_jax.numerics.ending import Ending
from hughes_jax.numerics.flow import Cells, Flow, with_peaks
from hughes_jax.numerics.marching import march

COURANT = 0.68
"""A cell sends both ways at once, so this must stay below the root of a half."""
WALL_REACH = 0.3
"""The metres over which the cost of a wall fades."""
JAMB = 0.3
"""Metres beside a door from which people can step through it. If that shrank with the cells, so would its flow."""
SPANS = (96, 32)
"""A floor's states are large, so a reverse pass keeps few."""
PATIENCE = 30
"""A run may take this many times as long as expected."""


class Frames(eqx.Module):
    """The density of every cell at some times."""

    times: Float[Array, " times"]
    density: Float[Array, "times cells"]


class Snapshots(Frames):
    person_seconds: Float[Array, "times cells"]
    """Spent in each cell until then."""


def capacities(floor: Floor) -> tuple[Float[Array, " doors"], Float[Array, " doors"]]:
    """Each door's width, and the people a second that it passes at most."""
    layout, zero = floor.layout, 0 * floor.doors.specific_flow
    widths = jnp.stack(
        [floor.numbers[f"{d.dotted}.width"] if d.is_line else zero + layout.front(d) for d in layout.doors]
    )
    capped = floor.doors.specific_flow * (widths - 2 * floor.doors.boundary_layer)
    most = floor.speed.capacity() * widths
    # At a tie, as in IMO's values, it is the door's own flow that counts.
    return widths, jnp.where(
        np.array([door.is_open for door in layout.doors]) | (most * (1 + 1e-6) < capped), most, capped
    )


def _at_doors(floor: Floor, links: Links, widths: Float[Array, " doors"]) -> tuple[Cells, Cells]:
    """The share of each cell that can step through its door, and the distance. Together they span the door."""
    mesh, size, dtype = links.mesh, links.size, widths.dtype
    shifts = jnp.stack([floor.numbers.get(f"{door.dotted}.shift", 0 * widths[0]) for door in floor.layout.doors])
    aside = at_least(jnp.abs(mesh.along.astype(dtype) - links.doors.take(shifts)) - links.doors.take(widths) / 2, 0.0)
    beside = aside * (min(size / JAMB, 1) if floor.has_memory else 1)
    beyond = jnp.sqrt(beside**2 + (mesh.beyond**2 + (size / 100) ** 2).astype(dtype))
    across = jnp.sqrt(aside**2 + (mesh.across**2 + (size / 100) ** 2).astype(dtype))
    share = jnp.where(mesh.door >= 0, jnp.clip(REACH - beyond / size, 0, 1), 0)
    for side in (mesh.across > 0, mesh.across <= 0):
        gain = (widths + size) / at_least(links.doors.sum(share * side) * size, size / 10)
        share = jnp.where(side, jnp.minimum(share * links.doors.take(at_least(gain, 1.0)), 1), share)
    return share, across


def _pillars(floor: Floor, mesh: Mesh) -> tuple[Cells | None, Cells]:
    """The share of each cell that is free, and the cost that walls and pillars add to it."""
    free, to_wall, origin = None, jnp.asarray(mesh.to_wall, floor.dtype), mesh.xy[0]
    for name in floor.layout.pillars:
        x, y, radius = (floor.numbers[f"obstacles.{name}.{key}"] for key in ("x", "y", "radius"))
        offsets = (mesh.xy - origin).astype(floor.dtype) - (jnp.stack([x, y]) - origin.astype(floor.dtype))[None]
        gap = jnp.sqrt(jnp.sum(offsets**2, axis=1) + 1e-6) - radius
        free = blend(gap / mesh.size) * (1.0 if free is None else free)
        to_wall = jnp.minimum(to_wall, at_least(gap, 0.0))
    assert floor.routing.walls is not None
    return free, floor.routing.walls * jnp.exp(-to_wall / WALL_REACH)


def _delays(floor: Floor) -> Delays:
    late = [(name, law) for name, _, law in floor.layout.groups if law]

    def each(key: str, otherwise: float) -> Array:
        return jnp.array([floor.numbers.get(f"crowds.{name}.{key}", otherwise) for name, _ in late], floor.dtype)

    values = jnp.array([floor.delay_of(*group) for group in late], floor.dtype).reshape(-1, 2)
    terms = (each("delay.after", 0.0), each("delay.at_most", 1e9))
    return Delays.of(tuple(law for _, law in late), values, each("people", 0.0), terms, floor.numbers.get(SEED))


def _closing(floor: Floor, mesh: Mesh) -> tuple[Any, Any]:
    """When each door closes, and the cells that have no way out in the end."""
    if not floor.closures:
        return None, None
    times = [
        jnp.where(np.isin(np.arange(len(floor.layout.doors)), own), floor.numbers[f"closures.{name}.at"], FAR)
        for name, own in floor.closures
    ]
    return jnp.min(jnp.stack(times), axis=0), jnp.asarray(
        np.isinf(mesh.hops([k for _, own in floor.closures for k in own]))
    )


def prepared(floor: Floor, grid: Grid, has_maps: bool) -> tuple[FloorStepper, State, Bool[Array, ""]]:
    links, flow, dtype, groups = Links(floor.layout, grid.cells), Flow.of(floor.speed), floor.dtype, floor.layout.groups
    fastest, one_peak = flow.fastest_wave()
    widths, flows = capacities(floor)
    free, by_walls = _pillars(floor, links.mesh)
    shares = jnp.asarray(links.mesh.shares[0], dtype)
    if free is not None:
        shares = shares * free[None] / jnp.sum(shares * free[None], axis=1, keepdims=True)
    heads = jnp.array([floor.numbers[f"crowds.{name}.people"] for name, _, _ in groups], dtype)
    standing = shares[: len(groups)] * heads[:, None] / links.size**2
    is_late = np.array([bool(law) for _, _, law in groups], bool)
    prompt = jnp.sum(standing[~is_late], axis=0)
    if floor.extra is not None and floor.extra.size == prompt.size:
        local = jax.lax.stop_gradient(standing / at_least(jnp.sum(standing, axis=0), 1e-12)[None])
        standing = standing + local * floor.extra[None] / links.size**2
        prompt = prompt + (1 - jnp.sum(local[is_late], axis=0)) * floor.extra / links.size**2
    # Endless levels end the loop at once, where a floor that is out of range might never empty.
    people = jnp.where(floor.is_valid() & one_peak, floor.people + (floor.people == 0), jnp.inf)
    at_door, to_door = _at_doors(floor, links, widths)
    closing_times, is_lost = _closing(floor, links.mesh)
    stepper = FloorStepper(
        links=links,
        floor=floor,
        flow=flow,
        # The step is no part of the model. Its own derivative would only say where the last one falls.
        step=COURANT * links.size / jax.lax.stop_gradient(fastest),
        settling=(links.mesh.longest_way * 3 // 2) // ROUNDS[floor.has_memory] + 30,
        people=people,
        ending=Ending.of(people, jnp.min(flows)),
        by_walls=by_walls,
        free=free,
        at_door=at_door,
        to_door=to_door,
        capacities=flows,
        closing_times=closing_times,
        is_lost=is_lost,
        delayed=standing[is_late],
        delays=_delays(floor),
        entries=shares[len(groups) :],
    )
    density, exits, zero = prompt, len(floor.layout.exits), jnp.zeros((), dtype)
    start = State(
        density=density,
        felt=jnp.ones_like(density),
        pressure=0 * density,
        to_exit=jnp.full((exits, density.size), FAR, dtype),
        tolls=jnp.zeros(exits, dtype),
        waiting=jnp.ones(is_late.sum(), dtype),
        entered=jnp.zeros(len(floor.arrivals), dtype),
        appeared=links.spots and jnp.zeros(links.spots.touched.index.size, dtype),
        through=0 * flows,
        steps=zero,
        seconds=zero,
        remaining=floor.people,
        mean_steps=zero,
        emptying=stepper.ending.start(floor.people),
        maps=jnp.zeros((2, density.size), dtype) if has_maps else None,
    )
    return stepper, start, one_peak


def solve_floor(floor: Floor, grid: Grid, times: Float[Array, " times"] | None, history: bool) -> Run:
    """Run until the floor is empty. The run's `history` is the counts at every door, and then any frames and maps."""
    stepper, start, one_peak = prepared(floor, grid, history or times is not None)
    step, size, mesh, exits = stepper.step, stepper.links.size, stepper.links.mesh, len(floor.layout.exits)
    late = jnp.max(jnp.stack([stepper.delays.latest(), *(inflow.times[-1] for inflow in floor.inflows)]))
    queueing = floor.people / jnp.sum(stepper.capacities[np.array(floor.open_exits)])
    settled = stepper.settling * step
    expected = settled + late + 1.25 * queueing + mesh.longest_way * size / floor.speed.free_speed
    patient = jnp.ceil(
        jnp.nan_to_num(PATIENCE * (expected + floor.people / jnp.min(stepper.capacities)) / step, nan=1.0)
    )
    patient = jnp.where(is_hopeless(jnp.maximum(late, queueing), step, grid.cells), 1, patient)
    limit = grid.max_steps or jax.lax.stop_gradient(jnp.minimum(patient, limits.STEPS))

    def density_of(moving: Cells, waiting: Array) -> Cells:
        return moving + stepper.standing(waiting)

    report = Progress()

    def saved(state: State) -> Any:
        if grid.progress:
            jax.debug.callback(report, state.seconds, state.remaining)
        return state.steps, state.through, (state.density, state.waiting) if history else None

    shifted = None if times is None else times + settled
    end, (steps, through, states), at = march(
        stepper, start, expected, limit, shifted, grid.forward_only, saved, spans=SPANS
    )
    clock, hops = at_least(stepper.clock(steps), 0.0), mesh.hops()
    blur = 3 + math.sqrt((1 - COURANT) * hops[np.isfinite(hops)].max(initial=0))
    last, out = at_least(stepper.ending.time(end.emptying, blur, step) - settled, 0.0), through.T[:exits]
    outflow = Outflow(jnp.broadcast_to(jnp.minimum(clock, last), out.shape), out, last, end.mean_steps * step)
    status = with_peaks(status_of(~stepper.is_running(end), jnp.isfinite(end.remaining + step)), one_peak)
    snapshots = None
    if times is not None and at is not None and at.maps is not None:
        snapshots = Snapshots(times, jax.vmap(density_of)(at.density, at.waiting), at.maps[:, 0] * step * size**2)
    kept = (
        None
        if end.maps is None or not history
        else (Frames(clock, jax.vmap(density_of)(*states)), end.maps[0] * step * size**2, end.maps[1])
    )
    run = balanced(Run(status, outflow, snapshots, history=(through.T, kept)), floor.people, end.remaining, end.steps)
    if stepper.is_lost is None:
        return run
    cut_off = jax.lax.stop_gradient(jnp.where(stepper.is_lost, density_of(end.density, end.waiting), 0) * size**2)
    is_cut_off = (run.status == Status.FINISHED.value) & (jnp.sum(cut_off) > stepper.ending.level)
    outflow = dataclasses.replace(run.outflow, cut_off=cut_off)
    return dataclasses.replace(run, status=jnp.where(is_cut_off, Status.CUT_OFF.value, run.status), outflow=outflow)
