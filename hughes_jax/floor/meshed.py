"""From a floor's shapes and names to a problem of arrays alone."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.core.doors import Stairs
from hughes_jax.core.findings import OF_HAZARDS
from hughes_jax.core.method import Grid
from hughes_jax.core.problem import Use
from hughes_jax.core.solution import Evacuation, Run
from hughes_jax.errors import InputError
from hughes_jax.floor.arrays import FAR, DoorArrays, FloorArrays
from hughes_jax.floor.cells import arrays_of
from hughes_jax.floor.counts import Counts, padded
from hughes_jax.floor.data import FloorData
from hughes_jax.floor.hazards import dangers_of
from hughes_jax.floor.layout import SLACK, Doorway, Layout
from hughes_jax.floor.mesh import mesh_of
from hughes_jax.floor.solvers.solve import solve_floor
from hughes_jax.floor.streams import streams_of
from hughes_jax.floor.throats import Throat, throat_of
from hughes_jax.numerics.closing import NEVER, Timetable
from hughes_jax.numerics.watched import WatchedEvacuation
from hughes_jax.tracing.checked import is_traced


class MeshedFloor(FloorArrays):
    """A floor on its cells, as `stack` gives it. Its laws, exits' widths and crowds' people have dotted names."""

    @property
    def cells(self) -> int:
        """As its `Grid` counts them."""
        return int(np.clip(self.mesh.area.shape[-1], limits.MIN_PARTICLES, limits.PARTICLES))

    def discretise(
        self, method: Any = None, ranges: Any = None, resolution: int | None = None, use: Use = "quick"
    ) -> Any:
        cells = self.cells
        grid = super().discretise(method, resolution=cells if resolution is None else resolution)
        if grid.cells not in (cells, Grid().cells):
            raise InputError("These floors have their cells already. Give each a cell before you stack them.")
        return dataclasses.replace(grid, cells=cells)

    def figures(self) -> dict[str, str]:
        return super().figures() | (OF_HAZARDS if self.dangers and self.dangers.times.size else {})

    def solution(self, method: Any, run: Run) -> Evacuation:
        return WatchedEvacuation(self, method, run.status, run.outflow, run.snapshots)

    def with_shut(self, *names: str) -> NoReturn:
        raise InputError("These floors have their cells already. Shut what you want in each before you stack them.")

    def solve(self, method: Any, times: Float[Array, " times"] | None = None, history: bool = False) -> Run:
        return solve_floor(self, method, times, history)


def _array(floor: FloorData, values: Any) -> Any:
    """On the host this compiles nothing."""
    return (jnp if is_traced(values) else np).array(values, floor.dtype)


def _in_zones(layout: Layout, door: Doorway) -> list[float]:
    """The share of the floor before a door that lies in each zone, on the side that has most."""
    sides = [door.shape]
    if door.is_line:
        lines = (door.shape.offset_curve(way * (deep + SLACK)) for way, deep in zip((1, -1), door.depths, strict=True))
        sides = [line.buffer(SLACK / 2, cap_style="flat") for line in lines]
    sides = [side for side in shapely.intersection(sides, layout.floor) if side.area]
    return [max((side.intersection(z.shape).area / side.area for side in sides), default=0) for z in layout.zones]


@functools.lru_cache(16)
def _surroundings(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Each door's throat, and its shares of the zones."""
    throats = np.array([throat_of(layout.floor, door) for door in layout.doors]).T
    return throats, np.array([_in_zones(layout, door) if layout.zones else [] for door in layout.doors])


def _doorways(floor: FloorData, origin: np.ndarray) -> DoorArrays:
    layout, xp = floor.layout, jnp if is_traced(floor) else np
    throats, zones = (each.astype(floor.dtype) for each in _surroundings(layout))
    runs = [door.run if door.is_line else (-np.inf, np.inf) for door in layout.doors]
    frames = [(*d.frame()[0] - origin, *d.frame()[1]) if d.is_line else (FAR, FAR, 0, 0) for d in layout.doors]
    (first, last), shifts = np.array(runs, floor.dtype).T, xp.asarray(floor.door_shifts)
    doors = DoorArrays(
        widths=floor.door_widths,
        shifts=shifts,
        widest=2 * (xp.minimum(shifts - first, last - shifts) + 1.001 * SLACK),
        is_capped=np.array([not door.is_open for door in layout.doors]),
        is_shut=np.array([door.name in layout.shut for door in layout.doors]),
        flows=_array(floor, [0.0 if flow is None else flow for flow in floor.door_flows]),
        blocked=np.array([door.blocked for door in layout.doors], floor.dtype),
        throats=throats,
        paces=xp.exp(xp.sum(zones * xp.log(xp.asarray(floor.speed_factors))[None], axis=1)),
        frames=np.array(frames, floor.dtype).T,
    )
    if not layout.flights:
        return doors
    return jax.tree.map(lambda *both: xp.concatenate(both, axis=-1), doors, _stair_ends(floor, origin))


