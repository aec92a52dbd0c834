"""`hughes-jax fit`."""

import dataclasses
import sys
import warnings
from pathlib import Path
from typing import Any

from hughes_jax.analysis.result import TIMES, Fit
from hughes_jax.cli.common import columns, shown
from hughes_jax.errors import HughesWarning, InputError
from hughes_jax.files.fits import fit_record, load_fit, runs_csv, save_fit, save_unfinished
from hughes_jax.files.output import Output, json_text
from hughes_jax.files.report import GROUPS, write_report
from hughes_jax.files.study import Study, load_study
from hughes_jax.files.text import located
from hughes_jax.model.parameters import law_values
from hughes_jax.plots.fits import laws_figure, runs_figure
from hughes_jax.solvers.smooth import Smooth

UNFINISHED = "unfinished-fit.toml"
FILES = ("fit.toml", UNFINISHED, "fit.json", "runs.csv", "report.html", "laws.png", "runs.png")
MOST_RUNS_IN_ONE_FIGURE = 40


def _resumed(output: Output, study: Study) -> dict[str, Any]:
    path = output[UNFINISHED] if output[UNFINISHED].exists() else output["fit.toml"]
    if not path.exists():
        raise InputError(f"{output.folder} holds no fit to resume. Check --out, or leave out --resume.")
    saved = load_fit(path)
    if (type(saved.speed), type(saved.cost)) != (type(study.scenario.speed), type(study.scenario.cost)):
        raise InputError(f"{path}: this fit has other laws than the study. Leave out --resume.")
    return law_values(dataclasses.replace(study.scenario, speed=saved.speed, cost=saved.cost, doors=saved.doors))


def _text(fit: Fit) -> str:
    parameters = [
        (name, shown(e.value), " to ".join(map(shown, e.interval or [None])), "not determined" if e.doubt else "")
        for name, e in fit.estimates.items()
    ]
    parts = [columns([("parameter", "value", "90% interval", ""), *parameters])]
    if fit.runs:
        figures = [figure for figure in TIMES if any(figure in run.predicted for run in fit.runs)]
        names = [figure.replace("_", " ") for figure in figures]
        runs = [
            (
                run.name,
                run.role,
                *(f"{shown(run.observed.get(f), '.2f')} / {shown(run.predicted.get(f), '.2f')}" for f in figures),
            )
            for run in fit.runs
        ]
        errors = [
            (GROUPS[group], *(shown(means.get(f), ".1%") for f in figures)) for group, means in fit.errors().items()
        ]
        parts.append("Seconds, observed / predicted:\n" + columns([("run", "role", *names), *runs]))
        parts.append(columns([("Mean absolute error", *names), *errors]))
    return "\n\n".join(parts)


def run_fit(
    path: Path, data: list[Path], particles: int | None, leave_one_out: bool, resume: bool, folder: Path
) -> tuple[dict[str, Any], str]:
    """Fit, write the results to `folder`, and return them for a script and for a person."""
    options: dict[str, Any] = {} if particles is None else {"method": Smooth(particles)}
    with warnings.catch_warnings(record=True) as caught:
        study = load_study(path)
    on_reading = [str(warning.message) for warning in caught if warning.category is HughesWarning]
    for note in on_reading:
        warnings.warn(note, HughesWarning, stacklevel=2)
    output = Output(folder, FILES, (path, *data))
    if resume:
        options["resume_from"] = _resumed(output, study)
    try:
        with located(path):
            fit = study.fit(
                leave_one_out=leave_one_out,
                on_improvement=lambda scenario, loss: save_unfinished(scenario, loss, output[UNFINISHED]),
                progress=True,
                **options,
            )
    except KeyboardInterrupt:
        if output[UNFINISHED].exists():
            print(
                f"Interrupted. The best parameters are in {output[UNFINISHED]}; add --resume to go on.", file=sys.stderr
            )
        raise
    fit = dataclasses.replace(fit, warnings=on_reading + fit.warnings)
    record = fit_record(fit)
    save_fit(fit, output["fit.toml"])
    output[UNFINISHED].unlink(missing_ok=True)
    output.write("fit.json", json_text(record))
    output.write("runs.csv", runs_csv(fit))
    output.save("laws.png", laws_figure(fit))
    if fit.runs:
        output.save("runs.png", runs_figure(fit.runs[:MOST_RUNS_IN_ONE_FIGURE]))
    write_report(fit, output["report.html"], study.title)
    return record, f"{_text(fit)}\n\nThe report is {output['report.html']}, and the saved fit {output['fit.toml']}."
