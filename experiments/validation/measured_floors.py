"""Laws fitted to a stream that turns a corner, and what they predict for two streams that merge."""

import argparse
import contextlib
import dataclasses
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import box

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.floors import Rows
from hughes_jax.cli.runtime import start_jax
from hughes_jax.floor.squares import misplaced, squares_of

FREE = ["speed.free_speed", "speed.gamma", "cost.exponent", "routing.walls"]
TRANSIT = "mean_transit_time"
COSTS = {
    "1/v": (hj.InverseSpeed(), []),
    "a power of 1/v": (hj.InverseSpeed(2.0), ["cost.exponent"]),
    "linear": (hj.LinearCost(4.0), ["cost.slope"]),
    "learned": (hj.NetworkCost(), ["cost.weights", "cost.gains", "cost.centres"]),
}


def corner(**options: Any) -> hj.Floor:
    outline = box(-2.4, -2.4, 3.6, 0) | box(-2.4, 0, 0, 3.6)
    return hj.Floor(outline, [hj.Exit("end", [[-2.4, 3.6], [0, 3.6]], open=True)], **options)


def junction(**options: Any) -> hj.Floor:
    """Between the lines at which the runs' own figures are taken."""
    return hj.Floor(
        box(-4.2, -2.4, 1.8, 0) | box(-2.4, 0, 0, 3), [hj.Exit("end", [[-2.4, 3], [0, 3]], open=True)], **options
    )


def runs_in(folder: Path, floor: hj.Floor, role: Any = "fit") -> list[hj.FloorObservation]:
    tracks = {path.stem: hj.read_trajectories(path, unit="cm", frame_rate=16) for path in sorted(folder.glob("*.txt"))}
    return [hj.observe(table, floor, name=name, role=role) for name, table in tracks.items()]


def errors(runs: Sequence[Any]) -> str:
    """The mean absolute error of the transit time, and the mean share misplaced."""
    transit, off = np.mean([[abs(run.error(TRANSIT)), run.predicted["misplaced"]] for run in runs], axis=0)
    return f"transit {transit:.1%}, misplaced {off:.1%}"


def values(fit: hj.Fit) -> str:
    return ", ".join(f"{name.partition('.')[2]} {each.value:.2f}" for name, each in fit.estimates.items())


def as_building(run: hj.FloorObservation) -> hj.Drill:
    """Along the centre lines, with the same people entering at the same times."""
    floor = run.building.on_host()
    is_west, seconds = shapely.get_coordinates(floor.layout.spots)[:, 0] < -2.4, floor.entrants.seconds
    branches = {"west": (3.0, is_west), "east": (3.0 if is_west.any() else 4.8, ~is_west)}
    branches = {name: branch for name, branch in branches.items() if branch[1].any()}
    passages = [hj.Passage(name, f"{name}-end", "middle", length, 2.4) for name, (length, _) in branches.items()]
    stem = hj.Passage("stem", "middle", "end", 4.2 if is_west.any() else 4.8, 2.4)
    inflows = [hj.Inflow(f"{name}-end", hj.Arrivals.from_times(seconds[own])) for name, (_, own) in branches.items()]
    building = hj.Building(["end"], [*passages, stem], arrivals=inflows)
    return hj.Drill(name=run.name, role=run.role, tallies=run.tallies, building=building)


