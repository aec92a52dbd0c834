"""`hughes-jax uncertainty` and `hughes-jax design`."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import lazy_loader
import pandas as pd

from hughes_jax import limits
from hughes_jax.analysis.criteria import in_words
from hughes_jax.analysis.designing import Design, design
from hughes_jax.analysis.sampling_error import CONFIDENCE
from hughes_jax.analysis.sweep import sweep, sweep_chunks
from hughes_jax.analysis.uncertain import UNEXPLAINED, Draw, Spread, draw, sampled_for, spread_of
from hughes_jax.cli.common import Result, case_of, presented, questions_of, scenario_with_warnings
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.cli.outputs import UNFINISHED_DESIGN
from hughes_jax.cli.stopping import RUN_AGAIN, if_stopped
from hughes_jax.core.distributions import Distribution
from hughes_jax.core.method import Grid
from hughes_jax.core.parameters import has_parameter, members, spelt_properly, with_parameters
from hughes_jax.display.formatting import shown, with_error
from hughes_jax.display.views import Request, Section, View, figure_of
from hughes_jax.errors import InputError, listed, located, warn
from hughes_jax.files.designs import scenario_text
from hughes_jax.files.fits import scatter_in
from hughes_jax.files.kinds import Kind
from hughes_jax.files.output import Output
from hughes_jax.files.sweeps import SweepStore, stored_identities, sweep_identity
from hughes_jax.observed.scatter import Scatter
from hughes_jax.problem import Problem
from hughes_jax.readers.text import read_text

plots: Any = lazy_loader.load("hughes_jax.plots", suppress_warning=True)  # matplotlib is slow to import
SAMPLES_FOLDER = "samples"
ON_DELAYS = {
    True: "Each sample draws the people's delays from their laws.",
    False: "The people's delays follow their laws exactly, so the last starter does not vary from sample to sample, "
    "and upper quantiles and the chance of exceeding a limit may be far too low.",
}
AS_STORED = (
    "The samples in {} were made without drawing the people's delays, and are resumed in that way. Upper quantiles and "
    "the chance of exceeding a limit may be far too low. Pass --draw-delays --restart to solve them anew."
)


@dataclasses.dataclass(frozen=True)
class _Samples:
    """What is to be solved, and its fingerprint."""

    scenario: Problem
    drawn: Draw
    method: Grid
    identity: str

    @property
    def options(self) -> dict[str, Any]:
        return {"method": self.method, "chunk_size": 128, "progress": True}


def _laws(given: ScenarioInput) -> dict[str, Distribution]:
    return {name: table.built() for name, table in given.file.uncertain.items()}


def _laws_section(given: ScenarioInput, scenario: Problem, has_scatter: bool, are_drawn: bool) -> Section:
    parts = [f"The fitted parameters vary as between the fit's runs; {UNEXPLAINED!r} is the rest of its error."]
    parts = [*(parts if has_scatter else []), *([ON_DELAYS[are_drawn]] if scenario.has_random_delays else [])]
    rows = [(spelt_properly(scenario, name), repr(law)) for name, law in _laws(given).items()]
    return Section("What is uncertain", " ".join(parts), [("input", "law"), *rows] if rows else ())


def _samples(
    given: ScenarioInput, scatter: Scatter | None, count: int, seed: int, cells: int | None, scenario: Problem
) -> _Samples:
    with located(given.path):
        drawn = draw(scenario, _laws(given), scatter, count, seed)
        if given.case and (both := case_of(given.case).also_set(scenario, drawn.table.columns)):
            raise InputError(
                f"The scenario {given.case.name!r} sets {both[0]}, which is uncertain. Leave that to one of them."
            )
    method = scenario.discretise(None, drawn.table, cells, "sampling")
    return _Samples(scenario, drawn, method, sweep_identity(given.kind, scenario, drawn.table, method, False, None))


def _as_stored(new: _Samples, undrawn: Callable[[], _Samples], stored: list[str]) -> _Samples:
    """The samples without drawn delays if those are the ones that are stored, and otherwise the `new`."""
    if new.drawn.draws_delays and stored:
        with contextlib.suppress(InputError):  # nothing else is uncertain
            known = {each.identity: each for each in (new, undrawn())}
            return next((known[identity] for identity in stored if identity in known), new)
    return new


def _solved_in(output: Output, kind: Kind, samples: _Samples, restart: bool) -> tuple[pd.DataFrame, int, list[str]]:
    """The samples, solved into a folder from which they resume; how many were there before; and any warning."""
    folder, identity = output.folder / SAMPLES_FOLDER, samples.identity
    with contextlib.suppress(OSError, ValueError, KeyError):  # samples of a finished result are replaced, as it is
        done = json.loads(output["uncertainty.json"].read_bytes())["fingerprint"]
        restart = restart or identity != done == json.loads((folder / "sweep.json").read_bytes())["fingerprint"]
    store = SweepStore(folder, identity, restart, kind.files.revision(samples.scenario))
    before, notes = store.rows, store.notes()
    warn(*notes)
    with if_stopped(lambda: RUN_AGAIN):
        for chunk in sweep_chunks(samples.scenario, samples.drawn.table, skip=before, **samples.options):
            store.append(chunk, None)
    return pd.read_csv(store.finish(), float_precision="round_trip"), before, notes


def _spread_sections(spread: Spread, omits_delays: bool) -> list[Section]:
    words, unit = in_words(spread.of), spread.unit
    text = f"Of {spread.samples} samples, {spread.failed} failed. The mean {words} is {shown(spread.mean)} {unit}."
    if spread.exceedance is not None:
        text += " With the delays not drawn, the" if omits_delays else " The"
        beyond = "is below" if spread.of == "margin" else "exceeds"
        text += f" chance that it {beyond} {spread.limit:g} {unit} is {spread.exceedance_text}"
        which = {0.0: "no", 1.0: "every"}.get(spread.exceedance)
        text += f", with {CONFIDENCE:.0%} confidence: {which} sample did." if which else "."
    if spread.unsupported:
        levels, most = listed(f"{float(level):.0%}" for level in spread.unsupported), max(spread.unsupported.values())
        text += f" Too few samples lie in the tails to give the time at {levels}; that takes --samples {most} or more."
    quantiles = [
        (f"{float(level):.0%}", with_error(time, spread.quantile_errors[level]))
        for level, time in spread.quantiles.items()
        if level not in spread.unsupported
    ]
    shares = [(name, shown(share, ".0%")) for name, share in spread.causes.items()]
    head = "all out within (s)" if spread.of == "evacuation_time" else f"{words} at most ({unit})"
    return [
        Section("How long", text, [("chance", f"{head} ± sampling error"), *quantiles]),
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
    of: str = "evacuation_time",
) -> Result:
    """Sample, write the results to `output` if there is one, and return them for a script and for a person."""
    (scenario, notes), scatter = scenario_with_warnings(given), scatter_in(given.fit)
    scenario, of = sampled_for(scenario, of)
    samples_of = functools.partial(_samples, given, scatter, samples, seed, cells)
    chosen = new = samples_of(scenario if draw_delays is False else scenario.with_drawn_delays())
    if output and draw_delays is None:
        folder = output.folder / SAMPLES_FOLDER
        chosen = _as_stored(new, functools.partial(samples_of, scenario), stored_identities(folder, restart))
        if chosen is not new:
            notes.append(AS_STORED.format(folder))
            warn(notes[-1])
    if output:
        solved, before, on_resuming = _solved_in(output, given.kind, chosen, restart)
        notes += on_resuming
    else:
        solved, before = sweep(chosen.scenario, chosen.drawn.table, **chosen.options).table, 0
    spread = spread_of(scenario, chosen.drawn, solved, limit, of)
    if given.fit is not None and scatter is None:
        notes.append("The fit does not say how runs differ, so its laws count as certain. Fit several runs to know.")
        warn(notes[-1])
    record = {name: value for name, value in vars(spread).items() if name not in ("times", "table")}
    record |= {"seed": seed, "resumed_at": before, "fingerprint": chosen.identity}
    laws = _laws_section(given, scenario, scatter is not None, spread.draw_delays)
    picture = figure_of(
        (5.6, 4.0),
        lambda ax: plots.plot_spread(spread, ax),
        lambda ax: plots.plot_bars(spread.causes, "share of the variance", ax),
    )
    caption = f"The distribution of the {in_words(of)} from seed {seed}, and what causes its variance."
    sections = [*_spread_sections(spread, scenario.has_random_delays and not spread.draw_delays), laws]
    view = View(record, sections, {"uncertainty.png": picture}, {"uncertainty.png": caption}, spread.warnings)
    return presented(given, "uncertainty", "how long, at worst", chosen.scenario, notes, view, output)


def _design_section(found: Design, is_redrawn: bool) -> Section:
    words, unit = in_words(found.of), found.scenario.figures()[found.of]
    time = words if found.quantile is None else f"{found.quantile:.0%} quantile of the {words}"
    time = f"worst {time} of {len(found.cases)} cases" if found.cases else time
    check = "a grid four times as fine" if found.quantile is None else f"{found.samples} fresh samples"
    if is_redrawn:
        check = ("" if found.quantile is None else f"{check} and ") + "a fresh mesh with four times the cells"
    goal = (
        ""
        if found.target is None
        else f" The target of {found.target:g} {unit} is {'met' if found.met else 'not met'}."
    )
    value = shown(found.value) if found.value_error is None else with_error(found.value, found.value_error)
    text = f"The {time} goes from {shown(found.start_value)} {unit} to {value} {unit}, as checked on {check}.{goal}"
    text += f" Widths come in steps of {found.step:g} m, and the check is of those." if found.step else ""
    if found.total or not is_redrawn:
        text += f" The parameters{', places apart,' if is_redrawn else ''} add up to {shown(found.total)}."
    rows = [
        (name, shown(found.start[name]), shown(value), "{:g} to {:g}".format(*found.bounds[name]))
        for name, value in found.parameters.items()
    ]
    return Section("Design", text, [("parameter", "as given", "as designed", "bounds"), *rows])


def _on_shut(given: ScenarioInput) -> str:
    return f"The design is for {listed(given.shut)} shut: give the same --shut to get its time again."


def _as_file(
    given: ScenarioInput, text: str, newline: str, folder: Path, scenario: Problem, changed: Iterable[str], remark: str
) -> str:
    """The user's `text` for another `folder`, with the `changed` numbers of a scenario, and what any fit has found."""
    fitted = [name for name in (given.fit.parameters if given.fit else ()) if has_parameter(scenario, name)]
    remark += f" {_on_shut(given)}" if given.shut else ""
    remark += f" The laws are those of the fit {given.fit_path}." if given.fit else ""
    return scenario_text(
        text, scenario, [*changed, *fitted], given.fit is not None, remark, (given.path, folder)
    ).replace("\n", newline)


