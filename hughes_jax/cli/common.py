"""What the commands share once JAX is running."""

from collections.abc import Mapping, Sequence
from typing import Any

from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.errors import collected_warnings, listed, located, warn
from hughes_jax.files.formatting import shown
from hughes_jax.files.output import Output
from hughes_jax.files.pages import Section, page
from hughes_jax.files.scenario import build_problem, law_tables
from hughes_jax.model.building import Building
from hughes_jax.model.problem import Problem
from hughes_jax.model.slips import IN_METRES, WIDEST_PASSAGE
from hughes_jax.solvers.exact import Exact
from hughes_jax.solvers.godunov import Godunov
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.smooth import Smooth
from hughes_jax.solvers.solution import default_method

Result = tuple[dict[str, Any], str]
"""What a command has found, for a script and for a person."""
METHODS = {"smooth": Smooth, "exact": Exact, "godunov": Godunov, "grid": Grid}


def method_named(
    scenario: Problem, name: str | None, particles: int | None, default: int = 200, design: Any = None
) -> Method:
    """The solver that `--method` and `--particles` ask for. `default` particles are for a corridor.

    A building's default cells suffice for every row of the `design` of a sweep.
    """
    method = usual = default_method(scenario, default, design)
    if particles is not None or name not in (None, name_of(usual)):
        method = METHODS[name or name_of(usual)](usual.resolution if particles is None else particles)
    method.require_solves(scenario)
    return method


def name_of(method: Method) -> str:
    """What `--method` calls it."""
    return type(method).__name__.lower()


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
    hint = "" if laws["preset"] or laws["fit"] else ' For design values, add preset = "imo" or "sfpe".'
    return (
        f"Laws ({origin}): speed {speed['law']}, {shown(speed['free_speed'])} m/s when free; doors "
        f"{shown(doors['specific_flow'])} people/(m s){layer}{stairs}; cost {laws['cost']['law']}.{hint * bool(stairs)}"
    )


def scenario_with_warnings(given: ScenarioInput) -> tuple[Problem, list[str]]:
    """Build a corridor or a building. Show and return the warnings of what is allowed but seldom meant."""
    with collected_warnings() as notes:
        scenario = build_problem(given.file, given.path, given.fit)
    if isinstance(scenario, Building):
        with located("--shut"):
            scenario = scenario.with_shut(*given.shut) if given.shut else scenario
    else:
        notes += [f"arrivals: {note}" for inflow in scenario.inflows for note in inflow.slips()]
        if (width := float(scenario.corridor.width)) > WIDEST_PASSAGE:
            notes.append(f"corridor.width is {width:g} m. {IN_METRES}")
        if max(scenario.crowd.density.tolist()) > (jam := float(scenario.speed.jam_density)):
            notes.append(
                f"Part of the crowd is denser than the jam density, {jam:.4g} people per m². "
                "It stands still until there is room."
            )
    if given.fit is not None:
        result = given.fit.result
        if result.get("status") != "converged":
            notes.append(f"{given.fit_path} holds a fit that is {result.get('status')}.")
        notes += [f"{given.fit_path}: {note}" for note in result.get("warnings", [])]
    warn(*notes)
    return scenario, notes


def presented(
    given: ScenarioInput,
    subject: str,
    name: str,
    scenario: Problem,
    notes: Sequence[str],
    sections: Sequence[Section],
    images: Mapping[str, str],
    output: Output | None,
) -> str:
    """The sections as text. With an `output` they are also written as the page `name`, with its captioned `images`."""
    text = "\n\n".join(filter(None, [*map(str, sections), laws_text(laws_of(given, scenario))]))
    if output is None:
        return text
    origin = f"from {given.path.name}" + (f", with the fit {given.fit_path.name}" if given.fit_path else "")
    origin += f", with {listed(given.shut)} shut" if given.shut else ""
    pictures = [(caption, output[image].read_bytes()) for image, caption in images.items()]
    output.write(
        name, page(f"{given.file.title or given.path.stem}: {subject}", origin, scenario, notes, sections, pictures)
    )
    return f"{text}\n\nThe report is {output[name]}."
