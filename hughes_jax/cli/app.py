"""The commands and their options. Each checks its files first, and only then imports what is slow."""

import enum
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from hughes_jax import __version__
from hughes_jax.cli import arguments
from hughes_jax.cli.runtime import start_jax
from hughes_jax.errors import HughesWarning, InputError, SolveError
from hughes_jax.files import schema
from hughes_jax.files.demo import copy_demo
from hughes_jax.files.output import json_text

app = typer.Typer(
    help="Simulate, differentiate and calibrate crowds leaving a corridor.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class MethodName(enum.StrEnum):
    smooth = "smooth"
    exact = "exact"
    godunov = "godunov"


ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where figures and results go. [default: hughes-jax-COMMAND]")
]
SavedFit = Annotated[Path | None, typer.Option("--fit", metavar="FILE", help="Take the laws from this saved fit.")]
Particles = Annotated[int | None, typer.Option(metavar="N", help="The number of particles, or of Godunov's cells.")]
Solver = Annotated[MethodName, typer.Option(case_sensitive=False, help="The solver.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _print(result: tuple[dict[str, Any], str], as_json: bool) -> None:
    print(json_text(result[0]) if as_json else result[1], flush=True)


def _check_scenario(scenario: Path, saved_fit: Path | None) -> None:
    schema.read_document(schema.ScenarioFile, scenario)
    if saved_fit is not None:
        schema.read_document(schema.FitFile, saved_fit)


def _folder(out: Path | None, command: str, as_json: bool) -> Path | None:
    """A script that asks only for JSON gets no figures, which take longer than the solve."""
    return out or (None if as_json else Path(f"hughes-jax-{command}"))


@app.command()
def demo(out: Out = None, as_json: Json = False) -> None:
    """Fit a small synthetic two-exit study, and leave its files as a template."""
    folder = out or Path("hughes-jax-demo")
    study = copy_demo(folder)
    print(f"The demo's data are synthetic. Its study is {study}: copy it as a template for your own.", file=sys.stderr)
    fit(study, out=folder, as_json=as_json)


@app.command()
def simulate(
    scenario: ScenarioPath,
    method: Solver = MethodName.smooth,
    particles: Particles = None,
    times: Annotated[str | None, typer.Option(metavar="0.5,1", help="Report the turning point at these times.")] = None,
    saved_fit: SavedFit = None,
    animation: Annotated[bool, typer.Option("--animation", help="Also write the run as a GIF.")] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Evacuate one scenario."""
    _check_scenario(scenario, saved_fit)
    at = arguments.times(times, "--times")
    start_jax()
    from hughes_jax.cli.simulating import run_simulate

    folder = _folder(out, "simulate", as_json and not animation)
    _print(run_simulate(scenario, saved_fit, method, particles, at, animation, folder), as_json)


@app.command()
def sensitivity(
    scenario: ScenarioPath,
    of: Annotated[
        str,
        typer.Option(
            metavar="QUANTITY",
            help="evacuation_time, mean_egress_time, mean_transit_time, egress_quantile, left_share, right_share, "
            "out_left or out_right.",
        ),
    ] = "evacuation_time",
    quantile: Annotated[
        float | None, typer.Option(help="The share of people for egress_quantile. [default: 0.9]")
    ] = None,
    particles: Particles = None,
    saved_fit: SavedFit = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show how a result depends on where people stand, on the laws and on the doors."""
    _check_scenario(scenario, saved_fit)
    start_jax()
    from hughes_jax.cli.differentiating import run_sensitivity

    _print(run_sensitivity(scenario, saved_fit, of, quantile, particles, _folder(out, "sensitivity", as_json)), as_json)


@app.command()
def fit(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    particles: Particles = None,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Also predict each run from the others.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the best parameters in the --out folder.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Calibrate the laws to observed runs, and write a report."""
    data = schema.read_document(schema.StudyFile, study).existing_data(study)
    start_jax()
    from hughes_jax.cli.fitting import run_fit

    _print(run_fit(study, data, particles, leave_one_out, resume, out or Path("hughes-jax-fit")), as_json)


@app.command()
def sweep(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES", help="A parameter, and values as 1,2,5 or LOW:HIGH:COUNT. Repeat for a grid."
        ),
    ] = None,
    sample: Annotated[
        int | None, typer.Option(metavar="N", help="Draw N scenarios from each --vary NAME=LOW:HIGH.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of --sample. [default: 0]")] = None,
    table: Annotated[Path | None, typer.Option(metavar="CSV", help="A scenario a row, a parameter a column.")] = None,
    gradients: Annotated[bool, typer.Option("--gradients", help="Add derivatives by each varied parameter.")] = False,
    fields: Annotated[str | None, typer.Option(metavar="TIMES", help="Also save the density at these times.")] = None,
    points: Annotated[
        int | None, typer.Option(min=1, help="Places along the corridor for --fields. [default: 100]")
    ] = None,
    method: Solver = MethodName.smooth,
    particles: Particles = None,
    saved_fit: SavedFit = None,
    chunk_size: Annotated[int, typer.Option(min=1, help="Scenarios solved between writes.")] = 256,
    restart: Annotated[bool, typer.Option("--restart", help="Replace the sweep in the --out folder.")] = False,
    distributed: Annotated[
        tuple[str, int, int] | None,
        typer.Option(
            metavar="HOST:PORT COUNT INDEX", help="Run as process INDEX of COUNT; process 0 listens at HOST:PORT."
        ),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve a grid, a random sample or a table of scenarios. Run it again to resume."""
    _check_scenario(scenario, saved_fit)
    if bool(vary) == (table is not None):
        raise InputError("Say what to sweep with either --vary or --table.")
    for option, value, needs, other in (
        ("--sample", sample, "--vary", vary),
        ("--seed", seed, "--sample", sample),
        ("--points", points, "--fields", fields),
    ):
        if value is not None and other is None:
            raise InputError(f"{option} would be ignored without {needs}.")
    axes, field_times = arguments.varied(vary or [], sample is not None), arguments.times(fields, "--fields")
    start_jax(for_throughput=True)
    from hughes_jax.cli.sweeping import SweepRequest, run_sweep

    request = SweepRequest(
        scenario,
        saved_fit,
        axes,
        sample,
        seed or 0,
        table,
        gradients,
        field_times,
        points or 100,
        method,
        particles,
        chunk_size,
    )
    _print(run_sweep(request, out or Path("hughes-jax-sweep"), restart, distributed), as_json)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2, a computation that did not finish with 1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with warnings.catch_warnings():
        warnings.simplefilter("always", HughesWarning)
        warnings.showwarning = _show_warning
        try:
            app(args=argv, prog_name="hughes-jax")
        except (InputError, SolveError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(1 if isinstance(error, SolveError) else 2)
