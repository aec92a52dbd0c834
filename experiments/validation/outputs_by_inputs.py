"""Each output of a building and of a floor, differentiated by each input, against differences over ±3%.

An error is the relative norm of the derivatives by one kind of input, each times its input. Where those are small, it
is taken as a share of a twentieth of the output's whole gradient.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from shapely import box

import hughes_jax as hj
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax

WIDE = 0.03
SLIGHT = 0.05
Outputs = Callable[[Any], dict[str, Array]]


def _bus() -> hj.Arrivals:
    """Thirty people at once, and twenty more at a steady rate."""
    return hj.Arrivals([40.0, 40.0, 80.0], [0.0, 30.0, 50.0])


def one_route() -> hj.Building:
    delay = hj.Distribution("lognormal", median=10, sigma=0.4)
    rooms = [hj.Room("hall", (8, 6), 50, [hj.RoomDoor("top", 0.9)], delay)]
    passages = [
        hj.Passage("stair", "top", "foot", 10, 1.6, "stairs"),
        hj.Passage("lobby", "foot", "out", 12, 2.5, to_door=1.2, crowd=hj.Crowd([2, 8], [1.0]), delay=6),
    ]
    return hj.Building(["out"], passages, rooms, [hj.Inflow("foot", _bus(), "bus")])


def fork_that_closes() -> hj.Building:
    passages = [
        hj.Passage("near", "fork", "side", 6, 2.0, to_door=0.9),
        hj.Passage("far", "fork", "main", 20, 2.5, to_door=1.6),
    ]
    room = hj.Room("hall", (15, 12), 300, [hj.RoomDoor("fork", 2.5), hj.RoomDoor("back", 0.8)])
    closures = [hj.Closure("fire", "back", 30.0)]
    return hj.Building(["side", "main", "back"], passages, [room], cost=hj.LinearCost(0.5), closures=closures)


def two_rooms() -> hj.Floor:
    outline = box(0, 0, 14, 8) - (box(7, 0, 7.2, 8) - box(0, 3.2, 14, 4.8))
    exits = [hj.Exit("side", [[0, 1], [0, 1.8]]), hj.Exit("main", [[14, 3], [14, 4.2]])]
    delay = hj.Distribution("uniform", low=2, high=12)
    crowds = [hj.Group("hall", 110, box(0, 0, 7, 8)), hj.Group("late", 20, box(8, 0, 14, 8), delay=delay)]
    parts = [hj.Opening("inner", [[7.1, 3.2], [7.1, 4.8]])], [hj.Obstacle("pillar", (11, 4), 0.4)]
    bus = hj.Entry("bus", [[9, 8], [11, 8]], _bus())
    return hj.Floor(outline, exits, crowds, *parts, [bus], closures=[hj.Closure("fire", "side", 25.0)])


def _common(solution: Any, times: Array) -> dict[str, Array]:
    return {
        "evacuation_time": solution.evacuation_time,
        "mean_egress_time": solution.mean_egress_time,
        "mean_transit_time": solution.mean_transit_time,
        "egress_quantile": solution.egress_quantile(jnp.array([0.5, 0.9])),
        "out": jnp.stack(list(solution.out.values())),
        "people_out": solution.people_out(times),
        "people_through": solution.people_through(solution.scenario.counted_places[-1], times),
    }


def of_building(building: hj.Building) -> dict[str, Array]:
    times = jnp.array([20.0, 50.0])
    solution = hj.simulate(building, times=times, history=True)
    seen, places = solution.snapshots, np.arange(len(building.plan.places))
    inside = (seen.mesh.way[:, None] == places[None]) * seen.area[:, None]
    return _common(solution, times) | {
        "snapshots: people by place": seen.density @ inside,
        "snapshots: single cells": seen.density,
        "snapshots: waiting": seen.waiting @ inside,
        "snapshots: outside": seen.outside,
        "snapshots: held": seen.held,
    }


def of_floor(floor: hj.Floor) -> dict[str, Array]:
    times = jnp.array([20.0, 50.0])
    solution = hj.simulate(floor, times=times)
    is_left = solution.mesh.xy[:, 0] < 7
    inside = np.stack([is_left, ~is_left], axis=1)
    return _common(solution, times) | {
        "snapshots: people by place": solution.snapshots.density @ inside * solution.mesh.size**2,
        "snapshots: person_seconds by place": solution.snapshots.person_seconds @ inside,
        "snapshots: single cells": solution.snapshots.density,
    }


def _kind(name: str, role: str) -> str:
    table = name.split(".")[0]
    if table in ("speed", "cost", "doors", "stairs", "routing"):
        return table
    if role == "data":
        return f"{'arrivals' if table == 'arrivals' else 'crowd'}.{name.rpartition('.')[2]}"
    return {"density": "people", "factor": "people", "delay's shape": "delay", "time": "closure"}.get(role, role)


def errors(problem: Any, outputs: Outputs) -> dict[str, dict[str, float]]:
    """By kind of input, and by output."""
    values, roles = hj.named_values(problem), problem.parameters()
    # A place has no size of its own, so it moves by a share of 10 m.
    sizes = {name: 10.0 if roles[name].role == "place" else value for name, value in values.items()}
    names = [name for name in values if np.any(sizes[name])]

    @jax.jit
    def changed(shares: Float[Array, " inputs"]) -> dict[str, Array]:
        moved = {name: values[name] + share * sizes[name] for name, share in zip(names, shares, strict=True)}
        return {key: jnp.ravel(value) for key, value in outputs(hj.with_parameters(problem, moved)).items()}

    steps, zero = WIDE * np.eye(len(names)), jnp.zeros(len(names))
    along = jax.jit(lambda step: jax.jvp(changed, (zero,), (step,))[1])
    slopes, ends = [along(step / WIDE) for step in steps], [(changed(step), changed(-step)) for step in steps]
    kinds, found = np.array([_kind(name, roles[name].role) for name in names]), {}
    for key in slopes[0]:
        ours = np.array([slope[key] for slope in slopes])
        wide = np.array([(more[key] - less[key]) / (2 * WIDE) for more, less in ends])
        for kind in dict.fromkeys(kinds.tolist()) if np.linalg.norm(wide) > 1e-6 else ():
            scale = max(np.linalg.norm(wide[kinds == kind]), SLIGHT * np.linalg.norm(wide))
            found.setdefault(kind, {})[key] = float(np.linalg.norm((ours - wide)[kinds == kind]) / scale)
    return found


CASES: dict[str, tuple[Callable[[], Any], Outputs]] = {
    "route": (one_route, of_building),
    "fork": (fork_that_closes, of_building),
    "floor": (two_rooms, of_floor),
}


def rows(found: dict[str, dict[str, float]]) -> Iterator[list[str]]:
    for key in next(iter(found.values())):
        yield [key, *(f"{each[key]:.0%}" for each in found.values())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    start_jax()
    for case in parser.parse_args().cases:
        make, outputs = CASES[case]
        found = errors(make(), outputs)
        print_table([case, *found], rows(found))
