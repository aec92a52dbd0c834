"""Pictures of a floor and its evacuation, over its plan."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from shapely.ops import polylabel

from hughes_jax.display.canvas import ACCENT, DENSITY_LABEL, axes_or_new, label, panels
from hughes_jax.display.pictures import animation_of
from hughes_jax.errors import InputError, suggestion
from hughes_jax.floor.data import FloorData
from hughes_jax.floor.hazards import times_lost
from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import Mesh, default_cells, mesh_of
from hughes_jax.floor.sheet import Sheet
from hughes_jax.floor.squares import SIDE, Map, squares_of
from hughes_jax.floor.whole_stairs import whole_stairs
from hughes_jax.readers.plans.ledger import Layer, LeftOut
from hughes_jax.shapes import Shape, parts_of
from hughes_jax.tracing.checked import to_host

EXIT, OPENING, SHUT, TRAPPED, CROWD = "#009e73", "#0072b2", "0.45", "#d55e00", "#9ecae1"
UNKNOWN, NEVER_LOST = "0.4", "0.93"
LEFT_OUT, STAIR, ENTRY = "#e69f00", "#7b3294", "#8c510a"
MAPS = {
    "peak_density": f"greatest {DENSITY_LABEL}",
    "person_seconds": "person-seconds per m²",
    "clear_time": "clear after (s)",
}
STAIR_SERIES = {"flow": "flow (people/s)", "people": "people on it", "queue": "people in its queue"}
MOST_NAMES, MOST_STAIRS = 40, 8
AROUND = 12.0
"""The metres beyond a floor within which what was left out of it is shown."""
PALETTE = [colormaps[name](k) for name, count in (("tab10", 10), ("Dark2", 6)) for k in range(count)]
DASHES = ("solid", "dashed", "dotted")
HALO = [withStroke(linewidth=3, foreground="white")]


def floor_size(floor: FloorData) -> tuple[float, float]:
    """Inches that suit its shape."""
    left, bottom, right, top = shapely.total_bounds(
        [floor.layout.outline, *(room.shape for room in floor.layout.rooms)]
    )
    factor = min(float(floor.layout.sheet.columns) ** 0.4, 1.6)
    return 8.5 * factor, factor * float(np.clip(6.5 * (top - bottom) / (right - left) + 1.2, 2.8, 9))


def plan_size(floor: FloorData) -> tuple[float, float]:
    """Larger, where the labels of many rooms and doors are to be read."""
    factor = float(np.clip(np.sqrt((len(floor.layout.rooms) + len(floor.layout.doors)) / 12), 1, 2.4))
    width, height = floor_size(floor)
    factor = max(factor * 8.5 / width, 1)
    return width * factor, height * factor + 0.5


def _lines(shape: Shape) -> list[np.ndarray]:
    return [shapely.get_coordinates(line) for line in parts_of(shape.boundary if shape.area else shape, "LineString")]


def _as_one_line(shapes: Sequence[Shape]) -> Float[np.ndarray, "2 points"]:
    """With a break between them. A drawing has tens of thousands, which are slow to draw one by one."""
    edges = np.where(shapely.area(shapes) > 0, shapely.boundary(shapes), np.array(shapes, object))
    points, line = shapely.get_coordinates(shapely.get_parts(edges), return_index=True)
    return np.insert(points, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0).T


def _short(name: str) -> str:
    """Without its level, which the picture shows."""
    return name.rpartition("@")[0] or name


def _has_room(ax: Axes, names: int) -> bool:
    return names <= MOST_NAMES * max(1.0, ax.figure.bbox.width / ax.figure.dpi / 8.5)


def _draw_stairs(layout: Layout, ax: Axes) -> None:
    """Each end on its level, with an arrow for the way that it leads, and each stair unrolled."""
    for flight, strip in zip(layout.flights, layout.rooms[len(layout.level_rooms) :], strict=True):
        colour = SHUT if flight.name in layout.shut else STAIR
        style = {"color": colour, "fontsize": "x-small", "path_effects": HALO, "textcoords": "offset points"}
        ax.add_collection(LineCollection(_lines(strip.shape), colors=colour, linewidths=1))
        ax.annotate(label(flight.name, 24), strip.shape.bounds[2:], (2, 0), rotation=90, va="top", **style)
        for end, arrow, offset in ((flight.top, "↓", (4, -9)), (flight.bottom, "↑", (4, 4))):
            ax.add_collection(LineCollection(_lines(end.shape), colors=colour, linewidths=3))
            if _has_room(ax, 2 * len(layout.flights)):
                ax.annotate(arrow + label(flight.name, 24), tuple(end.frame()[0]), offset, **style)
    if layout.flights:
        left, _, _, top = layout.rooms[len(layout.level_rooms)].shape.bounds
        ax.annotate("stairways, top to bottom", (left, top), (0, 4), textcoords="offset points", fontsize="small")


def _label_levels(sheet: Sheet, ax: Axes) -> None:
    """Each has its name, and ticks in its own coordinates."""
    low, high = np.reshape(sheet.bounds, (2, 2))
    shifts = sheet.shift(np.arange(len(sheet.names)))
    for name, shift in zip(sheet.names, shifts, strict=True):
        at = (low[0] + shift[0], high[1] + shift[1])
        ax.annotate(label(name), at, (0, 4), textcoords="offset points", fontsize="small", weight="bold")
    ax.update_datalim([high + shifts.max(axis=0) + [0, sheet.gap / 3], low])
    for k, axis in enumerate((ax.xaxis, ax.yaxis)):
        own = np.unique(shifts[:, k])
        ticks = np.asarray(MaxNLocator(max(8 // own.size, 2), steps=[1, 2, 5, 10]).tick_values(low[k], high[k]))
        ticks = ticks[(ticks > low[k] - sheet.gap / 4) & (ticks < high[k] + sheet.gap / 4)]
        axis.set_ticks(np.add.outer(own, ticks).ravel(), [f"{tick:.10g}" for tick in ticks] * own.size)


def _draw(
    floor: FloorData, corners: Iterable[Float[np.ndarray, "corners 2"]], ax: Axes, is_plan: bool = False
) -> PolyCollection:
    """The walls, doors and pillars, over cells that are yet to be coloured."""
    cells = PolyCollection(list(corners), closed=False, antialiased=False, linewidths=0, rasterized=True)
    ax.add_collection(cells, autolim=False)  # the walls give the limits far sooner
    ax.update_datalim(np.reshape(shapely.total_bounds([room.shape for room in floor.layout.rooms]), (2, 2)))
    ax.add_collection(LineCollection(_lines(floor.layout.outline), colors="0.1", linewidths=1.1))
    floor = floor.on_host()
    for k, door in enumerate(floor.layout.doors):
        colour, lines = (
            SHUT if door.name in floor.layout.shut else EXIT if door.is_exit else OPENING if door.has_width else ACCENT,
            _lines(door.shape),
        )
        if door.is_line:
            lines = [door.between(*floor.jambs(k))]
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=4 if door.is_line else 2))
        is_minor = door.is_found and floor.layout.sheet.has_levels and not is_plan
        if _has_room(ax, len(floor.layout.doors)) and not is_minor or door.is_exit:
            style = {"color": colour, "fontsize": "x-small", "path_effects": HALO}
            ax.annotate(
                label(_short(door.name)), tuple(lines[0].mean(axis=0)), (4, 5), textcoords="offset points", **style
            )
    for level, pillar in zip(floor.layout.pillar_levels, floor.pillars, strict=True):
        ax.add_patch(Circle(tuple(pillar[:2] + floor.layout.sheet.shift(level)), pillar[2], color="0.25"))
    _draw_stairs(floor.layout, ax)
    ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    if floor.layout.sheet.has_levels:
        _label_levels(floor.layout.sheet, ax)
    ax.autoscale_view()
    return cells


def _name(ax: Axes, name: str, point: Any, colour: str) -> None:
    style = {"color": colour, "fontsize": "x-small", "path_effects": HALO, "textcoords": "offset points"}
    ax.annotate(label(name), (point.x, point.y), (0, -9), ha="center", **style)


def _on_sheet(sheet: Sheet, left_out: LeftOut) -> Iterable[Shape]:
    if not sheet.has_levels:
        return left_out.shapes
    placed = itertools.zip_longest(left_out.shapes, left_out.levels)
    return (sheet.placed(shape, sheet.index(level if level in sheet.names else None)) for shape, level in placed)


def plot_floor(floor: FloorData, ax: Axes | None = None) -> Axes:
    """The floor as it was understood: its cells, doors and crowds, and whatever has no way out on those cells."""
    ax, mesh = axes_or_new(ax), mesh_of(floor.layout, default_cells(floor.layout))
    is_crowded = np.any(
        [mesh.shares_of(shape) > 0 for _, shape, _ in floor.layout.groups] or [0 * mesh.to_wall], axis=0
    )
    is_trapped = np.isinf(mesh.hops()) & bool(floor.open_exits)
    cells = _draw(floor, mesh.corners, ax, is_plan=True)
    cells.set(
        facecolor=np.where(is_trapped, TRAPPED, np.where(is_crowded, CROWD, "#eeeeee")).tolist(), edgecolor="white"
    )
    cells.set(linewidth=0.3 if len(mesh.xy) < 10_000 else 0, antialiased=len(mesh.xy) < 10_000)
    for room in rooms if _has_room(ax, len(rooms := floor.layout.level_rooms)) else ():
        at = shapely.get_coordinates(polylabel(room.shape, 0.1))[0]
        ax.text(at[0], at[1], label(_short(room.name)), ha="center", va="center", fontsize="small", path_effects=HALO)
    keys = {"people": CROWD, "exit": EXIT, "door": OPENING, "corridor's mouth": ACCENT, "no way out": TRAPPED}
    keys |= {"stairway": STAIR} if floor.layout.flights else {}
    for name, line in floor.layout.entries:
        keys["arrivals"] = ENTRY
        ax.add_collection(LineCollection(_lines(line), colors=ENTRY, linewidths=4))
        _name(ax, name, line.centroid, ENTRY)
    if shapes := [
        shape for each in floor.layout.left_out if each.advice for shape in _on_sheet(floor.layout.sheet, each)
    ]:
        keys["left out"] = LEFT_OUT
        near = floor.layout.outline.envelope.buffer(AROUND, join_style="mitre")
        ax.update_datalim((points := shapely.get_coordinates(shapes))[shapely.intersects_xy(near, points)])
        ax.autoscale_view()
        ax.set_autoscale_on(False)
        ax.plot(*_as_one_line(shapes), color=LEFT_OUT, linewidth=0.5, zorder=1.5)
        ax.scatter(*shapely.get_coordinates(np.extract(shapely.length(shapes) == 0, shapes)).T, c=LEFT_OUT, marker="x")
    ax.figure.legend(
        handles=[Patch(facecolor=colour, label=name) for name, colour in keys.items()],
        loc="outside lower center",
        ncols=7,
        frameon=False,
    )
    ax.set_title(f"{len(mesh.xy):,} cells of {mesh.size:.2g} m", fontsize="medium")
    return ax


def _plot_times(
    floor: FloorData, mesh: Mesh, times: np.ndarray, ax: Axes, colours: str, span: tuple[float, float], words: str
) -> Axes:
    """They are NaN where unknown, and infinite where nothing happens."""
    cells, shades = _draw(floor, mesh.corners, ax), colormaps[colours].with_extremes(bad=UNKNOWN, over=NEVER_LOST)
    cells.set(array=np.where(np.isinf(times), 2 * span[1] + 1, times), cmap=shades, norm=Normalize(*span))
    if np.isfinite(times).any():
        ax.figure.colorbar(cells, ax=ax, label=words, shrink=0.8)
    return ax


def plot_available(floor: FloorData, ax: Axes | None = None) -> Axes:
    """When each place of a floor becomes untenable, with the outlines of any slices."""
    ax, mesh, sheet = axes_or_new(ax), mesh_of(floor.layout, default_cells(floor.layout)), floor.layout.sheet
    times = times_lost(floor.on_host(), mesh)
    _plot_times(floor, mesh, times, ax, "inferno", (0, times[np.isfinite(times)].max(initial=1)), "untenable from (s)")
    for threat in floor.watch.threats if floor.watch else ():
        if threat.area:
            _name(ax, threat.name, shapely.from_wkt(threat.area).point_on_surface(), "0.1")
        for box in threat.smoke.quantities[0].boxes if threat.smoke else ():
            outline = _lines(sheet.placed(shapely.box(*box), threat.level))
            ax.add_collection(LineCollection(outline, colors=OPENING, linewidths=1, linestyles="dashed"))
    ax.autoscale_view()
    return ax


def plot_marks(floor: FloorData, marks: Mapping[str, str], ax: Axes) -> Axes:
    """The plan, with a ring and some words at each door, stair or pillar that `marks` has a number of."""
    layout, sheet = floor.layout, floor.layout.sheet
    _draw(floor, [], ax)
    places = {door.dotted: door.shape.centroid.coords[0] for door in layout.doors}
    places |= {f"stairways.{own.name}": own.top.shape.centroid.coords[0] for own in layout.flights}
    for name, level, pillar in zip(layout.pillars, layout.pillar_levels, np.asarray(floor.pillars), strict=True):
        places[f"obstacles.{name}"] = tuple(pillar[:2] + sheet.shift(level))
    style = {"color": TRAPPED, "fontsize": "small", "weight": "bold", "path_effects": HALO, "va": "top"}
    for part, at in places.items():
        if words := [text for name, text in marks.items() if name.rpartition(".")[0] == part]:
            ax.plot(*at, "o", markersize=16, markerfacecolor="none", markeredgecolor=TRAPPED, markeredgewidth=2)
            ax.annotate("\n".join(words), (at[0], at[1]), (0, -11), textcoords="offset points", ha="center", **style)
    return ax


def plot_map(solution: Any, ax: Axes | None = None, name: str = "peak_density") -> Axes:
    """One of a floor's maps: "peak_density", "person_seconds", "clear_time", or with hazards "margin"."""
    if name not in (known := [*MAPS, *(["margin"] if solution.scenario.hazard_names else [])]):
        raise InputError(f"There is no map {name!r}. {suggestion(name, known)}")
    ax, maps = axes_or_new(ax), solution.maps()
    if name == "margin":
        most = np.abs(maps[name][np.isfinite(maps[name])]).max(initial=1)
        return _plot_times(solution.scenario, solution.mesh, maps[name], ax, "RdBu", (-most, most), "margin (s)")
    values = maps[name] / maps["area"] if name == "person_seconds" else maps[name]
    cells = _draw(solution.scenario, solution.mesh.corners, ax)
    cells.set(array=values, cmap="YlOrRd", norm=Normalize(0, values.max() or 1))
    ax.figure.colorbar(cells, ax=ax, label=MAPS[name], shrink=0.8)
    return ax


