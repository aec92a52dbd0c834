"""What the commands share once JAX is running."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from hughes_jax.errors import HughesWarning
from hughes_jax.files import schema
from hughes_jax.files.scenario import load_scenario
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.exact import Exact
from hughes_jax.solvers.godunov import Godunov
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.smooth import Smooth

METHODS = {"smooth": Smooth, "exact": Exact, "godunov": Godunov}


def method_named(name: str, particles: int | None, default: int) -> Method:
    """The solver that `--method` and `--particles` ask for."""
    return METHODS[name](default if particles is None else particles)


def scenario_with_warnings(path: Path, saved_fit: Path | None) -> Scenario:
    """Load a scenario, and warn of what is allowed but seldom meant."""
    scenario = load_scenario(path, fit=saved_fit)
    notes = []
    if saved_fit is not None:
        result = schema.read_document(schema.FitFile, saved_fit).result
        if result.get("status") != "converged":
            notes.append(f"{saved_fit} holds a fit that is {result.get('status')}.")
        notes += [f"{saved_fit}: {note}" for note in result.get("warnings", [])]
    if scenario.crowd.density.max() > scenario.speed.jam_density:
        notes.append(
            f"Part of the crowd is denser than the jam density, {scenario.speed.jam_density:.4g} people per m². "
            "It stands still until there is room."
        )
    for note in notes:
        warnings.warn(note, HughesWarning, stacklevel=2)
    return scenario


def shown(value: float | None, style: str = ".4g") -> str:
    """A number for a person to read, or a dash if there is none."""
    return "-" if value is None or not math.isfinite(value) else format(value, style)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text in aligned columns. Control characters in a name are shown, not sent to the terminal."""
    rows = [[cell if cell.isprintable() else ascii(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
