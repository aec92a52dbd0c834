"""`hughes-jax simulate` and `hughes-jax sensitivity` on a building."""

import dataclasses
from typing import Any

import jax
import numpy as np

from hughes_jax.analysis.building_sensitivity import BuildingSensitivity
from hughes_jax.analysis.sensitivity import sensitivity
from hughes_jax.cli.common import Result, laws_of, method_named, presented, scenario_with_warnings
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.errors import InputError, listed, suggestion
from hughes_jax.files import schema
from hughes_jax.files.formatting import csv_text, json_text, shown, with_error
from hughes_jax.files.output import Output
from hughes_jax.files.pages import Section
from hughes_jax.model.building import Building
from hughes_jax.model.least_time import narrowest_cut
from hughes_jax.model.problem import TIMES
from hughes_jax.solvers.network.solution import BuildingSolution
from hughes_jax.solvers.solution import simulate


def building_with_warnings(
    given: ScenarioInput, output: Output | None
) -> tuple[Building, dict[str, list[float]], list[str]]:
    """The building, where its junctions are to be drawn, and the warnings that were shown."""
    building, notes = scenario_with_warnings(given)
    assert isinstance(building, Building) and isinstance(given.file, schema.BuildingFile)
    if output and given.file.building.places:
        from hughes_jax.plots.layout import junction_places

        junction_places(building.plan, given.file.building.places)  # refuses an unknown name before any work
    return building, given.file.building.places, notes


def cut_record(building: Building) -> dict[str, Any]:
    """The least possible time, and the cut that sets it."""
    cut = narrowest_cut(building)
    return {"least_time": cut.time, "narrowest_cut": dataclasses.asdict(cut)}


def cut_text(record: dict[str, Any]) -> str:
    """The same in words."""
    cut = record["narrowest_cut"]
    return (
        f"It cannot take less than {shown(record['least_time'])} s: {shown(cut['people'])} people must pass "
        f"{listed(cut['names'], 6)}, at {shown(cut['flow'], '.3g')} a second."
    ) * bool(cut["names"])


def _people_out(solution: BuildingSolution, times: Any) -> np.ndarray:
    outflow = solution.outflow
    return np.array([np.interp(times, *pair) for pair in zip(outflow.times, outflow.counts, strict=True)])


def _run_sections(record: dict[str, Any]) -> list[Section]:
    times = " ".join(
        f"The {name.replace('_', ' ')} is {shown(record[name])} s." for name in TIMES[1:] if name in record
    )
    exits = [
        (name, shown(people, ".1f"), shown(record["exit_clear"][name], ".0f")) for name, people in record["out"].items()
    ]
    queues = [
        (
            q["place"],
            *(
                shown(q[key], style)
                for key, style in zip(
                    ("start", "end", "people", "length", "density"), (".0f", ".0f", ".0f", ".1f", ".1f"), strict=True
                )
            ),
        )
        for q in record["queues"]
    ]
    clear = [(name, shown(time, ".0f")) for name, time in reversed(record["clear"].items())]
    sections = [
        Section(
            "Result",
            f"All {shown(record['people'])} people are out after {shown(record['evacuation_time'])} s. {times}\n"
            + cut_text(record),
            [("exit", "people", "last out (s)"), *exits],
        ),
        Section(
            "Queues", "", [("queue in", "from (s)", "to (s)", "most people", "longest (m)", "densest (/m²)"), *queues]
        )
        if queues
        else Section("Queues", "No queue forms."),
        Section("When each place is clear", "", [("place", "clear (s)"), *clear]),
    ]
    counts = [
        (shown(time), shown(people, ".1f")) for time, people in zip(record["times"], record["people_out"], strict=True)
    ]
    return sections + [Section("People out", "", [("time (s)", "people out"), *counts])] * bool(counts)


def _draw_run(
    output: Output, solution: BuildingSolution, places: Any, route: str | None, animation: bool
) -> dict[str, str]:
    from hughes_jax.plots import animate_building, plot_network, plot_people_out, plot_route
    from hughes_jax.plots.buildings import network_size
    from hughes_jax.plots.canvas import panels

    times, size = np.linspace(0, float(solution.evacuation_time), 201), network_size(solution.scenario, places)
    rows = zip(times, *_people_out(solution, times), strict=True)
    output.write("people_out.csv", csv_text([("time", *solution.scenario.exit_names), *rows]))
    figure, (ax,) = panels(1, 1, size)
    plot_network(solution, ax, places)
    output.save("network.png", figure)
    figure, (counts, along) = panels(2, 2, (5.4, 4.4))
    plot_people_out(solution, counts)
    plot_route(solution, along, route)
    output.save("simulation.png", figure)
    if animation:
        with output.writing("simulation.gif") as temporary:
            animate_building(solution, panels(1, 1, size)[1][0], places=places).save(temporary, writer="pillow", dpi=70)
    return {
        "network.png": "The greatest density at each point. Squares are rooms, triangles exits; stairs are dashed.",
        "simulation.png": "People out by each exit, and the density along one route over time.",
    }


