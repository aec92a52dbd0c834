"""`hughes-jax uncertainty` and `hughes-jax design`."""

import contextlib
import json
import sys
from typing import Any

import lazy_loader
import pandas as pd

from hughes_jax.analysis.designing import Design, design
from hughes_jax.analysis.sweep import sweep, sweep_chunks
from hughes_jax.analysis.uncertain import UNEXPLAINED, Draw, Spread, draw, spread_of
from hughes_jax.cli.common import Result, presented, scenario_with_warnings
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.core.distributions import Distribution
from hughes_jax.core.formatting import shown, with_error
from hughes_jax.core.method import Grid
from hughes_jax.core.parameters import spelt_properly
from hughes_jax.core.problem import Problem
from hughes_jax.core.views import Request, Section, View, figure_of
from hughes_jax.errors import located, warn
from hughes_jax.files.designs import scenario_text
from hughes_jax.files.fits import scatter_in
from hughes_jax.files.kinds import Kind
from hughes_jax.files.output import Output
from hughes_jax.files.sweeps import SweepStore, sweep_identity

plots: Any = lazy_loader.load("hughes_jax.plots", suppress_warning=True)  # matplotlib is slow to import
ON_DELAYS = {
    True: "Each sample draws the people's delays from their laws.",
    False: "The people's delays follow their laws exactly, so the last starter does not vary from sample to sample, "
    "and the upper quantiles may be too short. To draw them, give uncertainty --draw-delays.",
}


def _laws(given: ScenarioInput) -> dict[str, Distribution]:
    return {name: table.built() for name, table in given.file.uncertain.items()}


def _laws_section(given: ScenarioInput, scenario: Problem, has_scatter: bool, are_drawn: bool = False) -> Section:
    parts = [f"The fitted parameters vary as between the fit's runs; {UNEXPLAINED!r} is the rest of its error."]
    parts = [*(parts if has_scatter else []), *([ON_DELAYS[are_drawn]] if scenario.has_random_delays else [])]
    rows = [(spelt_properly(scenario, name), repr(law)) for name, law in _laws(given).items()]
    return Section("What is uncertain", " ".join(parts), [("input", "law"), *rows] if rows else ())


def _solved_in(
    output: Output, kind: Kind, scenario: Problem, drawn: Draw, method: Grid, identity: str, restart: bool
) -> tuple[pd.DataFrame, int, list[str]]:
    """The samples, solved into a folder from which they resume; how many were there before; and any warning."""
    folder = output.folder / "samples"
    with contextlib.suppress(OSError, ValueError, KeyError):  # samples of a finished result are replaced, as it is
        done = json.loads(output["uncertainty.json"].read_bytes())["fingerprint"]
        restart = restart or identity != done == json.loads((folder / "sweep.json").read_bytes())["fingerprint"]
    store = SweepStore(folder, identity, restart)
    before, notes = store.rows, store.notes(kind)
    warn(*notes)
    try:
        for chunk in sweep_chunks(scenario, drawn.table, method=method, skip=before, chunk_size=128, progress=True):
            store.append(chunk, None)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to go on.", file=sys.stderr)
        raise
    return pd.read_csv(store.finish(), float_precision="round_trip"), before, notes


def _spread_sections(spread: Spread, are_drawn: bool) -> list[Section]:
    text = f"Of {spread.samples} samples, {spread.failed} failed. The mean evacuation time is {shown(spread.mean)} s."
    if spread.exceedance is not None:
        chance = f"{spread.exceedance:.1%} ± {spread.exceedance_error:.1%}"
        text += f" The chance that it exceeds {spread.limit:g} s is {chance}."
    quantiles = [
        (f"{float(level):.0%}", with_error(time, spread.quantile_errors[level]))
        for level, time in spread.quantiles.items()
    ]
    rest = "inputs together"
    if are_drawn:
        rest = "the drawn delays, and inputs together" if spread.shares else "the drawn delays"
    shares = [(name, shown(share, ".0%")) for name, share in (spread.shares | {rest: spread.interactions}).items()]
    return [
        Section("How long", text, [("chance", "all out within (s) ± sampling error"), *quantiles]),
        Section("What causes the variance", "", [("input", "share of the variance"), *shares]),
    ]


