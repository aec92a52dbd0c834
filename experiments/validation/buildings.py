"""The buildings that the validations, the benchmark and the tests share."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hughes_jax as hj
from hughes_jax.building.files import build
from hughes_jax.building.schema import BuildingFile


def tower_tables(storeys: int, preset: str, people: float = 60.0, exit_door: float = 1.1) -> dict[str, Any]:
    """The file of a tower: an office on each storey, one stair 1.25 m wide, and a hall with the street door."""
    floors = range(1, storeys + 1)
    room, stair = {"size": [20.0, 12.0], "people": people}, {"length": 9.0, "width": 1.25, "kind": "stairs"}
    hall = {"name": "hall", "from": "landing-0", "to": "street", "length": 10.0, "width": 2.5, "to_door": exit_door}
    stairs = [stair | {"name": f"stair-{k}", "from": f"landing-{k}", "to": f"landing-{k - 1}"} for k in floors]
    return {
        "preset": preset,
        "building": {"exits": ["street"]},
        "rooms": [room | {"name": f"office-{k}", "doors": [{"to": f"landing-{k}", "width": 0.9}]} for k in floors],
        "passages": [hall, *stairs],
    }


def tower(storeys: int, people: float = 60.0, exit_door: float = 1.1, *, preset: str) -> hj.Building:
    file = BuildingFile.model_validate(tower_tables(storeys, preset, people, exit_door))
    return build(file, Path(), None)


def cut_corridor(scenario: hj.Scenario, shares: tuple[float, ...] = (0.23, 0.5, 0.81)) -> hj.Building:
    """The same corridor as passages, cut at these shares of its length. Each holds all the crowd's blocks, clipped."""
    corridor, crowd = scenario.on_host().corridor, scenario.on_host().crowd
    cuts = corridor.extent[0] + corridor.length * np.array([0, *shares, 1])
    names, passages = ["left", *(f"cut-{k}" for k in range(len(shares))), "right"], []
    doors = [end.width if isinstance(end, hj.Door) else None for end in corridor.ends]
    for k, (start, end) in enumerate(itertools.pairwise(cuts)):
        own = hj.Crowd(np.clip(crowd.edges, start, end) - start, crowd.density)
        ends: dict[str, Any] = {
            "from_door": doors[0] if k == 0 else None,
            "to_door": doors[1] if k == len(shares) else None,
        }
        passages.append(hj.Passage(f"part-{k}", names[k], names[k + 1], end - start, corridor.width, crowd=own, **ends))
    laws = {"speed": scenario.speed, "cost": scenario.cost, "doors": scenario.doors}
    return hj.Building(["left", "right"], passages, routing=scenario.routing or hj.Routing(0.0), **laws)


def random_building(random: np.random.Generator, loops: int, exits: int) -> hj.Building:
    """A tree of passages and stairs from an exit, with rooms on it; then more exits, and passages that close loops."""
    junctions, passages, rooms = ["exit-0"], [], []

    def connect(first: str, second: str) -> None:
        kind = "stairs" if random.random() < 0.3 else "level"
        door = random.uniform(0.8, 1.1) if second.startswith("exit") or random.random() < 0.2 else None
        sizes = (random.uniform(4, 25), random.uniform(1.3, 3.0))
        passages.append(
            hj.Passage(f"p{len(passages)}", first, second, *sizes, kind, to_door=door, people=random.uniform(1, 6))
        )

    for k in range(random.integers(4, 8)):
        connect(f"j{k}", str(random.choice(junctions[1:] or junctions)))
        junctions.append(f"j{k}")
    for _ in range(loops):
        connect(*map(str, random.choice(junctions[1:], 2, replace=False)))
    for k in range(1, exits):
        connect(str(random.choice(junctions[2:])), f"exit-{k}")
    for k in range(random.integers(3, 6)):
        doors = [
            hj.RoomDoor(str(to), random.uniform(0.8, 1.4))
            for to in random.choice(junctions[1:], 1 + (loops > 0 and k == 0), replace=False)
        ]
        delay = [None, random.uniform(5, 40), hj.Distribution("lognormal", median=random.uniform(10, 30), sigma=0.4)][
            k % 3
        ]
        rooms.append(hj.Room(f"r{k}", random.uniform(6, 18, 2), random.uniform(15, 70), doors, delay))
    return hj.Building([f"exit-{k}" for k in range(exits)], passages, rooms)


def stair_drill(data: Path, everyone: bool) -> hj.Building:
    """The office drill of Hostikka and others, VTT Working Papers 85, with IMO's constants.

    `everyone` adds six entries that the FDS+Evac input file lists but switches off.
    """
    files = ["entries.csv", "entries_switched_off.csv"][: 1 + everyone]
    entries = pd.concat([pd.read_csv(data / "stair_drill" / name) for name in files])
    stairs = [
        hj.Passage(f"stair-{k}", f"floor-{k}", f"floor-{k - 1}", 13.0 + 1.1 * (k == 2), 1.25, "stairs")
        for k in range(2, 7)
    ]
    hall = [
        hj.Passage("foot", "floor-1", "side-doors", 0.75, 2.75),
        hj.Passage("hall", "side-doors", "street", 10.0, 2.75, to_door=1.07),
    ]
    inflows = [
        hj.Inflow("side-doors" if floor == 1 else f"floor-{floor}", hj.Arrivals.from_times(own["time_s"]))
        for floor, own in entries.groupby("floor")
    ]
    return hj.Building(["street"], stairs + hall, [], inflows, preset="imo")
