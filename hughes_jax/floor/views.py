"""A floor and its results as tables and pictures."""

import dataclasses
from collections.abc import Callable
from typing import Any

import lazy_loader
import numpy as np
import shapely

from hughes_jax.core.solution import Evacuation
from hughes_jax.display.findings import hazards_sections, view_of_findings
from hughes_jax.display.formatting import csv_text, shown
from hughes_jax.display.views import Request, Section, View, figure_of, people_out_at, view_of_ranking, view_of_run
from hughes_jax.errors import InputError, listed, warn
from hughes_jax.floor.data import FloorData
from hughes_jax.floor.habits import Habits, result_names
from hughes_jax.floor.layout import Doorway
from hughes_jax.floor.mesh import default_cells, mesh_of
from hughes_jax.floor.streams import count_of_streams
from hughes_jax.numerics.cuts import narrowest_cut
from hughes_jax.numerics.losses import view_of_losses
from hughes_jax.numerics.queues import Queue, queues_section
from hughes_jax.readers.plans.ledger import LeftOut
from hughes_jax.shapes import Shape

pictures: Any = lazy_loader.load("hughes_jax.floor.pictures", suppress_warning=True)  # matplotlib is slow to import
common: Any = lazy_loader.load("hughes_jax.display.pictures", suppress_warning=True)
drawing: Any = lazy_loader.load("hughes_jax.floor.drawing", suppress_warning=True)  # and so is ezdxf
OF_FLOORS = (
    "Each level is flat, and a stairway is a lane of its walked length and its width. People start spread evenly over "
    "their area, and gaps under 0.3 m are closed. Rooms and doors are found from its shape. A gap that is no door "
    "passes what the speed law allows."
)
ON_GREY = "Dark grey is unknown, and pale grey is never lost."
MOST_CHANGE = 0.05
MOST_PLACES = 50
"""That are given for each sort of thing that a plan has besides."""


def _over_plan(floor: FloorData, plot: Callable[[Any], Any]) -> Callable[[], Any]:
    return lambda: figure_of(pictures.floor_size(floor), plot)()


def _size_of(door: Doorway, width: float) -> str:
    if not door.is_line:
        return "an area"
    return f"{shown(width - door.blocked)} m" + ("" if door.has_width else ", a corridor's mouth")


def _on_trust(solution: Any, queues: list[Queue], change: float) -> list[str]:
    exits = zip(solution.scenario.layout.exits, solution.scenario.door_flows, strict=False)
    areas = {door.name for door, flow in exits if not door.is_line and flow is None} & {q.place for q in queues}
    notes = [
        f"People queue for the exit {name!r}. It is an area, which they enter from every open side and with no door's "
        "cap. If it stands for a door, the time is too short: give its line."
        for name in sorted(areas)
    ]
    if not change <= MOST_CHANGE:
        moves = f"moves by {change:.0%}" if np.isfinite(change) else "could not be checked"
        notes.append(f"On half as many cells the time {moves}. Check it with a smaller cell.")
    return notes


def _record_of(left_out: LeftOut) -> dict[str, Any]:
    places = shapely.get_coordinates(shapely.centroid(left_out.shapes[:MOST_PLACES])).round(2).tolist()
    record = {"what": left_out.what, "count": left_out.number, "harmless": not left_out.advice, "at": places}
    return record | ({"levels": left_out.levels[:MOST_PLACES]} if any(left_out.levels) else {})


def _place_of(floor: FloorData, shape: Shape) -> str:
    sheet = floor.layout.sheet
    levels = sheet.levels_of(shape)
    return f"on {len(levels)} levels" if levels[1:] else sheet.in_words(shapely.get_coordinates(shape.centroid)[0])


def _stairways(floor: FloorData) -> list[Section]:
    sheet, rows = floor.layout.sheet, [("stairway", "width (m)", "length (m)", "top at (m)", "bottom at (m)")]
    for flight, width in zip(floor.layout.flights, np.asarray(floor.stair_widths).ravel(), strict=False):
        top, bottom = (sheet.in_words(end.frame()[0]) for end in (flight.top, flight.bottom))
        rows.append((flight.name, shown(width), shown(flight.length), top, bottom))
    return [Section("Stairways", "", rows, 60)] if rows[1:] else []


