"""Saved fits: TOML with the same law tables as a scenario, every parameter by name."""

import dataclasses
from pathlib import Path
from typing import Any

import tomli_w

from hughes_jax.calibration.jackknife import LEVEL
from hughes_jax.calibration.result import TIMES, Fit
from hughes_jax.errors import located
from hughes_jax.files import schema
from hughes_jax.files.formatting import csv_text, plain
from hughes_jax.files.scenario import build_laws, law_tables
from hughes_jax.files.text import write_text
from hughes_jax.model.corridor import Doors
from hughes_jax.model.cost import CostLaw
from hughes_jax.model.routing import Routing
from hughes_jax.model.scenario import Scenario
from hughes_jax.model.speed import SpeedLaw


@dataclasses.dataclass(frozen=True)
class SavedFit:
    """The fitted laws, and the `[result]` table that says how they came about."""

    speed: SpeedLaw
    cost: CostLaw
    doors: Doors
    result: dict[str, Any]
    routing: Routing | None = None


def _write(path: str | Path, scenario: Scenario, result: dict[str, Any]) -> None:
    write_text(
        Path(path), tomli_w.dumps({"format_version": schema.FIT_FORMAT, **law_tables(scenario), "result": result})
    )


def save_fit(fit: Fit, path: str | Path) -> None:
    """Write the fitted laws with their intervals and warnings, all or nothing."""
    result = {
        "status": "converged" if fit.converged else "not converged",
        "loss": fit.loss,
        "free": list(fit.parameters),
        "warnings": fit.warnings,
        "level": LEVEL,
        "intervals": {name: list(estimate.interval) for name, estimate in fit.estimates.items() if estimate.interval},
    }
    _write(path, fit.scenario, result)


def save_unfinished(scenario: Scenario, loss: float, path: str | Path) -> None:
    """Write the best laws so far, in the form of a saved fit."""
    _write(path, scenario, {"status": "unfinished", "loss": loss})


def load_fit(path: str | Path) -> SavedFit:
    """Read a saved fit."""
    file = schema.read_document(schema.FitFile, Path(path))
    with located(path):
        return SavedFit(**build_laws(file), result=file.result)


def fit_record(fit: Fit) -> dict[str, Any]:
    """All the numbers of a fit, for JSON."""
    runs = [
        {
            "name": run.name,
            "role": run.role,
            "observed": run.observed,
            "predicted": run.predicted,
            "intervals": run.intervals,
            "undetermined": run.undetermined,
        }
        | ({"held_out": run.held_out} if run.held_out else {})
        for run in fit.runs
    ]
    return plain(
        {
            "parameters": fit.parameters,
            "level": LEVEL,
            "intervals": {name: estimate.interval for name, estimate in fit.estimates.items()},
            "not_determined": {name: estimate.doubt for name, estimate in fit.estimates.items() if estimate.doubt},
            "correlation": fit.correlation,
            "runs": runs,
            "errors": fit.errors(),
            "loss": fit.loss,
            "start_losses": fit.start_losses,
            "iterations": fit.iterations,
            "converged": fit.converged,
            "warnings": fit.warnings,
        }
    )


def runs_csv(fit: Fit) -> str:
    """A row for each run, with its observed and predicted times."""
    columns = [(kind, figure) for figure in TIMES for kind in ("observed", "predicted")]
    rows = [[run.name, run.role, *(getattr(run, kind).get(figure) for kind, figure in columns)] for run in fit.runs]
    return csv_text([["name", "role", *(f"{kind}_{figure}" for kind, figure in columns)], *rows])
