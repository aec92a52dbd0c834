"""`hughes-jax check` on a building: what was understood, without a solve."""

from typing import Any

from hughes_jax.cli.buildings import building_with_warnings, cut_record, cut_text
from hughes_jax.cli.common import Result, laws_of, laws_text
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.errors import listed
from hughes_jax.files.formatting import json_text, shown
from hughes_jax.files.output import Output
from hughes_jax.files.pages import Section
from hughes_jax.model.building import Building
from hughes_jax.model.walks import shortest_walks


def _sections(building: Building, record: dict[str, Any]) -> list[Section]:
    plan = building.plan
    exits = [name if name in record["open_exits"] else f"{name} (closed to all)" for name in plan.exits]
    parts = (
        f"People: {shown(record['people'])}. Rooms: {len(plan.rooms)}. Passages: {len(plan.passages)}. "
        f"Exits: {listed(exits)}. Dead ends: {listed(record['dead_ends']) or 'none'}."
    )
    for closure in record["closures"]:
        parts += f"\nFrom {closure['at']:g} s on, nobody enters {listed(closure['shut'])}."
    routes = [
        (
            route["start"],
            shown(route["people"]),
            shown(route["seconds"], ".0f"),
            listed([*route["by"], route["exit"]], 8),
        )
        for route in record["routes"]
    ]
    return [
        Section("Parts", parts),
        Section("Routes", "", [("from", "people", "walk alone (s)", "shortest route"), *routes]),
        Section("Bound", cut_text(record)),
    ]


def run_check(given: ScenarioInput, output: Output | None) -> Result:
    """Say how a building was read, for a script and for a person."""
    building, places, notes = building_with_warnings(given, output)
    record = {
        "people": building.head_count(),
        "exits": building.exit_names,
        "open_exits": [building.exit_names[k] for k in building.open_exits],
        "routes": [vars(walk) for walk in shortest_walks(building)],
        "dead_ends": building.plan.dead_ends(),
        "closures": [
            {"name": name, "shut": shut, "at": float(building.extras[f"closures.{name}.at"])}
            for name, shut in building.closures
        ],
        **cut_record(building),
        "laws": laws_of(given, building),
        "warnings": notes,
    }
    text = [*map(str, _sections(building, record)), laws_text(record["laws"])]
    if output:
        from hughes_jax.plots import plot_building
        from hughes_jax.plots.buildings import network_size
        from hughes_jax.plots.canvas import panels

        output.write("check.json", json_text(record))
        figure, (ax,) = panels(1, 1, network_size(building, places))
        plot_building(building, ax, places)
        output.save("check.png", figure)
        text.append(f"The building is drawn in {output['check.png']}.")
    return record, "\n\n".join(text)
