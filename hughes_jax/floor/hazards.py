"""Where a floor's hazards lie among its cells."""

import functools
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from hughes_jax.core.findings import NEVER
from hughes_jax.core.hazards import Hazard, Threat
from hughes_jax.core.patterns import matching
from hughes_jax.core.smoke import Samples
from hughes_jax.errors import InputError, suggestion
from hughes_jax.floor.counts import padded
from hughes_jax.floor.data import FloorData
from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import Mesh
from hughes_jax.floor.stating import area_of
from hughes_jax.numerics.watching import Dangers, Extents
from hughes_jax.shapes import merged


def _rooms_meant(layout: Layout, pattern: str, level: str | None) -> list[str]:
    """Stairways count as rooms. With its level stated, a room's name need not say it again."""
    rooms = layout.rooms
    if level is not None:
        rooms = [own for own in layout.level_rooms if layout.sheet.levels_of(own.shape)[0] == layout.sheet.index(level)]
    names = [own.name for own in rooms]
    if not (found := [n for n in names if matching(pattern, [n, *([n.rpartition("@")[0]] if level else [])])]):
        raise InputError(
            f"There is no room {pattern!r}{f' on {level!r}' if level else ''}. {suggestion(pattern, names)}"
        )
    return found


def threat_of(layout: Layout, hazard: Hazard) -> Threat:
    level, area = layout.sheet.index(hazard.level), None
    if hazard.level is None and layout.sheet.has_levels and (hazard.smoke or hazard.area is not None):
        raise InputError("Say on which level it lies.")
    if hazard.area is not None:
        area = layout.sheet.placed(area_of(hazard.area), level)
        if not area.intersection(layout.floor).area > 0:
            raise InputError("Its area does not lie on the floor.")
    if hazard.smoke:
        own = layout.sheet.part_on(layout.floor, level)
        if not all(shapely.intersects(shapely.box(*each.boxes.T), own).any() for each in hazard.smoke.quantities):
            boxes = hazard.smoke.quantities[0].boxes
            spans = (*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0)), own.bounds
            there, here = ("({:g}, {:g}) to ({:g}, {:g})".format(*each) for each in spans)
            raise InputError(f"Its slices lie from {there}, and the floor from {here}. Give it an offset.")
    rooms = {name for pattern in hazard.patterns for name in _rooms_meant(layout, pattern, hazard.level)}
    return Threat(hazard.name, tuple(sorted(rooms)), area and area.wkt, level, hazard.smoke)


def _covered(mesh: Mesh, threat: Threat) -> np.ndarray:
    if threat.area is not None:
        shares = shapely.area(shapely.intersection(mesh.shapes, shapely.from_wkt(threat.area))) / shapely.area(
            mesh.shapes
        )
        return np.where(shares > 1e-3 * shares.max(), shares, 0)
    names = [room.name for room in mesh.layout.rooms]
    return np.isin(names, threat.rooms or names)[mesh.room].astype(float)


def _cells_on(mesh: Mesh, level: int) -> np.ndarray:
    """With those of the stairs that touch it."""
    sheet = mesh.layout.sheet
    touches = [level in (*sheet.levels_of(f.top.shape), *sheet.levels_of(f.bottom.shape)) for f in mesh.layout.flights]
    return np.where(mesh.stair >= 0, np.append(touches, False)[mesh.stair], sheet.level_at(mesh.xy) == level).astype(
        bool
    )


def _worst(mesh: Mesh, samples: Samples, level: int) -> tuple[np.ndarray, np.ndarray]:
    """When each cell is lost, and until when it is known: by the worst of the samples in it, and the nearest.

    A fire model moves each wall to its own grid, so a sample beside one may lie in the next room. Those are left out.
    """
    places, on_sheet = mesh.with_cells(), samples.xy + mesh.layout.sheet.shift(level)
    xy, found = np.column_stack([places["x"], places["y"]]), np.full((2, mesh.area.size), np.inf)
    is_seen, times = _cells_on(mesh, level) & samples.covers(xy), np.stack([samples.lost, samples.until])
    points, walls = np.asarray(shapely.points(on_sheet)), mesh.layout.floor.boundary
    shapely.prepare(rooms := np.array([room.shape for room in mesh.layout.rooms]))
    for k in np.unique(mesh.room[is_seen]):
        room, cells = rooms[k], np.flatnonzero(is_seen & (mesh.room == k))
        own = np.flatnonzero(shapely.dwithin(room, points, 1e-6))
        reach, others = 0.49 * samples.spacing[own], merged(np.delete(rooms, k))
        to_others, to_wall = (shapely.distance(each, points[own]) for each in (others, walls))
        own = own[~((to_others < 2 * reach) & (to_wall < reach))]
        inside, cell = shapely.STRtree(mesh.shapes[cells]).query(points[own], "dwithin", 1e-6)
        np.minimum.at(found.T, cells[cell], times.T[own[inside]])
        own = own if own.size else np.arange(len(on_sheet))
        found[:, cells] = np.minimum(found[:, cells], times[:, own[KDTree(samples.xy[own]).query(xy[cells])[1]]])
    return np.minimum(found[0], NEVER), np.where(is_seen, found[1], -1)


@functools.lru_cache(32)
def _maps_of(mesh: Mesh, threat: Threat) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    covered, lost, until = _covered(mesh, threat), 0.0, NEVER
    if threat.smoke:
        lost, until = np.min([_worst(mesh, own, threat.level) for own in threat.smoke.quantities], axis=0)
    return covered, np.where(covered > 0, lost, NEVER), np.where(covered > 0, until, NEVER)


def _extents_of(mesh: Mesh, threats: tuple[Threat, ...], cells: int, dtype: Any) -> Extents:
    """Padded to so many `cells`."""
    maps = np.array([_maps_of(mesh, each) for each in threats], dtype).reshape(len(threats), 3, mesh.area.size)
    stands_in = np.array(
        [
            bool(a.smoke and b.smoke and b.smoke.stands_in_for(a.smoke, a.level == b.level))
            for a in threats
            for b in threats
        ],
        bool,
    ).reshape(len(threats), len(threats))
    covered, lost, until = (padded(maps[:, k], fill, cells) for k, fill in enumerate((0, NEVER, NEVER)))
    return Extents(covered, lost, until, stands_in)


def dangers_of(floor: FloorData, mesh: Mesh, cells: int) -> Dangers | None:
    if (watch := floor.watch) is None:
        return None
    extents = _extents_of(mesh, watch.threats, cells, floor.dtype)
    return Dangers(watch.times, watch.avoid, watch.is_on, extents, floor.avoids)


def times_lost(floor: FloorData, mesh: Mesh) -> np.ndarray:
    """For each cell. They are NaN where slices are wanting, and infinite where it is never lost."""
    dangers = dangers_of(floor, mesh, mesh.area.size)
    assert dangers is not None
    lost, until = map(np.asarray, dangers.times_of_places())
    return np.where(lost < NEVER, lost, np.where(until < 0, np.nan, np.inf))
