"""What the commands share once JAX is running."""

from collections.abc import Sequence

from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.errors import located, warn
from hughes_jax.files.scenario import build_scenario
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.exact import Exact
from hughes_jax.solvers.godunov import Godunov
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.smooth import Smooth

METHODS = {"smooth": Smooth, "exact": Exact, "godunov": Godunov, "grid": Grid}


def method_named(name: str, particles: int | None, default: int) -> Method:
    """The solver that `--method` and `--particles` ask for."""
    return METHODS[name](default if particles is None else particles)


def scenario_with_warnings(given: ScenarioInput) -> Scenario:
    """Build a scenario, and warn of what is allowed but seldom meant."""
    with located(given.path):
        scenario = build_scenario(given.file, given.fit)
    notes = []
    if given.fit is not None:
        result = given.fit.result
        if result.get("status") != "converged":
            notes.append(f"{given.fit_path} holds a fit that is {result.get('status')}.")
        notes += [f"{given.fit_path}: {note}" for note in result.get("warnings", [])]
    if max(scenario.crowd.density.tolist()) > float(scenario.speed.jam_density):
        notes.append(
            f"Part of the crowd is denser than the jam density, {scenario.speed.jam_density:.4g} people per m². "
            "It stands still until there is room."
        )
    warn(*notes)
    return scenario


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text in aligned columns. Control characters in a name are shown, not sent to the terminal."""
    rows = [[cell if cell.isprintable() else ascii(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
