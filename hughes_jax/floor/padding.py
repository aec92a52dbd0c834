"""Floors padded to the same counts, so that they share a program or stack for `vmap`. Padding changes no result."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from hughes_jax.floor.arrays import FAR, FloorArrays
from hughes_jax.numerics.links import FAN, TracedLink

Padded = TypeVar("Padded", bound=FloorArrays)
FEWEST_CELLS, SMALL = 1024, 2048
"""Up to the second, a solve is so quick beside compiling that twice the cells cost nothing."""
GROWTH = 1.15
"""Beyond that, each size has this many times the cells of the last."""


class Counts(NamedTuple):
    cells: int
    doors: int
    closing: int
    pillars: int
    knots: int
    door_groups: int
    groups_a_door: int
    partner_groups: int
    groups_a_partner: int

    @classmethod
    def of(cls, floor: FloorArrays) -> "Counts":
        mesh, knots = floor.mesh, max((inflow.times.size for inflow in floor.arrivals), default=0)
        links = (
            count
            for link in map(TracedLink.in_two_tables, (mesh.doors, mesh.partners))
            for count in (link.tables[0].shape[1], len(link.tables[1]))
        )
        return cls(
            mesh.area.size, floor.doorways.widths.size, floor.closing_times.size, len(floor.pillars), knots, *links
        )

    @classmethod
    def for_all(cls, floors: Sequence[FloorArrays]) -> "Counts":
        most = cls(*map(max, zip(*map(cls.of, floors), strict=True)))
        return most._replace(closing=most.closing and most.doors)

    @classmethod
    def rounded(cls, floor: FloorArrays) -> "Counts":
        """One of a few, which floors of about its size have in common."""
        own, exits = cls.of(floor), len(floor.exits)
        cells = _doubled(own.cells, FEWEST_CELLS)
        if own.cells > SMALL:
            cells = math.ceil(SMALL * GROWTH ** math.ceil(math.log(own.cells / SMALL, GROWTH)))
        doors, groups = exits + _doubled(own.doors - exits, 4), cells // (2 * FAN)
        links = map(_doubled, own[-4:], (groups, 32, groups, 2))
        return cls(cells, doors, own.closing and doors, own.pillars, _doubled(own.knots, 8), *links)


def _doubled(count: int, least: int) -> int:
    return count and least * 2 ** max(math.ceil(math.log2(count / least)), 0)


def _to(array: Any, fill: Any, *shape: int) -> np.ndarray:
    """Its last axes grown to `shape`. A `fill` of None repeats the last entry."""
    array = np.asarray(array)
    widths = [(0, wanted - has) for has, wanted in zip(array.shape, array.shape[: -len(shape)] + shape, strict=True)]
    return np.pad(array, widths, "edge") if fill is None else np.pad(array, widths, constant_values=fill)


def _link(link: TracedLink, entries: int, groups: int, each: int, size: int) -> TracedLink:
    link = link.in_two_tables()
    return TracedLink(
        _to(link.index, -1, entries), (_to(link.tables[0], -1, groups), _to(link.tables[1], -1, each, size))
    )


def padded(floor: Padded, counts: Counts) -> Padded:
    """With cells that have no links, doors that have no cells, and pillars that reach nowhere. It has no spots."""
    mesh, cells = floor.mesh, counts.cells
    by_cell = ("area", "faces", "is_linked", "to_wall", "offsets", "at_door", "shares")
    mesh = dataclasses.replace(
        mesh,
        **{name: jax.tree.map(lambda leaf: _to(leaf, 0, cells), getattr(mesh, name)) for name in by_cell},
        across=tuple(_to(index, -1, cells) for index in mesh.across),
        doors=_link(mesh.doors, cells, counts.door_groups, counts.groups_a_door, counts.doors),
        partners=_link(mesh.partners, cells, counts.partner_groups, counts.groups_a_partner, cells),
    )
    return dataclasses.replace(
        floor,
        mesh=mesh,
        doorways=jax.tree.map(lambda leaf: _to(leaf, None, counts.doors), floor.doorways),
        closing_times=_to(floor.closing_times, FAR, counts.closing),
        is_lost=_to(floor.is_lost, False, cells),
        pillars=_to(floor.pillars, -FAR, counts.pillars, 3),
        arrivals=jax.tree.map(lambda leaf: _to(leaf, None, counts.knots), floor.arrivals),
    )
