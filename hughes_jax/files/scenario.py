"""From a scenario file's tables to the model, and back."""

from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError, listed, located, warn
from hughes_jax.files import schema
from hughes_jax.files.building import build_building
from hughes_jax.model.building import Building
from hughes_jax.model.corridor import Corridor, Doors
from hughes_jax.model.cost import ConstantCost, InverseSpeed, LinearCost
from hughes_jax.model.crowd import Arrivals, Crowd
from hughes_jax.model.learned import NetworkCost, NetworkSpeed, SplineSpeed
from hughes_jax.model.parameters import has_parameter, law_values, with_parameters
from hughes_jax.model.parts import Stairs
from hughes_jax.model.problem import Problem
from hughes_jax.model.routing import Routing
from hughes_jax.model.scenario import Scenario
from hughes_jax.model.speed import IMO, SFPE, Greenshields, PowerLaw, Triangular, Weidmann

LAWS: dict[str, dict[str, type]] = {
    "speed": {
        "greenshields": Greenshields,
        "weidmann": Weidmann,
        "power": PowerLaw,
        "triangular": Triangular,
        "sfpe": SFPE,
        "imo": IMO,
        "spline": SplineSpeed,
        "network": NetworkSpeed,
    },
    "cost": {"constant": ConstantCost, "inverse_speed": InverseSpeed, "linear": LinearCost, "network": NetworkCost},
}


def build_laws(tables: schema.Laws, for_building: bool = False) -> dict[str, Any]:
    """The arguments `speed`, `cost`, `doors` and `routing` of a scenario, and for a building `stairs` too."""
    tables = tables.over(schema.Laws())
    routing = tables.routing and Routing(**{"queueing": float(for_building)} | tables.routing.given())
    laws: dict[str, Any] = {"doors": Doors(**tables.doors.given()), "routing": routing}
    laws |= {"stairs": tables.stairs and Stairs(**tables.stairs.given())} if for_building else {}
    for name, kinds in LAWS.items():
        parameters = getattr(tables, name).given()
        laws[name] = kinds[parameters.pop("law")](**parameters)
    return laws


def law_tables(scenario: Problem) -> dict[str, dict[str, Any]]:
    """The tables, such as `[speed]`, that describe the scenario's laws."""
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


def _laws_of(fit: schema.FitFile, for_building: bool) -> schema.Laws:
    """What a saved fit has to say. A cost law that a corridor's fit merely assumed would make a building ragged."""
    tables = fit.model_dump(include={"speed", "cost", "doors", "routing", "stairs"}, exclude_none=True)
    if (
        for_building
        and not fit.stairs
        and not any(str(name).startswith("cost.") for name in fit.result.get("free", ()))
    ):
        del tables["cost"]
    if not for_building:
        tables.get("routing", {}).pop("spread", None)
    return schema.validated(schema.Laws, tables)


def build_scenario(file: schema.ScenarioFile, laws: schema.Laws | None = None) -> Scenario:
    """The corridor of a checked file. `laws` are laid over its own."""
    corridor = Corridor(**file.corridor.given())
    crowd, laws = build_crowd(file.crowd, corridor), laws.over(file.over(schema.Laws())) if laws else file
    return Scenario(corridor, crowd, arrivals=build_arrivals(file.arrivals), **build_laws(laws))


def build_problem(file: schema.ProblemFile, path: Path, fit: schema.FitFile | None = None) -> Scenario | Building:
    """The corridor or building of the checked file at `path`, with what a saved `fit` has found."""
    with located(path):
        if isinstance(file, schema.ScenarioFile):
            return build_scenario(file, fit and _laws_of(fit, False))
        laws = _laws_of(fit, True).over(file.over(schema.Laws())) if fit else file
        building = build_building(file, path, build_laws(laws, True))
        fitted = fit.parameters if fit else {}
        if others := [name for name in fitted if not has_parameter(building, name)]:
            warn(f"The fit's {listed(others)} is not used, as this building has nothing of that name.")
        building = with_parameters(building, {name: value for name, value in fitted.items() if name not in others})
        building.validate()
        return building


def load_scenario(path: str | Path, *, fit: str | Path | None = None) -> Any:
    """Read a file of a corridor as a `Scenario`, or of a `Building`. With `fit`, the laws come from that saved fit."""
    file, _ = schema.read_problem(Path(path))
    return build_problem(file, Path(path), None if fit is None else schema.read_document(schema.FitFile, Path(fit)))
