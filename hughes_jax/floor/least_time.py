"""The doors and stairs of a floor that take longest to pass."""

from collections.abc import Sequence

import numpy as np

from hughes_jax.floor.data import FloorData
from hughes_jax.floor.mesh import Mesh, default_cells, mesh_of
from hughes_jax.floor.meshed import door_arrays
from hughes_jax.floor.rooms import drawn_gates, leads_up
from hughes_jax.floor.solvers.doors import capacities_of
from hughes_jax.numerics.cuts import Cut, capacity_of, slowest_cut
from hughes_jax.numerics.graphs import SAFETY


def door_capacities(floor: FloorData) -> np.ndarray:
    """In people a second. The floor is on the host."""
    doors, layer = door_arrays(floor), floor.boundary_layer
    return capacities_of(*doors, floor.doors, np.asarray(capacity_of(floor.speed)), 0.0 if layer is None else layer)


def _by_part(floor: FloorData) -> np.ndarray:
    return np.array([*floor.heads, *(inflow.people[-1] for inflow in floor.entering)])


def people_by_cell(floor: FloorData, mesh: Mesh) -> np.ndarray:
    """Where everyone starts or arrives. The floor is on the host."""
    people = _by_part(floor) @ mesh.shares[0]
    return people + (0 if floor.entrants is None else np.bincount(mesh.spots, floor.entrants.heads, mesh.area.size))


def by_room(mesh: Mesh, values: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.bincount(mesh.room, values, len(mesh.layout.rooms))


def _flows_at(floor: FloorData, speed_factor: float) -> np.ndarray:
    """What each door passes of people who have this factor."""
    own = door_arrays(floor)[0]
    is_capped = own.is_capped | np.array([door.is_stair for door in floor.layout.crossings])
    return door_capacities(floor) * np.where(own.flows > 0, 1, np.where(is_capped, min(speed_factor, 1), speed_factor))


def cut_of(floor: FloorData) -> Cut:
    """It is on the host. It is the slowest of that of everyone, and of those who keep to each set of exits."""
    mesh, exits = mesh_of(floor.layout, default_cells(floor.layout)), set(range(len(floor.layout.exits)))
    factors = np.array([1.0 if own is None or own.speed_factor is None else own.speed_factor for own in floor.habits])
    # A closure may send people to other exits than their own.
    known = [set(own.exits) if own and own.exits and not floor.closures else exits for own in floor.habits]
    quickest = factors.max(initial=float(floor.entrants is not None)) or 1.0
    cuts = [_slowest(floor, mesh, people_by_cell(floor, mesh), _flows_at(floor, quickest), set())]
    reaches = [np.isfinite(mesh.hops(sorted(exits - own))) if own != exits else True for own in known]
    for used, factor in {(frozenset(own), factor) for own, factor in zip(known, factors, strict=True)}:
        if used != exits or factor != quickest:
            parts = [k for k, own in enumerate(known) if own <= used and factors[k] <= factor]
            people = np.sum(
                [_by_part(floor)[k] * mesh.shares[0][k] * (used == exits or reaches[k]) for k in parts], axis=0
            )
            cuts.append(_slowest(floor, mesh, people, _flows_at(floor, factor), exits - used))
    return max(cuts, key=lambda cut: (cut.time, cut.names))


def _slowest(floor: FloorData, mesh: Mesh, people: np.ndarray, flows: np.ndarray, unused: set[int]) -> Cut:
    """Whoever starts within an exit's area is out already."""
    layout, edges = floor.layout, []
    for k, door in enumerate(layout.doors):
        if k in unused:
            continue
        edges.append((("in", k), SAFETY if door.is_exit else ("out", k), flows[k], door.dotted))
        people = people if door.is_line else people * (mesh.covered_by(door.shape) == 0)
    for gate in (gates := drawn_gates(layout)):
        if floor.stairs is None or not (end := layout.crossings[gate.door]).is_stair:
            edges += [(gate.room, ("in", gate.door), np.inf, ""), (("out", gate.door), gate.room, np.inf, "")]
        else:
            pace = floor.stairs.up / floor.stairs.down if leads_up(layout, gate) else 1
            edges.append((gate.room, gates[gate.back].room, flows[gate.door] * pace, end.dotted))
    return slowest_cut(list(enumerate(by_room(mesh, people))), edges)
