"""A floor's numbers put back into the tables of its file."""

import re
from collections.abc import Sequence
from typing import Any

import shapely

from hughes_jax.core.crowd import Arrivals
from hughes_jax.core.patterns import numbered
from hughes_jax.errors import InputError
from hughes_jax.floor.habits import Habits, parameters_of_habits, part_names
from hughes_jax.floor.layout import Layout
from hughes_jax.floor.model import Floor
from hughes_jax.floor.names import LAYER
from hughes_jax.shapes import Shape, merged

DIGITS = 10
"""More would show the rounding of a level's place on the sheet."""


def _split_name(dotted: str) -> tuple[str, str, str]:
    """A number's table, part and key. The part's name is the user's, and may hold dots."""
    found = re.fullmatch(r"(\w+)\.(?:(.+?)\.)?(delay\.\w+|\w+)", dotted, re.DOTALL)
    assert found is not None
    return found[1], found[2] or "", found[3]


def _table(tables: dict[str, Any], kind: str, name: str) -> dict[str, Any]:
    """That of a part, which is added if only the drawing has it."""
    for table in tables.setdefault(kind, []):
        if table["name"].strip().casefold() == name.casefold():
            return table
    tables[kind].append({"name": name})
    return tables[kind][-1]


def _delay(floor: Floor, crowd: str, law: str | None) -> Any:
    own, values = f"crowds.{crowd}.delay", floor.numbers
    if law == "fixed":
        return float(values[own])
    return {"law": law} | {
        name.rpartition(".")[2]: float(v) for name, v in values.items() if name.startswith(f"{own}.")
    }


def _habits(layout: Layout, own: Habits | None) -> dict[str, Any]:
    if own is None:
        return {}
    names = [door.name for door in layout.exits]
    keys = {
        "speed_factor": None if own.speed_factor is None else float(own.speed_factor),
        "exits": own.exits and [names[k] for k in own.exits],
        "detour": {name: float(v) for name, v in zip(names, own.detours, strict=True) if v is not None},
    }
    return {key: value for key, value in keys.items() if value}


def _table_of_part(tables: dict[str, Any], floor: Floor, part: int) -> dict[str, Any]:
    kind, _, name = part_names(floor.layout)[part].partition(".")
    entries = tables.get("arrivals", ()) if kind == "arrivals" else ()
    for table, own in zip(entries, numbered([t.get("name") for t in entries], ["entry"] * len(entries)), strict=True):
        table["name"] = own
    return _table(tables, kind, name)


def _write_habits(tables: dict[str, Any], floor: Floor, part: int) -> None:
    _table_of_part(tables, floor, part).update(_habits(floor.layout, floor.habits[part]))


def _schedule(arrivals: Arrivals) -> dict[str, list[float]]:
    return {"times": arrivals.times.tolist(), "people": arrivals.people.tolist()}


def _write_arrivals(tables: dict[str, Any], floor: Floor, entry: int) -> None:
    _table_of_part(tables, floor, len(floor.layout.groups) + entry).update(_schedule(floor.entering[entry]))


def _points(layout: Layout, shape: Shape) -> list[list[float]]:
    return shapely.get_coordinates(layout.sheet.own(shape)).round(DIGITS).tolist()


def _wkt(shape: Shape) -> str:
    return shapely.to_wkt(shape, rounding_precision=DIGITS)


def _place(layout: Layout, shape: Shape, key: str) -> dict[str, Any]:
    """The keys that say where a shape lies. `key` is for all but an area."""
    sheet, points = layout.sheet, _points(layout, shape)
    level = {"level": sheet.names[sheet.levels_of(shape)[0]]} if sheet.has_levels else {}
    return level | ({"area": _wkt(sheet.own(shape))} if shape.area else {key: points[0] if key == "at" else points})


def _spell_out_levels(tables: dict[str, Any], floor: Floor) -> None:
    layout, sheet = floor.layout, floor.layout.sheet
    kept = {k: value for k, value in tables.get("floor", {}).items() if k not in ("plan", "unit", "layers", "level")}
    if sheet.has_levels or "levels" in tables:
        outlines = (_wkt(merged([sheet.part_on(layout.outline, k)])) for k in range(len(sheet.names)))
        tables["levels"] = [{"name": name, "outline": own} for name, own in zip(sheet.names, outlines, strict=True)]
    tables["floor"] = kept if "levels" in tables else {"outline": layout.outline.wkt} | kept
    for flight in layout.flights:
        _table(tables, "stairways", flight.name).update(
            top=_place(layout, flight.top.shape, "line"),
            bottom=_place(layout, flight.bottom.shape, "line"),
            length=flight.length,
            width=float(floor.numbers[f"stairways.{flight.name}.width"]),
        )


