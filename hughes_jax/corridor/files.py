"""From a corridor's file to the model, and back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hughes_jax.core.crowd import Arrivals, Crowd
from hughes_jax.core.formatting import plain
from hughes_jax.core.method import Method
from hughes_jax.core.parameters import named_values
from hughes_jax.core.views import Request
from hughes_jax.corridor.geometry import Corridor
from hughes_jax.corridor.model import Scenario
from hughes_jax.corridor.schema import ArrivalsTable, ScenarioFile
from hughes_jax.errors import IN_METRES, warn
from hughes_jax.readers.laws import build_laws
from hughes_jax.readers.schema.fit import FitFile
from hughes_jax.readers.schema.laws import CrowdTable, Laws

REVISION = ""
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


def build(file: ScenarioFile, path: Path, fit: FitFile | None) -> Scenario:
    """The corridor of a checked file, under the laws of any saved `fit`."""
    scenario = build_scenario(
        file, fit and fit.laws(without=["routing.spread", "routing.memory", "routing.sight", "routing.walls", "stairs"])
    )
    warn(*(f"arrivals: {note}" for inflow in scenario.inflows for note in inflow.slips()))
    if (width := float(scenario.corridor.width)) > WIDEST:
        warn(f"corridor.width is {width:g} m. {IN_METRES}")
    if max(scenario.crowd.density.tolist()) > (jam := float(scenario.speed.jam_density)):
        warn(
            f"Part of the crowd is denser than the jam density, {jam:.4g} people per m². "
            "It stands still until there is room."
        )
    return scenario


def request_of(file: ScenarioFile, scenario: Scenario, times: Sequence[float], route: str | None) -> Request:
    return Request(times)


def write_numbers(tables: dict[str, Any], scenario: Scenario, changed: Sequence[str], shut: Sequence[str]) -> None:
    """Put the scenario's numbers into the tables of its file."""
    values = plain(named_values(scenario))
    for table in {"corridor", *({name.split(".")[0] for name in changed} & {"crowd", "arrivals"})}:
        own = {name.split(".")[1]: value for name, value in values.items() if name.startswith(f"{table}.")}
        tables[table] = tables[table] | own if table == "corridor" else own


def identity(scenario: Scenario, method: Method) -> tuple[list[str], int]:
    """What is fixed in it, and the resolution, for the fingerprint of a sweep. They must never change."""
    return [type(end).__name__ for end in scenario.corridor.ends], method.resolution
