"""From a floor's file to the model."""

import collections
import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from hughes_jax import limits
from hughes_jax.core.closures import Closure
from hughes_jax.core.cost import InverseSpeed
from hughes_jax.core.crowd import Arrivals
from hughes_jax.core.method import Grid
from hughes_jax.core.parameters import law_values, with_fitted
from hughes_jax.core.patterns import numbered, require_distinct
from hughes_jax.core.preset_tables import HERMES_EXPONENTS, PRESETS, WALL_LAYERS
from hughes_jax.core.speed import SFPE
from hughes_jax.display.views import Request
from hughes_jax.errors import InputError, collected_warnings, listed, located, warn
from hughes_jax.floor.confirming import confirmed
from hughes_jax.floor.drawn_habits import HABITS, Pace, taken_over
from hughes_jax.floor.habits import parameters_of_habits
from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import default_cells, suited_cells
from hughes_jax.floor.model import DOORS_UP_TO, Floor
from hughes_jax.floor.names import LAYER
from hughes_jax.floor.parts import Caption, Entry, Exit, Group, Level, Obstacle, Opening, RoomName, Stairway, Zone
from hughes_jax.floor.schema import FORMS, FloorFile, Source
from hughes_jax.floor.starting import starting_file, with_likely_walls
from hughes_jax.floor.stating import area_of
from hughes_jax.floor.writing import write_numbers as write_numbers
from hughes_jax.readers.hazards import safety_of
from hughes_jax.readers.laws import build_laws
from hughes_jax.readers.plans.ledger import FloorPlan
from hughes_jax.readers.plans.levels import joined
from hughes_jax.readers.plans.reading import damage_named, read_plan, read_storey
from hughes_jax.readers.plans.shapes import NoOutlineError, NoUnitError
from hughes_jax.readers.schema.fit import FitFile
from hughes_jax.readers.schema.laws import Laws
from hughes_jax.readers.schema.storeys import overridden
from hughes_jax.readers.toml import data_path
from hughes_jax.tracing.checked import Fixed

_COUNTS = {"people", "density", "positions"}


def _laid_over(plan: FloorPlan, what: str, tables: Sequence[Any]) -> list[dict[str, Any]]:
    """The plan's own parts, such as exit-1. A table of such a name overrides that one's keys."""
    require_distinct((table.name for table in tables), what)
    parts = {own["name"].casefold(): dict(own) for own in plan.tables.get(what, ())}
    for table in tables:
        stated = table.given() | ({"delay": table.delay.value()} if getattr(table, "delay", None) else {})
        stated |= {end: stated[end].given() for end in ("top", "bottom") if end in stated}
        parts[table.name.casefold()] = overridden(parts.get(table.name.casefold(), {}), stated, FORMS)
    return list(parts.values())


def _on_the_floor(plan: FloorPlan, crowds: list[dict[str, Any]], pace: Pace) -> list[Group]:
    if unknown := [each["name"] for each in crowds if not _COUNTS & set(each) and "delay" not in each and plan.crowds]:
        warn(f"The plan does not say how many people {listed(unknown)} hold, so they are empty. Add [[crowds]] tables.")
    crowds = [each | {"people": 0.0} if each["name"] in unknown else each for each in crowds]
    return [Group(**each) for each in taken_over(crowds, pace)]


def _drawn_entries(plan: FloorPlan, file: FloorFile, crowds: list[dict[str, Any]], pace: Pace) -> list[Entry]:
    """Those who come later to one of the plan's crowds, unless the file itself says how many that holds."""
    stated = {each.name.casefold() for each in file.crowds if _COUNTS & set(each.given())}
    habits = {
        each["name"].casefold(): {key: each[key] for key in (*HABITS, "speed", "routes") if key in each}
        for each in crowds
    }
    drawn = [each for each in plan.tables.get("arrivals", ()) if each["name"].casefold() not in stated]
    return [
        Entry(arrivals=Arrivals(each.pop("times"), each.pop("people")), **each)
        for each in taken_over([{**each, **habits.get(each["name"].casefold(), {})} for each in drawn], pace)
    ]


def _stairway(plan: FloorPlan, keys: dict[str, Any]) -> Stairway:
    if missing := [key for key in ("top", "bottom", "length") if key not in keys]:
        raise InputError(f"stairway {keys['name']!r}: The plan has none of this name, so it needs {listed(missing)}.")
    heights = {level.name.casefold(): level.height for level in plan.levels}
    top, bottom = (heights.get(str(keys[end].get("level")).casefold()) for end in ("top", "bottom"))
    is_drawn = keys in plan.tables.get("stairways", ())
    if not is_drawn and top is not None and bottom is not None and not 0 <= top - bottom <= keys["length"]:
        cause = "Swap its ends" if top < bottom else f"It cannot climb that in a length of {keys['length']:g} m"
        raise InputError(
            f"stairway {keys['name']!r}: Its top is at {top:g} m, and its bottom at {bottom:g} m. {cause}."
        )
    return Stairway(**keys)