def _habits_record(floor: FloorData, own: Habits | None) -> dict[str, Any]:
    names, own = floor.exit_names, own or Habits.usual(len(floor.exit_names))
    return {
        "speed_factor": 1.0 if own.speed_factor is None else float(own.speed_factor),
        "exits": [names[k] for k in own.exits or range(len(names))],
        "detour": {name: float(v) for name, v in zip(names, own.detours, strict=True) if v is not None},
    }


def _of_habits(floor: FloorData) -> tuple[dict[str, Any], list[Section]]:
    record = {
        name: _habits_record(floor, own) for name, own in zip(result_names(floor.layout), floor.habits, strict=True)
    }
    rows = [
        (
            name,
            shown(own["speed_factor"], ".3g"),
            listed(name + " (shut)" * (name in floor.layout.shut) for name in own["exits"])
            if len(own["exits"]) < len(floor.exit_names)
            else "all",
            listed(f"{metres:g} m to {door}" for door, metres in own["detour"].items()),
        )
        for name, own in record.items()
    ]
    heads = ("crowd or arrivals", "speed factor", "exits", "detours")
    return record, [Section("How people differ", "", [heads, *rows], 60)] if any(floor.habits) else []


def _by_crowd(solution: Any) -> tuple[dict[str, Any], list[Section]]:
    try:
        crowds = solution.crowds()
    except InputError as error:
        return {}, [Section("By crowd", str(error))]
    rows = [
        (
            name,
            shown(own["evacuation_time"], ".1f"),
            listed((f"{shown(count, '.1f')} by {door}" for door, count in own["out"].items() if count >= 0.05), 6),
        )
        for name, own in crowds.items()
    ]
    heads = ("crowd or arrivals", "last (s)", "people out")
    return crowds, [Section("By crowd", "", [heads, *rows], 40)] if rows[1:] else []


def _stairs_csv(use: dict[str, dict[str, np.ndarray]]) -> str:
    rows = [(name, *row) for name, own in use.items() for row in np.column_stack(list(own.values())).tolist()]
    return csv_text([("stairway", "time", "flow", "people", "queue"), *rows])


