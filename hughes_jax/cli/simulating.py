"""`hughes-jax simulate`."""

from typing import Any

import jax

from hughes_jax.analysis.route_choice import route_choice_notes
from hughes_jax.analysis.theory import coverage
from hughes_jax.cli.common import laws_of, laws_text, method_named, name_of, scenario_with_warnings
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.errors import warn
from hughes_jax.files.formatting import columns, csv_text, json_text, shown
from hughes_jax.files.output import Output
from hughes_jax.model.scenario import Scenario
from hughes_jax.parallel import together
from hughes_jax.solvers.solution import Solution, simulate

PARTICLES = 800
FRAMES = 200

UNITS = {
    "evacuation_time": "s",
    "mean_egress_time": "s",
    "mean_transit_time": "s",
    "out_left": "people",
    "out_right": "people",
}


def _write(output: Output, solution: Solution, record: dict[str, Any], animation: bool) -> None:
    import numpy as np

    from hughes_jax.plots import animate, plot_people_out, plot_space_time
    from hughes_jax.plots.canvas import panels

    output.write("simulation.json", json_text(record))
    times = np.linspace(0, float(solution.evacuation_time), 201)
    output.write(
        "people_out.csv",
        csv_text([("time", "left", "right"), *zip(times, *np.asarray(solution.people_out(times)), strict=True)]),
    )
    figure, (field, counts) = panels(2, 2, (5.2, 4.0))
    plot_space_time(solution, field, FRAMES)
    plot_people_out(solution, counts)
    output.save("simulation.png", figure)
    if animation:
        with output.writing("simulation.gif") as temporary:
            animate(solution, panels(1, 1, (6.0, 3.4))[1][0]).save(temporary, writer="pillow")


def run_simulate(
    given: ScenarioInput,
    method: str | None,
    particles: int | None,
    times: list[float],
    animation: bool,
    output: Output | None,
) -> tuple[dict[str, Any], str]:
    """Solve, write the results to `output` if there is one, and return them for a script and for a person."""
    scenario, notes = scenario_with_warnings(given)
    assert isinstance(scenario, Scenario)
    solver = method_named(scenario, method, particles, PARTICLES)
    # The figure needs snapshots too. Asking for as many now lets both solves share one program.
    asked = times + [0.0] * (FRAMES - len(times)) if output else times
    solution, theory, (_, on_choice) = together(
        lambda: simulate(scenario, method=solver, times=asked or None).require_finished(),
        lambda: coverage(scenario),
        lambda: route_choice_notes(scenario),
    )
    on_host = jax.device_get(solution)  # picking figures out of it on the device would compile each pick
    figures = {
        name: float(getattr(on_host, name)) for name in UNITS if name != "mean_transit_time" or scenario.arrivals
    }
    turning = [] if solution.snapshots is None else solution.snapshots.turning_point.tolist()[: len(times)]
    laws = laws_of(given, scenario)
    record = figures | {
        "times": times,
        "turning_point": turning,
        "people": scenario.head_count(),
        "imbalance": float(on_host.imbalance),
        "laws": laws,
        "method": name_of(solver),
        "particles": solver.resolution,
    }
    warn(*on_choice)
    record["warnings"] = notes + on_choice
    record["theory"] = {"theorem": theory.theorem, "reason": theory.reason}
    rows = [(name.replace("_", " "), f"{shown(value)} {UNITS[name]}") for name, value in figures.items()]
    rows += [
        (f"turning point at {time:g} s", f"{shown(round(x, 9) + 0.0)} m")
        for time, x in zip(times, turning, strict=True)
    ]
    if solution.turns is not None:
        record["turns"] = [
            dict(zip(("particle", "time", "to"), turn, strict=True)) for turn in solution.turns.as_list()
        ]
        rows.append(("particles turning round", f"{solution.turns.count} of {solver.resolution + 1}"))
    text = f"{columns(rows)}\n\n{laws_text(laws)}\n{theory}"
    if output:
        _write(output, solution, record, animation)
        text += f"\nFigures and results are in {output.folder}."
    return record, text
