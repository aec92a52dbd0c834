"""Random forks in buildings: the evacuation time's derivatives by the doors, against differences over ±5 cm.

Each fork has a narrow door nearby and a wide one farther off. The error is the relative norm of the derivatives by all
its doors. The solver was developed on the seeds 0 and 1.
"""

import argparse
import dataclasses
import warnings
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jaxtyping import Float

import hughes_jax as hj
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax

STEP = 0.05
WITHIN = 0.15
Doors = Float[np.ndarray, " doors"]


def _foyer(random: np.random.Generator, *doors: hj.RoomDoor) -> hj.Room:
    people = random.uniform(100, 600)
    area, depth = people / random.uniform(0.7, 2.0), random.uniform(0.6, 1.6)
    return hj.Room("foyer", (np.sqrt(area * depth), np.sqrt(area / depth)), people, doors)


def _widths(random: np.random.Generator) -> tuple[float, float]:
    return random.uniform(0.7, 1.3), random.uniform(1.3, 2.4)


def _lengths(random: np.random.Generator) -> tuple[float, float]:
    return random.uniform(3, 15), random.uniform(15, 60)


def doors_to_passages(random: np.random.Generator) -> hj.Building:
    """A room whose two doors open on passages of different lengths."""
    (narrow, wide), (near, far) = _widths(random), _lengths(random)
    passages = [
        hj.Passage("near", "a", "side", near, narrow + random.uniform(0.3, 1.5)),
        hj.Passage("far", "b", "main", far, wide + random.uniform(0.3, 1.5)),
    ]
    return hj.Building(["side", "main"], passages, [_foyer(random, hj.RoomDoor("a", narrow), hj.RoomDoor("b", wide))])


def doors_to_exits(random: np.random.Generator) -> hj.Building:
    """A room with two doors to the outside, and a third to a passage."""
    narrow, wide = _widths(random)
    doors = [hj.RoomDoor("side", narrow), hj.RoomDoor("back", random.uniform(0.7, 1.6)), hj.RoomDoor("b", wide)]
    passage = hj.Passage("far", "b", "main", _lengths(random)[1], wide + random.uniform(0.3, 1.5))
    return hj.Building(["side", "back", "main"], [passage], [_foyer(random, *doors)])


def _branches(random: np.random.Generator, start: str, door: str) -> list[hj.Passage]:
    ways = zip(("near", "far"), ("side", "main"), _lengths(random), _widths(random), strict=True)
    return [
        hj.Passage(name, start, end, length, width + random.uniform(0.3, 1.5), **{door: width})  # pyright: ignore
        for name, end, length, width in ways
    ]


def passages_from_a_room(random: np.random.Generator) -> hj.Building:
    """Two passages that open on a room, each with a door at its far end."""
    return hj.Building(["side", "main"], _branches(random, "foyer", "to_door"), [_foyer(random)])


def _junction(random: np.random.Generator, door: str) -> hj.Building:
    people, width = random.uniform(100, 600), random.uniform(3, 8)
    foyer = hj.Passage("foyer", "back", "fork", people / width / random.uniform(0.7, 2.0), width, people=people)
    return hj.Building(["side", "main"], [foyer, *_branches(random, "fork", door)])


def junction_before_doors(random: np.random.Generator) -> hj.Building:
    """A wide passage that forks into two, each with a door at its far end."""
    return _junction(random, "to_door")


def junction_at_doors(random: np.random.Generator) -> hj.Building:
    """The same, with the doors at the fork."""
    return _junction(random, "from_door")


def room_before_a_junction(random: np.random.Generator) -> hj.Building:
    """A room whose one wide door opens on the fork."""
    room = _foyer(random, hj.RoomDoor("fork", random.uniform(2, 4)))
    return hj.Building(["side", "main"], _branches(random, "fork", "to_door"), [room])


def passage_with_two_ends(random: np.random.Generator) -> hj.Building:
    """People part within a wide passage, which has the narrow door at one end and the way to the other at its other."""
    people, width, (narrow, wide) = random.uniform(100, 600), random.uniform(3, 8), _widths(random)
    length = people / width / random.uniform(0.7, 2.0)
    foyer = hj.Passage("foyer", "side", "b", length, width, from_door=narrow, people=people)
    far = hj.Passage("far", "b", "main", _lengths(random)[1], wide + random.uniform(0.3, 1.5), to_door=wide)
    return hj.Building(["side", "main"], [foyer, far])