def _plan_of(source: Source, usual: Source, path: Path, read: Callable[..., FloorPlan]) -> FloorPlan:
    """A level's plan has the `usual` unit and layers, unless it states its own."""
    if source.plan is None:
        return FloorPlan(source.outline)
    layers: dict[str, Any] = dict((usual.layers | source.layers).items())
    return read(data_path(path, source.plan), unit=source.unit or usual.unit, layers=layers, level=source.level)


def _joined_plans(file: FloorFile, path: Path) -> FloorPlan:
    require_distinct((level.name for level in file.levels), "levels")
    limits.require_within(len(file.levels), limits.LEVELS, "levels", "Leave out those that nobody passes.")
    plans, read = {}, {}
    for level in file.levels:
        with located(f"level {level.name!r}"):
            if (key := level.model_dump_json(exclude={"name", "height"})) not in read:
                read[key] = _plan_of(level, file.floor, path, read_storey)
            if names := [each.name for each in read[key].levels]:
                raise InputError(
                    f'Its plan has several levels: {listed(names, 40)}. Pick one, as in level = "{names[0]}".'
                )
            plans[level.name] = dataclasses.replace(read[key], walkable=area_of(read[key].walkable))
    return joined(plans, {level.name: level.height for level in file.levels})


def build(file: FloorFile, path: Path, fit: FitFile | None) -> Floor:
    """The floor of a checked file, with what a saved `fit` has found."""
    if fit is None:
        return build_floor(file, path, file, file.preset)
    # A corridor's or a building's fit says nothing of the cost on a floor, and its constant would not converge here.
    is_of_floor = fit.routing is not None and fit.routing.walls is not None
    has_cost = is_of_floor or any(str(name).startswith("cost.") for name in fit.result.get("free", ()))
    fitted = fit.laws(["routing.spread", *([] if has_cost else ["cost"])])
    floor = build_floor(file, path, fitted.over(file.over(Laws())), file.preset)
    return with_fitted(floor.including(fit.parameters), fit.parameters)


def build_floor(file: FloorFile, path: Path, tables: Laws, preset: str | None) -> Floor:
    """The floor of a checked file, under these laws, and with any boundary layer of the `preset`."""
    plan = _joined_plans(file, path) if file.levels else _plan_of(file.floor, file.floor, path, read_plan)
    return _on_plan(plan, file, tables, preset, **safety_of(file, path))


def _on_plan(plan: FloorPlan, file: FloorFile, tables: Laws, preset: str | None, **safety: Any) -> Floor:
    table, laws = file.floor, build_laws(tables, 1.0)
    names = numbered([each.name for each in file.arrivals], ["entry"] * len(file.arrivals))
    streams = [Arrivals.from_times(t.times) if t.people is None else Arrivals(t.times, t.people) for t in file.arrivals]
    entries = [
        Entry(name, each.line, stream, each.level, each.speed_factor, each.exits, each.detour)
        for name, each, stream in zip(names, file.arrivals, streams, strict=True)
    ]
    exits, unconfirmed = confirmed(
        _laid_over(plan, "exits", file.exits), plan.gaps, plan.levels[0].name if plan.levels else None
    )
    is_stated = tables.speed.free_speed not in (None, PRESETS.get(preset or "", {}).get("speed", {}).get("free_speed"))
    crowds, pace = _laid_over(plan, "crowds", file.crowds), Pace(float(laws["speed"].free_speed), is_stated)
    floor = Floor(
        None if plan.levels else plan.walkable,
        [Exit(**each) for each in exits],
        _on_the_floor(plan, crowds, pace),
        [Opening(**each) for each in _laid_over(plan, "openings", file.openings)],
        [Obstacle(**each.given()) for each in file.obstacles],
        entries + _drawn_entries(plan, file, crowds, pace),
        **safety,
        cell=table.cell,
        shut=table.shut,
        closures=[Closure(**each.given()) for each in file.closures],
        rooms=[RoomName(**each.given()) for each in file.rooms]
        + [Caption(**each) for each in plan.tables.get("rooms", ())],
        zones=[Zone(**each) for each in _laid_over(plan, "zones", file.zones)],
        doors_up_to=DOORS_UP_TO if table.doors_up_to is None else table.doors_up_to,
        boundary_layer=WALL_LAYERS.get(preset or "") if table.boundary_layer is None else table.boundary_layer,
        levels=[Level(level.name, level.walkable) for level in plan.levels],
        stairways=[_stairway(plan, each) for each in _laid_over(plan, "stairways", file.stairways)],
        **laws,
    )
    warn(*file.slips)
    warn(*(f"arrivals.{name}: {note}" for name, stream in zip(names, streams, strict=True) for note in stream.slips()))
    if "stairs" in file.model_fields_set and not floor.stairs:
        raise InputError("[stairs] would be ignored, as the floor has no stairways. Remove it.")
    layout = dataclasses.replace(floor.layout, left_out=(*plan.left_out, *unconfirmed), layers=tuple(plan.layers))
    return floor.with_parts(_layout=Fixed(layout))


