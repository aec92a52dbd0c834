"""What the commands share once JAX is running."""

from typing import Any

from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.core.cases import Case
from hughes_jax.display.formatting import json_text, shown
from hughes_jax.display.views import View
from hughes_jax.errors import collected_warnings, located, warn
from hughes_jax.files.output import Output
from hughes_jax.files.pages import page
from hughes_jax.files.scenario import build_problem
from hughes_jax.moved import forwarded
from hughes_jax.problem import Problem
from hughes_jax.readers.laws import law_tables
from hughes_jax.readers.schema.safety import CaseTable

Result = tuple[dict[str, Any], str]
"""What a command has found, for a script and for a person."""
__getattr__ = forwarded(__name__)

OCCASIONAL = ("layers.png", "stairs.csv", "stairs.png", "available.png", "margin.png", "changed.png")
"""Files that only some floors have, which is not known before they are read."""


def laws_of(given: ScenarioInput, scenario: Problem) -> dict[str, Any]:
    """The laws that are in force, as the tables of a file, and the preset that they start from."""
    return {"preset": given.file.preset, "fit": given.fit_path and str(given.fit_path), **law_tables(scenario)}


def laws_text(laws: dict[str, Any]) -> str:
    """The same in one paragraph, so that no result is read without them."""
    origin = f"the preset {laws['preset']}" if laws["preset"] else "no preset"
    origin += f", with the fit {laws['fit']}" if laws["fit"] else ""
    speed, doors = laws["speed"], laws["doors"]
    layer = f", less {shown(doors['boundary_layer'])} m on each side" if doors["boundary_layer"] else ""
    stairs = "; stairs {down:.2f} down, {up:.2f} up".format(**laws["stairs"]) if "stairs" in laws else ""
    hint = (
        ""
        if laws["preset"] or laws["fit"] or not (stairs or "walls" in laws.get("routing", ()))
        else ' For design values, add preset = "imo" or "sfpe".'
    )
    return (
        f"Laws ({origin}): speed {speed['law']}, {shown(speed['free_speed'])} m/s when free; doors "
        f"{shown(doors['specific_flow'])} people/(m s){layer}{stairs}; cost {laws['cost']['law']}.{hint}"
    )


def case_of(table: CaseTable) -> Case:
    return Case(**table.given())


def questions_of(given: ScenarioInput) -> tuple[list[Case], dict[str, float]]:
    """The scenarios and the criteria of a building or a floor."""
    file: Any = given.file
    return list(map(case_of, file.scenarios)), file.criteria.by_figure()


def scenario_with_warnings(given: ScenarioInput) -> tuple[Any, list[str]]:
    """Build the problem. Show and return the warnings of what is allowed but seldom meant."""
    with collected_warnings() as notes:
        scenario = build_problem(given.file, given.path, given.fit)
    with located(given.path):
        if given.case:
            case = case_of(given.case)
            notes += case.slips(case.numbers_in(scenario), scenario.slips()) if case.set else []
            scenario = case.of(scenario)
    with located("--shut"):
        scenario = scenario.with_shut(*given.shut) if given.shut else scenario
    if given.fit is not None:
        result = given.fit.result
        if result.get("status") != "converged":
            notes.append(f"{given.fit_path} holds a fit that is {result.get('status')}.")
        notes += [f"{given.fit_path}: {note}" for note in result.get("warnings", [])]
    warn(*notes)
    return scenario, notes


def presented(
    given: ScenarioInput,
    name: str,
    subject: str,
    scenario: Problem,
    notes: list[str],
    view: View,
    output: Output | None,
) -> Result:
    """A view for a script and for a person. `output` gets the files that it names, with NAME.json and a page."""
    record = view.record | {"laws": laws_of(given, scenario), "warnings": [*notes, *view.warnings]}
    text = "\n\n".join(filter(None, [*map(str, view.sections), laws_text(record["laws"])]))
    if output is None:
        return record, text
    output.add(file for file in OCCASIONAL if file in view.files)
    output.write(f"{name}.json", json_text(record))
    for file in filter(output.__contains__, view.files):
        output.save(file, view.files[file]())
    if f"{name}.html" not in output:
        return record, f"{text}\n\nIt is drawn in {output[f'{name}.png']}."
    title = f"{given.file.title or given.path.stem}: {subject}"
    pictures = [(caption, output[image].read_bytes()) for image, caption in view.captions.items()]
    output.write(f"{name}.html", page(title, given.origin, scenario, record["warnings"], view.sections, pictures))
    return record, f"{text}\n\nThe report is {output[f'{name}.html']}."