def run_simulate(
    given: ScenarioInput,
    method: str | None,
    cells: int | None,
    times: list[float],
    route: str | None,
    animation: bool,
    output: Output | None,
) -> Result:
    """Solve, write the results to `output` if there is one, and return them for a script and for a person."""
    building, places, notes = building_with_warnings(given, output)
    if route is not None and route not in building.plan.places:
        raise InputError(f"--route: there is no room or passage {route!r}. {suggestion(route, building.plan.places)}")
    solver = method_named(building, method, cells)
    solution = jax.device_get(simulate(building, method=solver).require_finished())
    record = {name: float(solution.figure(name)) for name in building.figure_names if name in TIMES} | {
        "people": building.head_count(),
        "imbalance": solution.imbalance,
        **cut_record(building),
        "out": solution.out,
        "exit_clear": solution.exit_clear_times(),
        "times": times,
        "people_out": _people_out(solution, times).sum(axis=0),
        "clear": solution.clear_times(),
        "queues": list(map(dataclasses.asdict, solution.queues())),
        "method": "grid",
        "cells": solver.resolution,
        "laws": laws_of(given, building),
        "warnings": notes,
    }
    images = {}
    if output:
        output.write("simulation.json", json_text(record))
        images = _draw_run(output, solution, places, route, animation)
    return record, presented(
        given, "evacuation", "simulation.html", building, notes, _run_sections(record), images, output
    )


def _sensitivity_sections(result: BuildingSensitivity) -> list[Section]:
    names = sorted(
        (n for n, e in result.elasticities.items() if abs(e) >= 5e-4), key=lambda n: -abs(result.elasticities[n])
    )
    rows = [
        (
            n,
            with_error(result.parameters[n], result.parameter_errors[n]),
            with_error(result.elasticities[n], result.elasticity_errors[n]),
        )
        for n in names
    ]
    value = f"The {result.of.replace('_', ' ')} is {with_error(result.value, result.value_error)} {result.unit}"
    changes = [(change.in_words,) for change in result.changes] or [("Nothing that was tried makes a difference.",)]
    return [
        Section(
            "What to change",
            f"{value}, on a grid of {result.resolution} cells.",
            [("Each change by itself, solved anew:",), *changes],
        ),
        Section("Derivatives", "", [("parameter", "derivative", "% for 1% more"), *rows]),
    ]


def run_sensitivity(
    given: ScenarioInput, of: str, quantile: float | None, method: str | None, cells: int | None, output: Output | None
) -> Result:
    """Differentiate, write the results to `output` if there is one, and return them for a script and for a person."""
    building, places, notes = building_with_warnings(given, output)
    result = sensitivity(building, of=of, quantile=quantile, particles=cells, method=method)
    record = vars(result) | {
        "changes": list(map(dataclasses.asdict, result.changes)),
        "laws": laws_of(given, building),
        "warnings": notes + result.warnings,
    }
    del record["scenario"]
    if output:
        from hughes_jax.plots import plot_bars, plot_derivatives
        from hughes_jax.plots.buildings import network_size
        from hughes_jax.plots.canvas import panels

        output.write("sensitivity.json", json_text(record))
        figure, (ax,) = panels(1, 1, network_size(building, places))
        plot_derivatives(result, ax, places)
        output.save("derivatives.png", figure)
        figure, (ax,) = panels(1, 1, (8.0, 4.4))
        plot_bars(result.elasticities, f"% change in {result.of.replace('_', ' ')} for 1% more", ax)
        output.save("sensitivity.png", figure)
    images = {
        "derivatives.png": "What 10 cm more changes at each door and passage, solved anew. Grey cannot be widened.",
        "sensitivity.png": "The parameters that matter most.",
    }
    return record, presented(
        given,
        "what decides it",
        "sensitivity.html",
        building,
        record["warnings"],
        _sensitivity_sections(result),
        images,
        output,
    )