def request_of(file: FloorFile, floor: Floor, times: Sequence[float], route: str | None) -> Request:
    return Request(times)


def revision(floor: Floor) -> tuple[int, str]:
    if any(floor.habits):
        return 5, "an earlier release, in which everyone walked alike and took the quickest exit"
    return 4, "an earlier release, whose times could be too short, as only named doors had a cap"


_Stored = collections.namedtuple("_Stored", "speed cost doors routing numbers arrivals")


def identity(floor: Floor, method: Grid) -> tuple[Any, list[str], int]:
    """Its numbers, what is fixed in it, and the resolution, for the fingerprint of a sweep. They must never change."""
    found = [(door.name, door.shape.wkt) for door in floor.layout.doors if door.is_found]
    # What is found or preset by default was not there in earlier releases.
    is_usual = {f"openings.{door.name}.width": door.shape.length for door in floor.layout.doors if door.is_found}
    is_usual |= {LAYER: WALL_LAYERS["sfpe"]} if isinstance(floor.speed, SFPE) else {}
    numbers = {
        name: v for name, v in floor.numbers.items() if not math.isclose(v, is_usual.get(name, math.nan), rel_tol=1e-6)
    }
    habits = {name: float(numbers.pop(name)) for name, _ in parameters_of_habits(floor.layout, floor.habits)}
    routing, later = dataclasses.replace(floor.routing, counterflow=None), []
    if any(floor.habits):
        later = [f"+{(habits, [own and own.exits for own in floor.habits], float(floor.routing.counterflow or 0))!r}"]
    cost, (first, present) = floor.cost, HERMES_EXPONENTS
    if isinstance(cost, InverseSpeed) and math.isclose(cost.exponent, present, rel_tol=1e-6):
        cost = eqx.tree_at(lambda own: own.exponent, cost, np.asarray(first, np.asarray(cost.exponent).dtype))
    numbers |= {name: value for name, value in law_values(floor).items() if name.startswith("stairs.")}
    numbers |= {name: part for name, part in (("alarm", floor.alarm), ("watch", floor.watch)) if part}
    stored = _Stored(floor.speed, cost, floor.doors, routing, numbers, floor.entering)
    fixed = [floor.layout.digest, repr(floor.closures), *([] if floor.doors_up_to == DOORS_UP_TO else [repr(found)])]
    is_default = method.cells == default_cells(floor.layout)
    return stored, fixed + floor.fixed_of_watch() + later, suited_cells(floor.layout) if is_default else method.cells


def starting_file_of(floor: Floor, plan: str) -> str:
    """The text of a file for a floor that was read from its `plan` alone."""
    return starting_file(plan, None, floor.layout.layers, floor.layout)


def _tried(read: Callable[[], FloorPlan]) -> Layout | InputError:
    """Without its warnings, which checking the new file gives."""
    try:
        with collected_warnings(), damage_named():
            return _on_plan(read(), FloorFile.model_validate({"floor": {"plan": "-"}}), Laws(), None).layout
    except InputError as error:
        return error


def aids_for(error: BaseException | None, plan: str) -> tuple[Any, str] | None:
    """For a drawing that this error refuses: a figure of its layers, and the text of a file for it, as `plan`."""
    if not isinstance(error, NoOutlineError | NoUnitError):
        return error and aids_for(error.__cause__, plan)
    from hughes_jax.floor.pictures import layers_figure  # matplotlib is slow to import

    if isinstance(error, NoUnitError):
        if isinstance(found := _tried(error.again), InputError):
            return aids_for(found, plan)
        return layers_figure(found.layers), starting_file(plan, error.unit, found.layers, found)
    layers = with_likely_walls(error.layers())
    found = _tried(lambda: error.between([layer.name for layer in layers if layer.role]))
    text = starting_file(plan, error.unit, layers, None if isinstance(found, InputError) else found)
    return layers_figure(layers, "Layers, and the likely walls"), text
