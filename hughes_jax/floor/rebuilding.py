"""A floor's walls and doors drawn anew, to the widths and places that a design gave them."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import shapely

from hughes_jax.errors import located
from hughes_jax.floor.layout import PROBE, TOUCHING, Doorway, Layout, sharing_walls, surveyed, without_slits
from hughes_jax.readers.plans.shapes import Shape, merged


def _gap(door: Doorway, first: float, last: float, margin: float) -> Shape:
    """The wall's thickness between two places, and a `margin` on each side that has a face."""
    ends, left = door.between(first, last), door.frame()[2]
    depths = [depth + margin if depth or not door.is_exit else 0.0 for depth in door.depths]
    return shapely.Polygon([*(ends + depths[0] * left), *(ends[::-1] - depths[1] * left)])


def rebuilt(layout: Layout, numbers: Mapping[str, Any], names: Collection[str]) -> tuple[Layout, dict[str, Any]]:
    """Each door that `names` mention is walled up and cut anew. Its shift then counts from there."""
    outline, doors, numbers = layout.outline, list(layout.doors), dict(numbers)
    for k, door in enumerate(layout.doors):
        width, shift = f"{door.dotted}.width", f"{door.dotted}.shift"
        if width not in names and shift not in names:
            continue
        jambs = door.jambs(numbers if shift in names else {width: numbers[width]})
        doors[k], half = door._replace(shape=shapely.LineString(door.between(*jambs))), door.shape.length / 2
        numbers |= {shift: 0 * numbers[shift]} if shift in names else {}
        if any(door.depths) or not door.is_exit:
            walled = outline.difference(_gap(door, -half - PROBE, half + PROBE, 1e-3))
            outline = merged([walled, _gap(door, *jambs, TOUCHING + PROBE).buffer(1e-9, join_style="mitre")])
    floor = without_slits(outline, layout.cell)
    for k, door in enumerate(doors):
        with located(f"{door.dotted}, as designed"):
            doors[k] = surveyed(floor, door)
    return dataclasses.replace(layout, outline=outline, floor=floor, doors=sharing_walls(doors)), numbers