def _without_the_plan(tables: dict[str, Any], floor: Floor) -> None:
    """Spell out what the plan held, so that the new file needs no other."""
    layout = floor.layout
    _spell_out_levels(tables, floor)
    for door, flow in (
        (door, flow) for door, flow in zip(layout.doors, floor.door_flows, strict=True) if not door.is_found
    ):
        table = _table(tables, "exits" if door.is_exit else "openings", door.name)
        table.pop("at", None)  # a gap in the plan's outer wall is no longer there to be found
        table.update(_place(layout, door.shape, "line") | ({} if flow is None else {"flow": float(flow)}))
    for k, ((name, shape, law), people) in enumerate(zip(layout.groups, floor.heads.tolist(), strict=True)):
        table = _table(tables, "crowds", name)
        if shape is not layout.floor and "rooms" not in table and len(layout.sheet.levels_of(shape)) == 1:
            table.update(_place(layout, shape, "positions"))
        if re.fullmatch(r"crowd-\d+[a-z]?(@.*)?", name) and floor.habits[k]:  # it may be only a part of the plan's
            table.pop("density", None)
        if not {"density", "positions"} & set(table):
            table["people"] = people
        if law and "delay" not in table:
            table["delay"] = _delay(floor, name, law)
    for zone, factor in zip(layout.zones, floor.speed_factors.tolist(), strict=True):
        _table(tables, "zones", zone.name).update(_place(layout, zone.shape, "area"), speed_factor=factor)
    for room in (room for room in layout.level_rooms if not re.fullmatch(r"room-\d+(@.*)?", room.name)):
        if "at" not in (table := _table(tables, "rooms", room.name)):
            table.update(_place(layout, room.shape.point_on_surface(), "at"))
    stated = [table.get("name") for table in tables.get("arrivals", ())]
    for (name, line), own in zip(layout.entries, floor.arrivals, strict=True):
        if re.fullmatch(r"crowd-\d+[a-z]?(@.*)?", name) and name not in stated:
            tables.setdefault("arrivals", []).append({"name": name} | _place(layout, line, "line") | _schedule(own))
    for part in (k for k, own in enumerate(floor.habits) if own):
        _write_habits(tables, floor, part)


def write_numbers(tables: dict[str, Any], floor: Floor, changed: Sequence[str]) -> None:
    """Put the `changed` numbers into the tables."""
    values = {name: float(value) for name, value in floor.numbers.items()}
    doors = {door.name: door for door in floor.layout.doors}
    laws = {name: law for name, _, law in floor.layout.groups}
    if any("plan" in table for table in (tables.get("floor", {}), *tables.get("levels", ()))):
        _without_the_plan(tables, floor)
    habits = {name: int(own.slot[0].split(".")[1]) for name, own in parameters_of_habits(floor.layout, floor.habits)}
    factors = [f"arrivals.{name}.factor" for name, _ in floor.layout.entries]
    for dotted in changed:
        if dotted in factors:
            _write_arrivals(tables, floor, factors.index(dotted))
            continue
        if dotted in habits:
            _write_habits(tables, floor, habits[dotted])
            continue
        if dotted == LAYER:
            tables.setdefault("floor", {})["boundary_layer"] = values[dotted]
            continue
        kind, name, key = _split_name(dotted)
        table, own = _table(tables, kind, name), f"{kind}.{name}."
        if kind == "openings" and not {"line", "at"} & set(table) and (door := doors[name]).is_found:
            table.update(_place(floor.layout, door.shape.centroid, "at"))
            table["at"] = [round(each, 3) for each in table["at"]]
        if key in ("x", "y"):
            table["at"] = [values[f"{own}x"], values[f"{own}y"]]
        elif key.startswith("delay."):
            table["delay"] = _delay(floor, name, laws[name])
        elif key == "people" and "positions" in table:
            raise InputError(
                f"{dotted} cannot be written, as that crowd has one person at each position. Give it an area."
            )
        else:
            table[key] = values[dotted]
            if key == "people":
                table.pop("density", None)