def run_design(given: ScenarioInput, seed: int, cells: int | None, output: Output | None) -> Result:
    """Design, write the results to `output` if there is one, and return them for a script and for a person."""
    (scenario, notes), table = scenario_with_warnings(given), given.file.design
    assert table is not None
    chance: dict[str, Any] = (
        {} if table.quantile is None else {"uncertain": _laws(given), "scatter": scatter_in(given.fit)}
    )
    over = {"over": questions_of(given)[0]} if table.over == "scenarios" else {}
    if table.over is None and getattr(given.file, "scenarios", None):
        notes.append('The design is for the file as it stands, not for its [[scenarios]]. Add over = "scenarios".')
        warn(notes[-1])
    newline = "\r\n" if b"\r\n" in given.path.read_bytes() else "\n"
    written = functools.partial(
        _as_file, given, read_text(given.path, limits.TOML_FILE_BYTES), newline, output.folder if output else Path()
    )
    if given.shut:
        notes.append(f"{_on_shut(given)} designed.toml is your file with the new values, and does not shut that.")
        warn(notes[-1])
    kept: list[str] = []

    def keep(parameters: dict[str, float], time: float) -> None:
        assert output is not None
        remark = (
            f"It is UNFINISHED and unchecked: the search had got to {shown(time)}{' s' * (table.of != 'exposure')}."
        )
        output.write(UNFINISHED_DESIGN, written(with_parameters(scenario, parameters), parameters, remark))
        kept[:] = [f"The best values so far are in {output[UNFINISHED_DESIGN]}. Design that file to go on from them."]

    options = {"method": None if cells is None else Grid(cells), "seed": seed, "on_improvement": output and keep}
    with if_stopped(lambda: "".join(kept)), located(given.path):
        found = design(scenario, **table.given() | over, **chance, **options, progress=True)
    record = {name: value for name, value in vars(found).items() if name != "scenario"}
    built = found.scenario.as_built(found.parameters)
    sections = [_design_section(found, built is not None)]
    if found.cases:
        rows = [(name, shown(value)) for name, value in found.cases.items()]
        sections.append(Section("Each case as designed", "", [("case", in_words(found.of)), *rows], 40))
    if chance:
        sections.append(_laws_section(given, scenario, chance["scatter"] is not None, found.draw_delays))
    if output:
        record["scenario"] = str(output["designed.toml"])
        sections.append(Section("The new scenario", "It is written as designed.toml, and the report lists its inputs."))
    remark = "" if found.met else "It does NOT meet the target."
    files = {
        "designed.toml": lambda: written(found.scenario, found.parameters, remark),
        "design.png": figure_of((8.0, 1.8 + 0.3 * len(found.parameters)), lambda ax: plots.plot_design(found, ax)),
    }
    captions = {"design.png": "Each free parameter between its bounds."}
    marks = {
        name: f"{found.start[own]:.3g} → {value:.3g} m"
        for own, value in found.parameters.items()
        if abs(value - found.start[own]) > 5e-3
        for name in members(scenario, own)
    }
    if marks and "report" in given.kind.options:
        request = given.kind.files.request_of(given.file, scenario, (), None)
        files["changed.png"] = (
            (built or found.scenario).views(None, dataclasses.replace(request, marks=marks)).files["marked.png"]
        )
        captions["changed.png"] = "What the design changes."
    if built:
        plan = built.views(None, Request())
        files |= {"designed.png": plan.files["check.png"], "designed.dxf": plan.files["plan.dxf"]}
        captions["designed.png"], notes = (
            "The plan as designed. It is written as designed.dxf.",
            [*notes, *plan.warnings],
        )
    view = View(record, sections, files, captions, found.warnings)
    result = presented(given, "design", "a design", found.scenario, notes, view, output)
    if output:
        output[UNFINISHED_DESIGN].unlink(missing_ok=True)
    return result
