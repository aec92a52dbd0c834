"""From a scenario file's tables to the model, and back."""

from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError, located
from hughes_jax.files import schema
from hughes_jax.model.corridor import Corridor, Doors
from hughes_jax.model.cost import ConstantCost, InverseSpeed, LinearCost
from hughes_jax.model.crowd import Arrivals, Crowd
from hughes_jax.model.learned import NetworkCost, NetworkSpeed, SplineSpeed
from hughes_jax.model.parameters import law_values
from hughes_jax.model.routing import Routing
from hughes_jax.model.scenario import Scenario
from hughes_jax.model.speed import SFPE, Greenshields, PowerLaw, Triangular, Weidmann

LAWS: dict[str, dict[str, type]] = {
    "speed": {
        "greenshields": Greenshields,
        "weidmann": Weidmann,
        "power": PowerLaw,
        "triangular": Triangular,
        "sfpe": SFPE,
        "spline": SplineSpeed,
        "network": NetworkSpeed,
    },
    "cost": {"constant": ConstantCost, "inverse_speed": InverseSpeed, "linear": LinearCost, "network": NetworkCost},
}


def build_laws(tables: schema.Laws) -> dict[str, Any]:
    """The `speed`, `cost`, `doors` and `routing` arguments of a corridor's scenario."""
    routing = tables.routing and Routing(**{"queueing": 0.0} | tables.routing.given())
    laws: dict[str, Any] = {"doors": Doors(**tables.doors.given()), "routing": routing}
    for name, kinds in LAWS.items():
        parameters = getattr(tables, name).given()
        laws[name] = kinds[parameters.pop("law")](**parameters)
    return laws


def law_tables(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The `[speed]`, `[cost]` and `[doors]` tables that describe the scenario's laws."""
    tables: dict[str, dict[str, Any]] = {"speed": {}, "cost": {}, "doors": {}}
    for name, kinds in LAWS.items():
        kind = type(getattr(scenario, name))
        if kind not in kinds.values():
            raise InputError(f"A file cannot name your own law {kind.__name__}. Keep the fit's `parameters` instead.")
        tables[name]["law"] = next(law for law in kinds if kinds[law] is kind)
    for name, value in law_values(scenario).items():
        table, key = name.split(".")
        tables.setdefault(table, {})[key] = value.tolist()
    return tables


def build_crowd(table: schema.CrowdTable | None, corridor: Corridor) -> Crowd:
    """The crowd that a `[crowd]` table describes; nobody if there is none."""
    if table is None:
        return Crowd.empty(corridor)
    return (
        Crowd(**table.given()) if table.positions is None else Crowd.from_positions(corridor=corridor, **table.given())
    )


def build_arrivals(table: schema.ArrivalsTable | None) -> Arrivals | None:
    """A schedule if the table has `people`, and otherwise one person at each time."""
    if table is None:
        return None
    return Arrivals.from_times(table.times) if table.people is None else Arrivals(table.times, table.people)


def build_scenario(file: schema.ScenarioFile, laws: schema.Laws | None = None) -> Scenario:
    """The scenario of a checked file. `laws`, from a saved fit, take the place of its own."""
    corridor = Corridor(**file.corridor.given())
    crowd = build_crowd(file.crowd, corridor)
    if laws is not None and laws.routing is None:  # a fit that knows nothing of queues leaves the choice to the file
        laws = laws.model_copy(update={"routing": file.routing})
    return Scenario(corridor, crowd, arrivals=build_arrivals(file.arrivals), **build_laws(laws or file))


def load_scenario(path: str | Path, *, fit: str | Path | None = None) -> Scenario:
    """Read a scenario file. With `fit`, the laws come from that saved fit."""
    file = schema.read_document(schema.ScenarioFile, Path(path))
    laws = None if fit is None else schema.read_document(schema.FitFile, Path(fit))
    with located(path):
        return build_scenario(file, laws)
