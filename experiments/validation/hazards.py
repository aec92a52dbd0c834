"""Margins and exposure against hand calculations and a published case; and a design over all losses."""

import argparse
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from shapely import box, union_all

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.floors import Rows
from hughes_jax.cli.runtime import start_jax

STAIRS = {"passages.west-stair-*.width": (1.0, 2.4), "passages.east-stair-*.width": (1.0, 1.5)}
OFFICE_WIDTHS = STAIRS | {"passages.back-way.to_door": (0.8, 1.5), "passages.lobby.to_door": (0.8, 2.4)}


def room(people: float = 200, at: float = 60.0, delay: Any = None, **options: Any) -> hj.Floor:
    door, crowd = hj.Exit("door", [[10, 4.4], [10, 5.6]]), hj.Group("all", people, delay=delay)
    return hj.Floor(box(0, 0, 10, 10), [door], [crowd], preset="imo", hazards=[hj.Hazard("fire", "*", at)], **options)


def hall(people: float = 200, at: float = 60.0, delay: Any = None, **options: Any) -> hj.Building:
    own = hj.Room("hall", (10, 10), people, [hj.RoomDoor("door", 1.2)], delay)
    return hj.Building(["door"], [], [own], preset="imo", hazards=[hj.Hazard("fire", "hall", at)], **options)


def two_stairs() -> hj.Floor:
    """130 people upstairs. One of their stairs is lost while they queue for it, and they avoid it."""

    def end(level: str, x: float, y: float) -> dict[str, Any]:
        return {"level": level, "line": [[x, y], [x, y + 1.2]]}

    sides = {"west": 0.0, "east": 12.0}
    return hj.Floor(
        levels=[hj.Level(name, box(0, 0, 12, 6)) for name in ("ground", "upper")],
        stairways=[hj.Stairway(name, end("upper", x, 1.0), end("ground", x, 2.4), 10.0) for name, x in sides.items()],
        exits=[hj.Exit("street", [[4.5, 6], [7.5, 6]], level="ground")],
        crowds=[hj.Group("all", 130, level="upper", speed_factor=0.8)],
        hazards=[hj.Hazard("fire", "west", 35.0, avoid=20.0)],
        alarm=hj.Alarm(10.0, 0.0),
        preset="imo",
        cell=0.5,
    )


WIDTHS = {room: "exits.door.width", hall: "rooms.hall.doors.door"}


def figures_and_slopes(kind: Any) -> tuple[np.ndarray, np.ndarray]:
    """The margin, the exposure and the longest wait; and their slopes by the door."""
    problem = kind()

    def figures(width: Any) -> Any:
        solution = hj.simulate(hj.with_parameters(problem, {WIDTHS[kind]: width}))
        return (jax.numpy.stack([solution.margin, solution.exposure, solution.longest_wait]),) * 2

    slopes, values = jax.jacrev(figures, has_aux=True)(1.2)
    return np.asarray(values), np.asarray(slopes)


def hand() -> Rows:
    yield ["by hand", "-68.2", "106.8", "3628", "-8344", "about 120", "-106.8"]
    for name, kind in (("a floor", room), ("a building", hall)):
        yield [name, *(f"{each:.1f}" for each in np.column_stack(figures_and_slopes(kind)).ravel())]
    margins = hj.simulate(room(10, 120.0, 180.0), history=True).maps()["margin"]
    yield ["ten sleepers, in each cell", f"{margins.min():.1f} to {margins.max():.1f}", *[""] * 5]


def published_smoke(data: Path) -> Any:
    return hj.read_fds(data / "smoke" / "ASET_animation.smv", limits={"extinction": 0.23})


def squares_that_differ(data: Path) -> tuple[int, int]:
    """Of the published map, whose 50 by 17 squares take the nearest of 151 by 51 nodes; and how many it has."""
    theirs = np.loadtxt(data / "smoke" / "aset_map.txt")
    nodes = (np.floor((np.arange(squares) + 0.5) * count / squares) for count, squares in ((151, 50), (51, 17)))
    x, y = np.meshgrid(*(0.2 * each for each in nodes))
    ours = published_smoke(data).available(np.column_stack([x.ravel(), y.ravel()])).reshape(theirs.shape)
    return int(np.sum(np.abs(ours - theirs) > 0.5)), theirs.size