def plot_per_person(result: Any, ax: Axes | None = None) -> Axes:
    """What one more person adds at each place of a floor, from `sensitivity`. Where that does not hold, it is grey."""
    ax, added = axes_or_new(ax), np.ma.masked_where(~result.maps["holds"], result.maps["per_person"])
    cells = _draw(result.scenario, mesh_of(result.scenario.layout, result.resolution).corners, ax)
    most = np.abs(added.filled(0)).max() or 1
    is_signed = added.filled(0).min() < -0.1 * most
    colours = colormaps["RdBu_r" if is_signed else "YlOrRd"].with_extremes(bad="0.75")
    cells.set(array=added, cmap=colours, norm=Normalize(-most if is_signed else 0, most))
    ax.figure.colorbar(cells, ax=ax, label=f"{result.of.replace('_', ' ')}: {result.unit} a person", shrink=0.8)
    return ax


def maps_figure(floor: FloorData, name: str, observed: Map, predicted: Map | None = None) -> Figure:
    """Person-seconds by square as observed; and as predicted, with the difference. What was out of view is blank."""
    maps = {"observed": observed} | (
        {} if predicted is None else {"predicted": predicted, "predicted − observed": predicted - observed}
    )
    boxes = squares_of(floor.layout.floor).boxes
    left, bottom, right, top = shapely.total_bounds(boxes[np.isfinite(observed)]) + SIDE * np.array([-1, -1, 1, 1])
    figure, axes = panels(len(maps), 3, (4.2, float(np.clip(2.9 * (top - bottom) / (right - left), 1.2, 5)) + 1.1))
    most = max(np.nanmax(np.abs(values)) for values in maps.values()) / SIDE**2
    for (title, values), ax in zip(maps.items(), axes, strict=True):
        squares = _draw(floor, shapely.get_coordinates(boxes).reshape(-1, 5, 2), ax)
        colours = (
            {"cmap": "RdBu_r", "norm": Normalize(-most, most)}
            if "−" in title
            else {"cmap": "YlOrRd", "norm": Normalize(0, most)}
        )
        squares.set(array=values / SIDE**2, **colours)
        ax.set(xlim=(left, right), ylim=(bottom, top))
        ax.set_title(f"{label(name, 24)}: {title}" if ax is axes[0] else title, fontsize="medium")
        figure.colorbar(squares, ax=ax, label=MAPS["person_seconds"], shrink=0.8)
    return figure