def in_jupedsim(run: hj.FloorObservation) -> str:
    """Its collision-free speed model, with defaults. Each person is put in as soon as there is room."""
    import jupedsim as jps  # pyright: ignore[reportMissingImports]

    layout, seconds = run.building.layout, np.asarray(run.building.entrants.seconds)
    porch, room = layout.exits[0].shape.buffer(1, cap_style="flat") - layout.floor, layout.floor.buffer(-0.21)
    simulation = jps.Simulation(model=jps.CollisionFreeSpeedModel(), geometry=layout.floor | porch)
    stage = simulation.add_exit_stage(porch)
    journey = simulation.add_journey(jps.JourneyDescription([stage]))
    spots = shapely.get_coordinates(shapely.shortest_line(room, shapely.get_parts(layout.spots)))[::2]
    waiting, places = list(np.argsort(seconds)), []
    while (waiting or simulation.agent_count()) and simulation.elapsed_time() < 600:
        places += [agent.position for agent in simulation.agents()]
        for k in [k for k in waiting if seconds[k] <= simulation.elapsed_time()]:
            places.append(spots[k])
            person = {"journey_id": journey, "stage_id": stage, "position": tuple(spots[k])}
            with contextlib.suppress(RuntimeError):  # someone is in the way
                simulation.add_agent(jps.CollisionFreeSpeedModelAgentParameters(**person))
                waiting.remove(k)
        simulation.iterate(5)
    spent = squares_of(layout.floor).of_points(np.array(places), np.full(len(places), 5 * simulation.delta_time()))
    error = run.time_in_view(spent) / run.time_in_view(run.person_seconds) - 1
    return "jams" if simulation.agent_count() else f"{error:+.1%}, {misplaced(run.person_seconds, spent):.1%}"


def predictions(data: Path, with_peer: bool) -> Rows:
    runs = runs_in(data / "corner", corner()) + runs_in(data / "t_junction", junction(), "validate")
    begun, drills = time.perf_counter(), list(map(as_building, runs))
    fit = hj.fit(corner(), runs, free=FREE)
    yield [
        "the fit",
        f"{time.perf_counter() - begun:.0f} s",
        str({n: np.round(e.interval or 0, 2).tolist() for n, e in fit.estimates.items()}),
        values(fit),
        "",
    ]
    network = hj.fit(drills[0].building, drills, free=FREE[:2], starts=1, predict_next=False)
    for run, other in zip(fit.runs, network.runs, strict=True):
        ours = f"{run.error(TRANSIT):+.1%}, {run.predicted['misplaced']:.1%}"
        peer = in_jupedsim(run.observation) if with_peer else ""
        yield [run.name, f"{run.observed[TRANSIT]:.2f}", ours, f"{other.error(TRANSIT):+.1%}", peer]
    for role in ("fit", "validate"):
        yield [
            role,
            "",
            errors([run for run in fit.runs if run.role == role]),
            f"{network.errors()[role][TRANSIT]:.1%}",
            "",
        ]


def costs(data: Path) -> Rows:
    """Each corner run is left out in turn. The junction is predicted from all six. The cells are 0.3 m."""
    turning, merging = (
        runs_in(data / "corner", corner(cell=0.3)),
        runs_in(data / "t_junction", junction(cell=0.3), "validate"),
    )
    for name, (cost, own) in COSTS.items():
        for walls in (0.0, 1.0):
            free = [*FREE[:2], *own, *(["routing.walls"] if walls else [])]
            options = {
                "free": free,
                "starts": 1,
                "predict_next": False,
                "bounds": {"cost.slope": (0, 50)} if "cost.slope" in own else {},
            }
            fit = hj.fit(corner(cost=cost, routing=hj.Routing(walls=walls)), turning + merging, **options)
            left_out = []
            for k, run in enumerate(turning):
                runs = [*turning[:k], dataclasses.replace(run, role="validate"), *turning[k + 1 :]]
                left_out.append(hj.fit(fit.scenario, runs, **options).runs[k])
            yield [name, "yes" if walls else "no", errors(left_out), errors(fit.runs[len(turning) :]), values(fit)]


def cells(data: Path) -> Rows:
    for cell in (0.6, 0.3, 0.2, 0.15, 0.1):
        fit = hj.fit(corner(), runs_in(data / "corner", corner(cell=cell)), free=FREE, starts=1, predict_next=False)
        yield [str(cell), values(fit), errors(fit.runs)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["predictions", "costs", "cells"])
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds corner/ and t_junction/")
    parser.add_argument("--jupedsim", action="store_true", help="also run JuPedSim, from the extra `peers`")
    given = parser.parse_args()
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    tables = {
        "predictions": (
            ["run", "transit (s)", "floor", "building", "JuPedSim"],
            predictions(given.data, given.jupedsim),
        ),
        "costs": (["cost", "walls", "corner, left out", "junction", "fitted"], costs(given.data)),
        "cells": (["cell (m)", "fitted", "errors"], cells(given.data)),
    }
    for part in given.parts:
        print_table(*tables[part])