def run_uncertainty(
    given: ScenarioInput,
    samples: int,
    seed: int,
    limit: float | None,
    cells: int | None,
    restart: bool,
    output: Output | None,
    draw_delays: bool | None = None,
) -> Result:
    """Sample, write the results to `output` if there is one, and return them for a script and for a person."""
    (scenario, notes), scatter = scenario_with_warnings(given), scatter_in(given.fit)
    if draw_delays or draw_delays is None and not (given.file.uncertain or scatter):
        scenario = scenario.with_drawn_delays()
    with located(given.path):
        drawn = draw(scenario, _laws(given), scatter, samples, seed)
    method = scenario.discretise(None, drawn.table, cells, "sampling")
    identity = sweep_identity(given.kind, scenario, drawn.table, method, False, None)
    if output:
        solved, before, on_resuming = _solved_in(output, given.kind, scenario, drawn, method, identity, restart)
        notes += on_resuming
    else:
        solved, before = sweep(scenario, drawn.table, method=method, chunk_size=128, progress=True).table, 0
    spread = spread_of(drawn, solved, limit)
    if given.fit is not None and scatter is None:
        notes.append("The fit does not say how runs differ, so its laws count as certain. Fit several runs to know.")
        warn(notes[-1])
    record = {name: value for name, value in vars(spread).items() if name not in ("times", "table")}
    record |= {"seed": seed, "resumed_at": before, "draw_delays": drawn.draws_delays, "fingerprint": identity}
    laws = _laws_section(given, scenario, scatter is not None, drawn.draws_delays)
    picture = figure_of(
        (5.6, 4.0),
        lambda ax: plots.plot_spread(spread, ax),
        lambda ax: plots.plot_bars(spread.shares, "share of the variance", ax),
    )
    caption = f"The distribution of the evacuation time from seed {seed}, and what causes its variance."
    sections = [*_spread_sections(spread, drawn.draws_delays), laws]
    view = View(record, sections, {"uncertainty.png": picture}, {"uncertainty.png": caption}, spread.warnings)
    return presented(given, "uncertainty", "how long, at worst", scenario, notes, view, output)


def _design_section(found: Design, is_redrawn: bool) -> Section:
    time = "evacuation time" if found.quantile is None else f"{found.quantile:.0%} quantile of the evacuation time"
    check = "a grid four times as fine" if found.quantile is None else "fresh samples"
    if is_redrawn:
        check = ("" if found.quantile is None else f"{check} and ") + "a fresh mesh with four times the cells"
    goal = "" if found.target is None else f" The target of {found.target:g} s is {'met' if found.met else 'not met'}."
    text = f"The {time} goes from {shown(found.start_value)} s to {shown(found.value)} s, as checked on {check}.{goal}"
    if found.total or not is_redrawn:
        text += f" The parameters{', places apart,' if is_redrawn else ''} add up to {shown(found.total)}."
    rows = [
        (name, shown(found.start[name]), shown(value), "{:g} to {:g}".format(*found.bounds[name]))
        for name, value in found.parameters.items()
    ]
    return Section("Design", text, [("parameter", "as given", "as designed", "bounds"), *rows])


def run_design(given: ScenarioInput, seed: int, cells: int | None, output: Output | None) -> Result:
    """Design, write the results to `output` if there is one, and return them for a script and for a person."""
    (scenario, notes), table = scenario_with_warnings(given), given.file.design
    assert table is not None
    chance: dict[str, Any] = (
        {} if table.quantile is None else {"uncertain": _laws(given), "scatter": scatter_in(given.fit)}
    )
    with located(given.path):
        found = design(
            scenario, **table.given(), **chance, method=None if cells is None else Grid(cells), seed=seed, progress=True
        )
    record = {name: value for name, value in vars(found).items() if name != "scenario"}
    built = found.scenario.as_built(found.parameters)
    sections = [_design_section(found, built is not None)]
    if chance:
        sections.append(_laws_section(given, scenario, chance["scatter"] is not None))
    if output:
        record["scenario"] = str(output["designed.toml"])
        sections.append(Section("The new scenario", "It is written as designed.toml, and the report lists its inputs."))
    remark = "Written by hughes-jax design." + ("" if found.met else " It does NOT meet the target.")
    files = {
        "designed.toml": lambda: scenario_text(
            given.document, found.scenario, list(found.parameters), given.shut, remark
        ),
        "design.png": figure_of((8.0, 1.8 + 0.3 * len(found.parameters)), lambda ax: plots.plot_design(found, ax)),
    }
    captions = {"design.png": "Each free parameter between its bounds."}
    if built:
        plan = built.views(None, Request())
        files |= {"designed.png": plan.files["check.png"], "designed.dxf": plan.files["plan.dxf"]}
        captions["designed.png"], notes = (
            "The plan as designed. It is written as designed.dxf.",
            [*notes, *plan.warnings],
        )
    view = View(record, sections, files, captions, found.warnings)
    return presented(given, "design", "a design", found.scenario, notes, view, output)