def streams_that_meet(random: np.random.Generator) -> hj.Building:
    """A room whose people start late, and arrivals, meet at the fork."""
    delay = hj.Distribution("uniform", low=0, high=random.uniform(10, 60))
    arrivals = hj.Arrivals([0, 60], [0, random.uniform(30, 120)])
    room = dataclasses.replace(_foyer(random, hj.RoomDoor("fork", random.uniform(2, 4))), delay=delay)
    return hj.Building(["side", "main"], _branches(random, "fork", "to_door"), [room], [hj.Inflow("fork", arrivals)])


def two_forks(random: np.random.Generator) -> hj.Building:
    """A room with a narrow door, and a passage to a fork. A long empty wing makes the cells coarse."""
    hall = hj.Passage("hall", "foyer", "fork", random.uniform(3, 15), random.uniform(2.5, 4))
    wing = hj.Passage("wing", "end", "fork", 300, 2)
    room = _foyer(random, hj.RoomDoor("back", _widths(random)[0]))
    return hj.Building(["side", "main", "back"], [hall, wing, *_branches(random, "fork", "to_door")], [room])


KINDS: tuple[Callable[[np.random.Generator], hj.Building], ...] = (
    doors_to_passages,
    junction_before_doors,
    passages_from_a_room,
    junction_at_doors,
    doors_to_exits,
    room_before_a_junction,
    passage_with_two_ends,
    streams_that_meet,
    two_forks,
)


def door_widths(building: hj.Building) -> dict[str, float]:
    """By dotted name."""
    roles = building.parameters()
    return {name: float(width) for name, width in hj.named_values(building).items() if roles[name].role == "door"}


@jax.jit
def _time(building: hj.Building) -> jax.Array:
    return hj.simulate(building).evacuation_time


_gradient = jax.jit(jax.grad(_time))


def plain_slopes(building: hj.Building) -> Doors:
    """By a plain `grad`."""
    slopes = hj.named_values(_gradient(building))
    return np.array([slopes[name] for name in door_widths(building)])


def wide_slopes(building: hj.Building, step: float = STEP) -> Doors:
    """By central differences."""
    ends = [
        [_time(hj.with_parameters(building, {name: width + way})) for way in (step, -step)]
        for name, width in door_widths(building).items()
    ]
    return np.array([float(more - less) for more, less in ends]) / (2 * step)


def error(slopes: Doors, wide: Doors) -> float:
    return float(np.linalg.norm(slopes - wide) / np.linalg.norm(wide))


def forks(count: int, seed: int) -> Iterator[tuple[str, hj.Building]]:
    """Of each kind in turn."""
    random = np.random.default_rng(seed)
    for k in range(count):
        kind = KINDS[k % len(KINDS)]
        yield kind.__name__.replace("_", " "), kind(random)


def rows(count: int, seed: int) -> Iterator[list[str]]:
    errors = []
    for kind, building in forks(count, seed):
        with warnings.catch_warnings(action="ignore"):
            found = hj.sensitivity(building)
        wide, ours = wide_slopes(building), np.array([found.parameters[name] for name in door_widths(building)])
        errors.append((error(plain_slopes(building), wide), error(ours, wide)))
        differences = ", ".join(f"{slope:.1f}" for slope in wide)
        yield [kind, f"{found.value:.1f}", differences, *(f"{each:.1%}" for each in errors[-1]), "yes" * found.unsure]
    columns = np.transpose(errors)
    yield [f"within {WITHIN:.0%}", "", "", *(f"{np.sum(each <= WITHIN)} of {count}" for each in columns), ""]
    yield ["median", "", "", *(f"{np.median(each):.1%}" for each in columns), ""]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--count", 20), ("--seed", 2026)):
        parser.add_argument(option, type=int, default=default)
    options = parser.parse_args()
    start_jax()
    header = ["fork", "time (s)", "differences (s/m)", "plain `grad`", "`sensitivity`", "unsure"]
    print_table(header, rows(options.count, options.seed))
