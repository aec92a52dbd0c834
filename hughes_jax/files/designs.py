"""A scenario's file written anew with the values that a design found."""

import copy
from typing import Any

import tomli_w

from hughes_jax.files.formatting import plain
from hughes_jax.files.scenario import law_tables
from hughes_jax.model.assembly import numbered
from hughes_jax.model.building import Building
from hughes_jax.model.distributions import PARAMETERS
from hughes_jax.model.parameters import named_values
from hughes_jax.model.problem import Problem


def _into_building(tables: dict[str, Any], building: Building, values: dict[str, Any]) -> None:
    laws = {building.plan.dotted(place): law for place, law in building.plan.delayed}
    for kind in ("rooms", "passages"):
        for table in tables.get(kind, ()):
            name = f"{kind}.{table['name'].strip()}"
            keys = ("size", "length", "width", "people", "from_door", "to_door", "delay")
            table |= {key: values[f"{name}.{key}"] for key in keys if f"{name}.{key}" in values}
            if laws.get(name) in PARAMETERS:
                table["delay"] = {"law": laws[name]} | {
                    key: values[f"{name}.delay.{key}"] for key in PARAMETERS[laws[name]]
                }
            if "crowd" in table:
                table["crowd"] = {key: values[f"{name}.crowd.{key}"] for key in ("edges", "density")}
            doors = table.get("doors", ())
            for door, own in zip(
                doors, numbered([d.get("name") for d in doors], [d["to"].strip() for d in doors]), strict=True
            ):
                door["width"] = values[f"{name}.doors.{own.strip()}"]
    if building.arrivals:  # as numbers, so that the new file needs no other
        inflows = zip(building.plan.inflows, building.on_host().inflows, strict=True)
        tables["arrivals"] = [
            {"at": at, "name": name, "times": plain(i.times), "people": plain(i.people)} for (name, at), i in inflows
        ]


def scenario_text(document: dict[str, Any], scenario: Problem, changed: list[str], shut: list[str], remark: str) -> str:
    """The tables of `document` with the numbers of `scenario`, its laws spelt out, and a remark on top."""
    tables, values = copy.deepcopy(document), plain(named_values(scenario))
    tables.pop("preset", None)
    if isinstance(scenario, Building):
        _into_building(tables, scenario, values)
        tables["building"] |= {"shut": [*tables["building"].get("shut", ()), *shut]} if shut else {}
    else:
        for table in {name.split(".")[0] for name in changed} & {"crowd", "arrivals"}:
            tables[table] = {
                name.split(".")[1]: value for name, value in values.items() if name.startswith(f"{table}.")
            }
        tables["corridor"] |= {
            name.split(".")[1]: value for name, value in values.items() if name.startswith("corridor.")
        }
    return f"# {remark}\n{tomli_w.dumps(tables | law_tables(scenario))}"