def _of_plan(floor: FloorData, request: Request) -> View:
    layout = floor.layout
    mesh = mesh_of(layout, default_cells(layout))
    notes, cut, bound = [], {}, ""
    if not floor.open_exits:
        notes.append("The floor has no open exit. Add [[exits]], at the coordinates that the picture shows.")
    elif trapped := mesh.trapped():
        notes.append(f"People of {listed(map(repr, trapped))} have no way out.")
    elif floor.head_count():
        cut, bound = narrowest_cut(floor).in_view()
    warn(*notes)
    count_of_streams(floor)  # refuses too many
    crowds, habits = _of_habits(floor)
    record = cut | {
        "crowds": crowds,
        "hazards": floor.hazard_names,
        "levels": layout.sheet.names,
        "stairways": [flight.name for flight in layout.flights],
        "rooms": [room.name for room in layout.level_rooms],
        "area": layout.outline.area,
        "people": floor.head_count(),
        "exits": floor.exit_names,
        "openings": floor.counted_places[len(layout.exits) : len(layout.doors)],
        "cell": mesh.size,
        "cells": len(mesh.xy),
        "left_out": list(map(_record_of, layout.left_out)),
        "layers": {layer.name: layer.role or None for layer in layout.layers},
    }
    text = f"Area: {record['area']:,.1f} m², in {len(mesh.xy):,} cells of {mesh.size:.2g} m. "
    text += f"Levels: {listed(layout.sheet.names, 12)}. " * layout.sheet.has_levels
    text += f"People: {shown(record['people'])}."
    widths, heads = zip(layout.doors, floor.door_widths.tolist(), strict=True), floor.heads.tolist()
    parts = [(door.dotted, _size_of(door, width), door.shape) for door, width in widths]
    parts += [
        (f"rooms.{room.name}", f"{shown(room.shape.area)} m²", room.shape.point_on_surface())
        for room in layout.level_rooms
    ]
    parts += [(f"crowds.{n}", f"{shown(heads[k])} people", shape) for k, (n, shape, _) in enumerate(layout.groups)]
    rows = [(name, size, _place_of(floor, shape)) for name, size, shape in parts]
    section = Section("Parts", text, [("part", "size", "at (m)"), *rows] if rows else (), 60)
    files = {
        "check.png": lambda: figure_of(pictures.plan_size(floor), lambda ax: pictures.plot_floor(floor, ax))(),
        "plan.dxf": lambda: drawing.dxf_of(floor),
    } | ({"layers.png": lambda: pictures.layers_figure(layout.layers)} if layout.layers else {})
    captions = {"check.png": "The plan as it was understood."}
    if floor.hazard_names:
        files["available.png"] = _over_plan(floor, lambda ax: pictures.plot_available(floor, ax))
        captions["available.png"] = f"When each place becomes untenable. Dashed lines bound any slices. {ON_GREY}"
    if request.marks:
        files["marked.png"] = _over_plan(floor, lambda ax: pictures.plot_marks(floor, request.marks or {}, ax))
    harmless = listed(each.what for each in layout.left_out if not each.advice)
    left_out = [Section("Left out", f"Left out as harmless: {harmless}.")] if harmless else []
    return View(
        record,
        [*_stairways(floor), section, *habits, *hazards_sections(floor), *left_out, Section("Bound", bound)],
        files,
        captions,
        notes,
    )


def on_avoiding(floor: FloorData, solved: Any) -> list[str]:
    """`solved` has the exposure of one run or of many, and any numbers that were varied."""
    if "exposure" not in solved or not floor.watch:
        return []
    weights = [np.asarray(floor.watch.avoid) @ np.asarray(floor.watch.is_on)]
    weights += [solved[name] for name in solved if name.casefold().endswith(".avoid")]
    if not np.any((sum(weights) > 0) & (solved["exposure"] > 1)):
        return []
    return [
        "Some are in a place that they avoid. Any with no other way wait outside it for the shortest way through, "
        "which lowers the exposure and can lengthen the time, the more on fine cells. Compare with avoid = 0."
    ]


