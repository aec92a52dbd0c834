"""From a corridor's file to the model, and back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hughes_jax.core.crowd import Arrivals, Crowd
from hughes_jax.core.method import Method
from hughes_jax.core.parameters import named_values
from hughes_jax.core.preset_tables import WALL_LAYERS
from hughes_jax.corridor.geometry import Corridor
from hughes_jax.corridor.model import Scenario
from hughes_jax.corridor.schema import ArrivalsTable, ScenarioFile
from hughes_jax.display.formatting import plain
from hughes_jax.display.views import Request
from hughes_jax.errors import IN_METRES, warn
from hughes_jax.readers.laws import build_laws
from hughes_jax.readers.schema.fit import OF_FLOORS, FitFile
from hughes_jax.readers.schema.laws import CrowdTable, Laws

WIDEST = 50
"""More metres are more likely centimetres."""


def build_crowd(table: CrowdTable | None, corridor: Corridor) -> Crowd:
    """The crowd that a `[crowd]` table describes; nobody if there is none."""
    if table is None:
        return Crowd.empty(corridor)
    return (
        Crowd(**table.given()) if table.positions is None else Crowd.from_positions(corridor=corridor, **table.given())
    )


def build_arrivals(table: ArrivalsTable | None) -> Arrivals | None:
    """A schedule if the table has `people`, and otherwise one person at each time."""
    if table is None:
        return None
    return Arrivals.from_times(table.times) if table.people is None else Arrivals(table.times, table.people)


def build_scenario(file: ScenarioFile, laws: Laws | None = None) -> Scenario:
    """The corridor of a checked file. `laws` are laid over its own."""
    corridor = Corridor(**file.corridor.given())
    crowd, laws = build_crowd(file.crowd, corridor), laws.over(file.over(Laws())) if laws else file
    return Scenario(corridor, crowd, arrivals=build_arrivals(file.arrivals), **build_laws(laws))


def _is_its_own_bottleneck(scenario: Scenario, layer: float) -> bool:
    doors, corridor = scenario.doors, scenario.corridor
    passes = doors.specific_flow * (corridor.width - 2 * layer) * (1 + 1e-6)
    return any(doors.capacity(corridor.ends[side]) > passes for side in corridor.exits)


def build(file: ScenarioFile, path: Path, fit: FitFile | None) -> Scenario:
    """The corridor of a checked file, under the laws of any saved `fit`."""
    scenario = build_scenario(file, fit and fit.laws(without=["routing.spread", *OF_FLOORS, "stairs"]))
    warn(*file.slips, *(f"arrivals: {note}" for inflow in scenario.inflows for note in inflow.slips()))
    if (width := float(scenario.corridor.width)) > WIDEST:
        warn(f"corridor.width is {width:g} m. {IN_METRES}")
    if (layer := WALL_LAYERS.get(file.preset or "")) and _is_its_own_bottleneck(scenario.on_host(), layer):
        warn(
            f"The corridor passes its whole width, where {file.preset} takes {layer} m off each wall, so the time "
            "may be too short. Give each exit as a door that passes no more than the rest would."
        )
    if max(scenario.crowd.density.tolist()) > (jam := float(scenario.speed.jam_density)):
        warn(
            f"Part of the crowd is denser than the jam density, {jam:.4g} people per m². "
            "It stands still until there is room."
        )
    return scenario


def request_of(file: ScenarioFile, scenario: Scenario, times: Sequence[float], route: str | None) -> Request:
    return Request(times)


def write_numbers(tables: dict[str, Any], scenario: Scenario, changed: Sequence[str]) -> None:
    """Put the scenario's `changed` numbers into the tables of its file. A crowd or arrivals change as a whole."""
    values = plain(named_values(scenario))
    for table, key in (name.split(".") for name in changed):
        own = {name.split(".")[1]: value for name, value in values.items() if name.startswith(f"{table}.")}
        tables[table] = tables[table] | {key: own[key]} if table == "corridor" else own


def revision(scenario: Scenario) -> tuple[int, str]:
    return 0, ""


def identity(scenario: Scenario, method: Method) -> tuple[Scenario, list[str], int]:
    """Its numbers, what is fixed in it, and the resolution, for the fingerprint of a sweep. They must never change."""
    return scenario, [type(end).__name__ for end in scenario.corridor.ends], method.resolution
