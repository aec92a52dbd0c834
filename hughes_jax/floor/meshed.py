"""From a floor's shapes and names to a problem of arrays alone."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.core.checked import is_traced
from hughes_jax.core.distributions import SEED
from hughes_jax.core.method import Grid
from hughes_jax.core.problem import Use
from hughes_jax.core.solution import Run
from hughes_jax.errors import InputError
from hughes_jax.floor.arrays import FAR, DoorArrays, FloorArrays
from hughes_jax.floor.cells import arrays_of
from hughes_jax.floor.data import FloorData
from hughes_jax.floor.layout import SLACK
from hughes_jax.floor.mesh import mesh_of
from hughes_jax.floor.padding import Counts, padded
from hughes_jax.floor.solvers.solve import solve_floor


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

    def solve(self, method: Any, times: Float[Array, " times"] | None = None, history: bool = False) -> Run:
        return solve_floor(self, method, times, history)


def _array(floor: FloorData, values: Sequence[Any]) -> Any:
    """On the host this compiles nothing."""
    return (jnp if is_traced(values) else np).array(values, floor.dtype)


def _doorways(floor: FloorData) -> DoorArrays:
    layout, numbers = floor.layout, floor.numbers
    doors, xp = layout.doors, jnp if is_traced(floor) else np
    shifts = _array(floor, [numbers.get(f"{door.dotted}.shift", 0.0) for door in doors])
    first, last = np.array([door.run if door.is_line else (-np.inf, np.inf) for door in doors], floor.dtype).T
    return DoorArrays(
        widths=_array(floor, [numbers[f"{d.dotted}.width"] if d.is_line else layout.front(d) for d in doors]),
        shifts=shifts,
        widest=2 * (xp.minimum(shifts - first, last - shifts) + 1.001 * SLACK),
        is_capped=np.array([not door.is_open for door in doors]),
        is_shut=np.array([door.name in layout.shut for door in doors]),
    )


def _closing_times(floor: FloorData) -> Any:
    if not floor.closures:
        return _array(floor, [])
    doors, numbers = range(len(floor.layout.doors)), floor.numbers
    times = [[numbers[f"closures.{name}.at"] if k in own else FAR for k in doors] for name, own in floor.closures]
    return _array(floor, times).min(axis=0)


def _delays(floor: FloorData) -> Any:
    def terms(name: str, law: str) -> list[Any]:
        ends = (
            floor.numbers.get(f"crowds.{name}.delay.{key}", usual) for key, usual in (("after", 0.0), ("at_most", 1e9))
        )
        return [*floor.delay_of(name, law), *ends]

    return _array(floor, [terms(name, law) for name, _, law in floor.layout.groups if law]).reshape(-1, 4)


def meshed(floor: FloorData, cells: int) -> MeshedFloor:
    """The floor on about so many cells. Its numbers may be traced."""
    if not (floor.layout.groups or floor.inflows):
        raise InputError("Nobody is on the floor. Add [[crowds]] or [[arrivals]].")
    layout, numbers, mesh = floor.layout, floor.numbers, mesh_of(floor.layout, cells)
    pillars = [[numbers[f"obstacles.{name}.{key}"] for key in ("x", "y", "radius")] for name in layout.pillars]
    closed = [k for _, own in floor.closures for k in own]
    return MeshedFloor(
        **{name: getattr(floor, name) for name in ("speed", "cost", "doors", "routing", "arrivals", "entrants")},
        mesh=arrays_of(mesh, floor.dtype),
        doorways=_doorways(floor),
        closing_times=_closing_times(floor),
        is_lost=np.isinf(mesh.hops(closed)) if floor.closures else np.zeros(len(mesh.xy), bool),
        pillars=_array(floor, pillars).reshape(-1, 3) - np.array([[*mesh.xy[0], 0]], floor.dtype),
        heads=_array(floor, [numbers[f"crowds.{name}.people"] for name, _, _ in layout.groups]),
        crowd_areas=_array(floor, [max(shape.area, 1) if shape.area else np.inf for _, shape, _ in layout.groups]),
        delays=_delays(floor),
        seed=numbers.get(SEED),
        entry_widths=_array(floor, [line.length for _, line in layout.entries]),
        extra=floor.extra if floor.extra is not None and floor.extra.size == len(mesh.xy) else None,
        is_sound=floor.is_valid() if is_traced(floor) else np.array(True),
        exits=floor.exit_names,
        crowds=tuple((name, law) for name, _, law in layout.groups),
        has_memory=floor.has_memory,
    )


def for_any_program(floor: FloorData, cells: int) -> MeshedFloor:
    """Without its names, and padded, so that its program serves for other floors of about its size."""
    own = meshed(floor.on_host(), cells)
    own = dataclasses.replace(
        own,
        **{name: getattr(floor, name) for name in ("speed", "cost", "doors", "routing")},  # they say on which device
        exits=tuple(map(str, range(len(own.exits)))),
        crowds=tuple((str(k), law) for k, (_, law) in enumerate(own.crowds)),
    )
    return own if own.mesh.spots or own.extra is not None else padded(own, Counts.rounded(own))


def alike(floors: Sequence[FloorData]) -> list[MeshedFloor]:
    """Each on its default cells, padded to the same counts, and with the names of the first."""
    each = [meshed(floor.on_host(), floor.discretise().cells) for floor in floors]
    for k, own in enumerate(each):
        if own.mesh.spots:
            raise InputError(f"Floor {k} has people from tracks. Such floors cannot be stacked.")
        for what, of in (
            ("number of exits", lambda floor: len(floor.exits)),
            ("number of crowds, and the laws of their delays", lambda floor: [law for _, law in floor.crowds]),
            ("number of arrivals", lambda floor: len(floor.arrivals)),
            ("use of a routing.memory", lambda floor: floor.has_memory),
        ):
            if of(own) != of(each[0]):
                raise InputError(f"Floors 0 and {k} differ in the {what}: {of(each[0])} and {of(own)}.")
    counts = Counts.for_all(each)
    return [padded(dataclasses.replace(own, exits=each[0].exits, crowds=each[0].crowds), counts) for own in each]