def _of_run(solution: Any, request: Request) -> View:
    floor, usual, mesh, end = solution.scenario, view_of_run(solution), solution.mesh, float(solution.evacuation_time)
    times, level = solution.outflow.times[0], min(0.25, floor.head_count() / 256)
    passed = dict(zip(floor.counted_places, solution.through, strict=False))
    clear = {
        name: float(np.interp(counts[-1] - level, counts, times)) if counts[-1] > 2 * level else None
        for name, counts in passed.items()
    }
    clear[max(floor.exit_names, key=lambda name: clear[name] or 0)] = end
    change = solution.change_to(request.coarser or solution.coarser())
    queues, (cut, bound) = solution.queues(), narrowest_cut(floor).in_view()
    crowds, by_crowd = _by_crowd(solution)
    curves = {name: (times, counts) for name, counts in passed.items()}
    found = view_of_findings(
        solution,
        curves,
        mesh.room,
        lambda k: f"in {floor.room_names[mesh.room[k]]}, " * bool(mesh.stair[k] < 0) + mesh.place_of(k),
    )
    record = (
        usual.record
        | cut
        | found.record
        | {
            "queues": list(map(dataclasses.asdict, queues)),
            "clear": solution.clear_times(),
            "grid_change": change,
            "crowds": crowds,
            "levels": floor.layout.sheet.names,
            "exit_clear": {name: clear[name] for name in floor.exit_names},
            "through": {name: passed[name][-1] for name in floor.counted_places},
            "times": request.times,
            "people_out": people_out_at(solution, request.times).sum(axis=0),
            "cell": mesh.size,
            "cells": len(mesh.xy),
        }
    )
    stairs = [flight.name for flight in floor.layout.flights]
    rows = [
        (name, shown(passed[name][-1], ".1f"), shown(clear[name], ".0f"))
        for name in dict.fromkeys([*floor.exit_names, *stairs, *passed])
    ]
    text = f"{usual.sections[0].text} On half as many cells, the time moves by {shown(change, '.1%')}.\n{bound}"
    rooms = [(name, shown(time, ".0f")) for name, time in reversed(record["clear"].items())]
    sections = [
        Section(
            "Result",
            text,
            [("exit, stairway or opening" if stairs else "exit or opening", "people", "last (s)"), *rows],
            40,
        ),
        *found.sections,
        *by_crowd,
        queues_section(queues, "queue at"),
        Section("When each room is clear", "", [("room", "clear (s)"), *rooms]),
    ]
    if counts := [(shown(t), shown(out, ".1f")) for t, out in zip(request.times, record["people_out"], strict=True)]:
        sections.append(Section("People out", "", [("time (s)", "people out"), *counts]))
    captions = {
        "peak_density.png": "The greatest density at each point, which shows the queues.",
        "person_seconds.png": "Where people spend their time.",
        "clear_time.png": "When each point is clear.",
    }
    if floor.hazard_names:
        captions = {"margin.png": "The time available less the time required. " + ON_GREY} | captions
    files = {
        file: _over_plan(floor, lambda ax, file=file: pictures.plot_map(solution, ax, file[:-4])) for file in captions
    }
    files |= {
        "maps.npz": solution.maps,
        "simulation.png": figure_of((6.4, 4.2), lambda ax: common.plot_people_out(solution, ax)),
        "simulation.gif": _over_plan(floor, lambda ax: pictures.animate_floor(solution, ax)),
    }
    if stairs:
        use = solution.stair_use()
        files |= {"stairs.csv": lambda: _stairs_csv(use), "stairs.png": lambda: pictures.stairs_figure(floor, use)}
        captions = {"stairs.png": "Each stairway's flow, the people on it, and the queue before it."} | captions
    avoiding = on_avoiding(floor, {"exposure": found.record.get("known_exposure", 0.0)})
    warn(*(notes := [*found.warnings, *avoiding, *_on_trust(solution, queues, change)]))
    return View(record, sections, usual.files | files, captions | {"simulation.png": "People out by each exit."}, notes)


def _of_derivatives(result: Any) -> View:
    floor, maps = result.scenario, result.maps
    usual, added = view_of_ranking(dataclasses.replace(result, maps=None)), maps["per_person"]
    share, added = maps["area"] @ maps["holds"] / maps["area"].sum(), np.where(maps["holds"], added, np.nan)
    text = f"The map of what one more person adds is borne out on {share:.0%} of the floor, by solving with a few more."
    if share:
        least, most = (
            f"{shown(added[k], '.2g')} {result.unit} {mesh_of(floor.layout, result.resolution).place_of(int(k))}"
            for k in (np.nanargmin(added), np.nanargmax(added))
        )
        text += f" There it runs from {least} to {most}. Where a door is nearly full, ten can add far more."
    files = {
        "maps.npz": lambda: maps,
        "per_person.png": _over_plan(floor, lambda ax: pictures.plot_per_person(result, ax)),
    }
    caption = "What one more person adds at each place. In the grey parts, a few whole people did not bear that out."
    return View(
        {key: value for key, value in usual.record.items() if key != "maps"},
        [usual.sections[0], Section("Where people stand", text), *usual.sections[1:]],
        usual.files | files,
        {"per_person.png": caption} | usual.captions,
        usual.warnings,
    )


def view_of(floor: FloorData, result: Any, request: Request) -> View:
    if result is None:
        return _of_plan(floor, request)
    if isinstance(result, list):
        return view_of_losses(result, *request.times)
    return _of_run(result, request) if isinstance(result, Evacuation) else _of_derivatives(result)