def _stair_ends(floor: FloorData, origin: np.ndarray) -> DoorArrays:
    """Open doors that pass what the stair does, on the way down."""
    ends, xp = floor.layout.crossings[len(floor.layout.doors) :], jnp if is_traced(floor) else np
    zeros = np.zeros(len(ends), floor.dtype)
    assert floor.stairs is not None
    return DoorArrays(
        widths=xp.tile(xp.asarray(floor.effective_widths), 2),
        shifts=zeros,
        widest=zeros + np.inf,
        is_capped=zeros > 0,
        is_shut=np.array([end.name in floor.layout.shut for end in ends]),
        flows=zeros,
        blocked=zeros,
        throats=np.array([Throat()] * len(ends), floor.dtype).T,
        paces=zeros + xp.asarray(floor.stairs.down),
        frames=np.array([(*end.frame()[0] - origin, *end.frame()[1]) for end in ends], floor.dtype).T,
    )


def _delays(floor: FloorData) -> Any:
    rows = [
        [*own.values, 0.0 if own.after is None else own.after, 1e9 if own.at_most is None else own.at_most]
        for own in filter(None, floor.delays)
    ]
    return _array(floor, rows).reshape(-1, 4)


def counts_of(floor: FloorData, cells: int) -> Counts:
    return Counts.of(floor, mesh_of(floor.layout, cells))


def door_arrays(floor: FloorData) -> tuple[DoorArrays, Any]:
    """The doors, and the pillars."""
    origin = np.array(floor.layout.floor.bounds[:2])
    corners = np.pad(origin - floor.layout.sheet.shift(np.array(floor.layout.pillar_levels, int)), ((0, 0), (0, 1)))
    return _doorways(floor, origin), floor.pillars - corners.astype(floor.dtype)


def meshed(floor: FloorData, cells: int, counts: Counts | None = None) -> MeshedFloor:
    """The floor on about so many cells. Its numbers may be traced, unless they are to be padded to other `counts`."""
    if not (floor.layout.groups or floor.inflows):
        raise InputError("Nobody is on the floor. Add [[crowds]] or [[arrivals]].")
    layout, mesh, counts = floor.layout, mesh_of(floor.layout, cells), counts or counts_of(floor, cells)
    (doorways, pillars), ends = door_arrays(floor), floor.opening_times
    lasting = [k for (_, own), end in zip(floor.closures, ends, strict=True) for k in own if end is None]
    times = floor.closing_times, _array(floor, [NEVER if end is None else end for end in ends])
    shuts = np.array([np.isin(np.arange(len(layout.crossings)), own) for _, own in floor.closures], bool)
    arrivals = floor.entering
    has_extra = floor.extra is not None and floor.extra.size == counts.cells
    return MeshedFloor(
        **{name: getattr(floor, name) for name in ("speed", "cost", "doors", "routing", "entrants")},
        stairs=(floor.stairs or Stairs()) if counts.has_stairs else None,
        mesh=arrays_of(mesh, counts._replace(streams=0), floor.dtype),
        doorways=jax.tree.map(lambda leaf: padded(leaf, None, counts.doors), doorways),
        timetable=Timetable(*(padded(each, NEVER, counts.closures) for each in times)),
        shuts=padded(shuts.reshape(-1, len(layout.crossings)), False, counts.closures, counts.doors),
        boundary_layer=_array(floor, 0.0 if floor.boundary_layer is None else floor.boundary_layer),
        speed_factors=padded(floor.speed_factors, 1, counts.zones),
        is_lost=padded(np.isinf(mesh.hops(lasting)) & bool(lasting), False, counts.cells),
        pillars=padded(pillars, -FAR, counts.pillars, 3),
        heads=floor.heads,
        crowd_areas=np.array(layout.seats, floor.dtype),
        delays=_delays(floor),
        streams=streams_of(floor, mesh, counts.streams),
        alarm=floor.alarm,
        dangers=dangers_of(floor, mesh, counts.cells),
        seed=floor.seed,
        arrivals=arrivals
        if is_traced(arrivals)
        else jax.tree.map(lambda leaf: padded(leaf, None, counts.knots), arrivals),
        entry_widths=_array(floor, [line.length for _, line in layout.entries]),
        extra=floor.extra if has_extra else None,
        is_sound=floor.is_valid() if is_traced(floor) else np.array(True),
        exits=floor.exit_names,
        crowds=tuple((name, law) for name, _, law in layout.groups),
        has_memory=floor.has_memory,
    )