def animate_floor(solution: Any, ax: Axes | None = None, frames: int = 40) -> FuncAnimation:
    """The whole run over the plan. Write it with `.save("run.gif")`."""
    ax, history = axes_or_new(ax), to_host(solution.require_finished().history)
    cells = _draw(solution.scenario, solution.mesh.corners, ax)
    cells.set(array=history.density[0], cmap="YlOrRd", norm=Normalize(0, float(solution.scenario.speed.jam_density)))
    ax.figure.colorbar(cells, ax=ax, label=DENSITY_LABEL, shrink=0.8)
    return animation_of(ax, cells, history.times, history.density, float(solution.evacuation_time), frames)


def stairs_figure(floor: FloorData, use: dict[str, dict[str, np.ndarray]]) -> Figure:
    """A row for each whole stair, and one for the others. `use` is the solution's `stair_use`."""
    rows = list(whole_stairs(floor.layout).values())[:MOST_STAIRS]
    rows += filter(None, [[name for name in use if not any(name in own for own in rows)]])
    figure, axes = panels(3 * len(rows), 3, (4.0, 2.7))
    for k, names in enumerate(rows):
        names = sorted(names, key=lambda name: (len(name), name))
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(names)))
        for ax, (key, words) in zip(axes[3 * k :], STAIR_SERIES.items(), strict=False):
            for name, colour in zip(names, colours, strict=True):
                ax.plot(use[name]["times"], use[name][key], color=colour, label=label(name, 24))
            ax.set(xlabel="time (s)", ylabel=words)
        shown = list(axes[3 * k + 2].lines)[:: -(-len(names) // 10)]
        axes[3 * k + 2].legend(handles=shown, fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def layers_figure(layers: Sequence[Layer], title: str = "Layers, and what each was taken for") -> Figure:
    """Those that are used are drawn thick, and decide how much is in view."""
    figure, (ax,) = panels(1, 1, (11.0, 7.0))
    ordered = sorted(layers, key=lambda layer: not layer.role)
    for layer, (dashes, colour) in zip(ordered, itertools.cycle(itertools.product(DASHES, PALETTE)), strict=False):
        line = Line2D(
            *_as_one_line(layer.lines),
            color=colour,
            linestyle=dashes,
            linewidth=1.3 if layer.role else 0.6,
            zorder=3 if layer.role else 2,
            label=f"{label(layer.name, 48)}: {layer.role or 'left out'}",
        )
        (ax.add_line if layer.role or not ordered[0].role else ax.add_artist)(line)
    ax.set(aspect="equal", title=title, xlabel="x (m)", ylabel="y (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.autoscale_view()
    more = f"{MOST_NAMES} of {len(layers)} layers" if len(layers) > MOST_NAMES else None
    handles = list(ax.lines)[:MOST_NAMES]
    figure.legend(handles=handles, loc="outside right center", fontsize="x-small", frameon=False, title=more)
    return figure