def published_room(data: Path, lasting: float = 102.0) -> hj.Floor:
    """Its door has the flow at which the crowd takes as long as the paper's."""
    door = hj.Exit("door", [[30, 8], [30, 9]], flow=100 / lasting)
    fire = hj.Hazard("fire", smoke=published_smoke(data))
    return hj.Floor(box(0, 0, 30, 10), [door], [hj.Group("all", 100)], speed=hj.Weidmann(1.3), hazards=[fire])


def published(data: Path) -> Rows:
    yield ["squares of the available time that differ", "0", "{} of {}".format(*squares_that_differ(data))]
    solution = hj.simulate(published_room(data), history=True)
    maps = solution.maps()
    yield ["the last person is out (s)", "102", f"{solution.evacuation_time:.1f}"]
    yield ["the least margin (s)", "-29", f"{solution.margin:.1f}"]
    yield ["the area with a margin below 0 (m²)", "18.7", f"{maps['area'] @ (maps['margin'] < 0):.1f}"]


def worst_loss(problem: Any) -> float:
    return float(np.nanmax([loss.evacuation_time for loss in hj.losses(problem)]))


def office(target: float = 450.0, step: float = 0.05) -> Rows:
    """Checked by `losses`, which the design does not use."""
    with resources.as_file(resources.files("hughes_jax") / "demo" / "building" / "office.toml") as path:
        found = hj.design(hj.load_scenario(path), OFFICE_WIDTHS, target=target, over="losses", step=step)
    yield [
        f"as designed, over {len(found.cases)} cases",
        f"{found.total:.2f} m in all",
        f"{worst_loss(found.scenario):.1f}",
    ]
    for name, width in found.parameters.items():
        less = hj.with_parameters(found.scenario, {name: width - step})
        yield [f"one step less of {name}", f"from {width:.2f} m", f"{worst_loss(less):.1f}"]


def avoided(count: int, seed: int) -> Iterator[list[str]]:
    """Halls on a corridor with two exits, one of whose ways is lost during the run."""
    names, steps = ("hazards.fire.at", "alarm.detection", "hazards.fire.avoid"), np.array([2.0, 2.0, 5.0])
    for k, random in enumerate(np.random.default_rng(seed).spawn(count)):
        length, left, west, east, people = random.uniform([22, 6, 0.9, 0.9, 100], [34, 9, 1.5, 1.5, 220])
        own = box(left, 2.2, left + 10, 10)
        floor = hj.Floor(
            union_all([box(0, 0, length, 2), box(left + 3, 2, left + 5, 2.2), own]),
            [hj.Exit(name, [[x, 0.3], [x, 0.3 + wide]]) for name, x, wide in (("w", 0, west), ("e", length, east))],
            [hj.Group("all", people, own)],
            hazards=[hj.Hazard("fire", area=box(0, 0, 4, 2), at=0.0)],
            alarm=hj.Alarm(0.0, 0.0),
            preset="imo",
        )

        @jax.jit
        def figures(numbers: Any, floor: hj.Floor = floor) -> Any:
            solution = hj.simulate(hj.with_parameters(floor, dict(zip(names, numbers, strict=True))))
            return jnp.stack([solution.evacuation_time, solution.margin, solution.exposure])

        numbers = random.uniform([30, 5, 50], [55, 15, 100])
        slopes = jax.jit(jax.jacfwd(figures))(numbers).T
        for name, slope, step in zip(names, slopes, np.diag(steps), strict=True):
            wide = (figures(numbers + step) - figures(numbers - step)) / (2 * step.sum())
            yield [str(k), name, *(f"{a:z.2f} for {b:z.2f}" for a, b in zip(slope, wide, strict=True))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["hand", "published", "office", "avoided"])
    parser.add_argument("--data", type=Path, default=Path(), help="the folder that holds smoke/")
    given = parser.parse_args()
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    tables = {
        "hand": (["", "margin", "by the door", "exposure", "by the door", "longest wait", "by the door"], hand()),
        "published": (["", "the paper", "ours"], published(given.data)),
        "office": (["for a target of 450 s", "width", "worst loss (s)"], office()),
        "avoided": (["floor", "by", "evacuation time", "margin", "exposure"], avoided(5, 2033)),
    }
    for part in given.parts:
        print_table(*tables[part])
