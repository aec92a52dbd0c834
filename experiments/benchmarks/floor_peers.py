"""A rectangular room in JuPedSim or hughes2d, as a process of its own that imports no JAX.

It takes the peer's name and the room as JSON, and prints how far the evacuation got and how long the solve took.
"""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

Progress = Iterator[tuple[float, float]]
"""Simulated seconds and the people inside: before the first step, and after each."""


def jupedsim(room: dict[str, Any]) -> Progress:
    """The collision-free speed model with its defaults. It chooses no exit, so each person is sent to the nearest."""
    import jupedsim as jps  # pyright: ignore[reportMissingImports]

    floor, doors = shapely.box(0, 0, *room["size"]), [shapely.LineString(line) for line in room["doors"]]
    porches = [door.buffer(0.6, cap_style="flat") for door in doors]
    simulation = jps.Simulation(model=jps.CollisionFreeSpeedModel(), geometry=shapely.union_all([floor, *porches]))
    outside = floor.buffer(0.2, join_style="mitre")
    stages = [simulation.add_exit_stage(porch - outside) for porch in porches]
    journeys = [simulation.add_journey(jps.JourneyDescription([stage])) for stage in stages]
    places = jps.distribute_by_number(
        polygon=floor, number_of_agents=room["people"], distance_to_agents=0.41, distance_to_polygon=0.21, seed=0
    )
    for place in places:
        k = int(np.argmin(shapely.distance(doors, shapely.Point(place))))
        simulation.add_agent(
            jps.CollisionFreeSpeedModelAgentParameters(journey_id=journeys[k], stage_id=stages[k], position=place)
        )
    while True:
        yield simulation.elapsed_time(), simulation.agent_count()
        simulation.iterate()


def hughes2d(room: dict[str, Any]) -> Progress:
    """Our speed law with the peer's own cost, on triangles of up to 0.5 m², which are larger than our cells."""
    import hughes2d as peer  # pyright: ignore[reportMissingImports]

    (length, width), jam, speeds = room["size"], room["jam_density"], np.array(room["speeds"])
    domain, mesh = peer.NonConvexDomain([[0, 0], [length, 0], [length, width], [0, width]]), peer.Mesh()
    domain.add_exits(room["doors"])
    mesh.generate_mesh_from_domain(domain, 0.5)
    start, shares, step = peer.CellValueMap(mesh), np.linspace(0, 1, len(speeds)), 0.05
    start.set_constant(room["people"] / (length * width * jam))
    solver = peer.PedestrianSolver(mesh, step, start, lambda share: np.interp(share, shares, speeds))
    yield 0.0, room["people"]
    while True:
        solver.compute_step()
        yield step * solver.time_step, jam * float(np.dot(solver.lwr_solver.densityt1, mesh.cell_areas))


def main() -> None:
    room = json.loads(sys.argv[2])
    progress = {"jupedsim": jupedsim, "hughes2d": hughes2d}[sys.argv[1]](room)
    (now, inside), begun = next(progress), time.perf_counter()
    while inside > 0.5 and time.perf_counter() - begun < room["patience"]:
        now, inside = next(progress)
    print(json.dumps({"time": now, "inside": inside, "seconds": time.perf_counter() - begun}))


if __name__ == "__main__":
    main()