class OnMesh(Grid):
    """A grid that brings its mesh, so that one program serves for several."""

    parts: Any = None
    """Those of a `MeshedFloor` that depend on its cells, or on what is shut."""

    @property
    def name(self) -> str:
        return "grid"

    @staticmethod
    def _parts_of(floor: MeshedFloor) -> list[Any]:
        optional = floor.dangers and floor.dangers.extents, floor.streams and floor.streams.farthest
        return [floor.mesh, floor.is_lost, floor.doorways.is_shut, *(each for each in optional if each is not None)]

    @classmethod
    def alike(cls, cases: Sequence[tuple[FloorData, Grid]], grid: Grid) -> list["OnMesh"]:
        """For one floor on several grids, or with other things shut. Each stands for the `grid`."""
        counts = Counts.for_all([counts_of(floor, own.cells) for floor, own in cases])
        return [cls(**vars(grid), parts=cls._parts_of(meshed(f.on_host(), own.cells, counts))) for f, own in cases]

    def applied_to(self, floor: MeshedFloor) -> MeshedFloor:
        return eqx.tree_at(self._parts_of, floor, self.parts)


class Padded(Grid):
    """A grid whose meshes are padded to the same `counts`, so that `simulate` has one program for all."""

    counts: Any = eqx.field(static=True, default=None)

    @property
    def name(self) -> str:
        return "grid"

    @classmethod
    def for_all(cls, floors: Sequence[FloorData], grid: Grid) -> "Padded":
        """It also holds them on half as many cells."""
        each = [counts_of(floor, own.cells) for floor in floors for own in (grid, grid.refined(0.5))]
        return cls(**vars(grid), counts=Counts.for_all(each))


def can_follow(floor: FloorData, cells: int) -> bool:
    """Whether it has several crowds or arrivals, and not too many to follow each."""
    return floor.entrants is None and 1 < len(floor.habits) <= limits.FOLLOWED / cells


def for_any_program(floor: FloorData, cells: int, counts: Counts | None = None) -> MeshedFloor:
    """Without its names, and padded, so that its program serves for other floors of about its size."""
    is_special = floor.entrants is not None or floor.extra is not None
    own = meshed(floor.on_host(), cells, counts or (None if is_special else counts_of(floor, cells).rounded()))
    return dataclasses.replace(
        own,
        **{name: getattr(floor, name) for name in ("speed", "cost", "doors", "routing")},  # they say on which device
        exits=tuple(map(str, range(len(own.exits)))),
        crowds=tuple((str(k), law) for k, (_, law) in enumerate(own.crowds)),
        follows_crowds=can_follow(floor, cells),
    )


def _with_counterflow(floor: MeshedFloor) -> MeshedFloor:
    return floor.with_parts(routing=floor.routing.with_counterflow())


def alike(floors: Sequence[FloorData]) -> list[MeshedFloor]:
    """Each on its default cells, padded to the same counts, and with the names of the first."""
    for k, own in enumerate(floors):
        if own.entrants is not None:
            raise InputError(f"Floor {k} has people from tracks. Such floors cannot be stacked.")
        for what, of in (
            ("number of exits", lambda floor: len(floor.exit_names)),
            (
                "number of crowds, or the laws of their delays in the order of their names",
                lambda floor: [law for *_, law in floor.layout.groups],
            ),
            ("number of hazards", lambda floor: floor.watch and len(floor.hazard_names)),
            ("use of an alarm", lambda floor: bool(floor.alarm)),
            ("number of arrivals", lambda floor: len(floor.arrivals)),
            ("use of a routing.memory", lambda floor: floor.has_memory),
        ):
            if of(own) != of(floors[0]):
                raise InputError(f"Floors 0 and {k} differ in the {what}: {of(floors[0])} and {of(own)}.")
    cells = [floor.discretise().cells for floor in floors]
    counts = Counts.for_all(list(map(counts_of, floors, cells)))
    each = [meshed(floor.on_host(), own, counts) for floor, own in zip(floors, cells, strict=True)]
    if any(own.routing.counterflow is not None for own in each):
        each = [own if own.routing.counterflow is not None else _with_counterflow(own) for own in each]
    if any(floor.avoids for floor in floors):
        each = [
            own.with_parts(dangers=own.dangers and dataclasses.replace(own.dangers, are_avoided=True)) for own in each
        ]
    return [dataclasses.replace(own, exits=each[0].exits, crowds=each[0].crowds) for own in each]
