"""`hughes-jax sweep`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from hughes_jax import __version__
from hughes_jax.cli import distributed
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.cli.outputs import output_of
from hughes_jax.cli.stopping import RUN_AGAIN, if_stopped
from hughes_jax.errors import listed, warn
from hughes_jax.files.output import Output

if TYPE_CHECKING:
    from hughes_jax.problem import Problem


@dataclasses.dataclass(frozen=True)
class SweepRequest:
    """What to sweep, as the command line gives it."""

    given: ScenarioInput
    axes: dict[str, list[float]]
    sample: int | None
    seed: int
    table: Path | None
    gradients: bool
    field_times: list[float]
    points: int
    method: str | None
    particles: int | None
    chunk_size: int
    figures: list[str]


def _plan(request: SweepRequest) -> tuple["Problem", pd.DataFrame, dict[str, Any], str]:
    """The scenario, the table of its variations, the options of the sweep, and a fingerprint of them all."""
    from hughes_jax.analysis import samples
    from hughes_jax.analysis.sweep import FieldGrid, sweep_chunks
    from hughes_jax.analysis.uncertain import sampled_for
    from hughes_jax.cli.common import case_of, scenario_with_warnings
    from hughes_jax.files.sweeps import sweep_identity
    from hughes_jax.readers.scenarios import read_design

    scenario, _ = scenario_with_warnings(request.given)
    for figure in request.figures:
        scenario, _ = sampled_for(scenario, figure)
    if request.table is not None:
        design = read_design(request.table, scenario)
    elif request.sample is not None:
        design = samples.sample(request.axes, request.sample, seed=request.seed)
    else:
        design = samples.grid(request.axes)
    if (case := request.given.case) and (both := case_of(case).also_set(scenario, design.columns)):
        warn(f"The sweep's values of {listed(both, 4)} take the place of those that the scenario {case.name!r} sets.")
    method, fields = scenario.discretise(request.method, design, request.particles), None
    if request.field_times:
        left, right = scenario.field_extent()
        fields = FieldGrid(
            np.array(request.field_times), left + (right - left) * (np.arange(request.points) + 0.5) / request.points
        )
    options = {"method": method, "gradients": request.gradients, "fields": fields, "chunk_size": request.chunk_size}
    next(sweep_chunks(scenario, design, skip=len(design), **options), None)  # checks all, and solves nothing
    return (
        scenario,
        design,
        options,
        sweep_identity(request.given.kind, scenario, design, method, request.gradients, fields),
    )


def _summary(
    output: Output, scenario: "Problem", path: Path, names: list[str], done: int
) -> tuple[dict[str, Any], str]:
    from hughes_jax.core.findings import OF_HAZARDS, UNKNOWN
    from hughes_jax.display.canvas import panels
    from hughes_jax.plots import plot_sweep

    table = pd.read_csv(path, usecols=lambda column: column in (*names, "status", "evacuation_time", *OF_HAZARDS))
    figure, (ax,) = panels(1, 1, (6.4, 4.2))
    plot_sweep(table, names, ax)
    output.save("sweep.png", figure)
    failed = int(np.sum(table["status"] != "finished"))
    if failed:
        warn(f"{failed} of {len(table)} scenarios failed. See the status column.")
    if "margin" in table and (unknown := np.sum(table["margin"].isna()) - failed):
        warn(f"In {unknown} scenarios the margin and the exposure are unknown: {UNKNOWN}.")
    warn(*scenario.doubts(table))
    record = {
        "scenarios": len(table),
        "failed": failed,
        "resumed_at": done,
        "devices": jax.device_count(),
        "table": str(path),
    }
    return record, f"{len(table)} scenarios, of which {failed} failed and {done} were done before, are in {path}."


def run_sweep(
    request: SweepRequest, out: Path | None, restart: bool, peers: tuple[str, int, int] | None
) -> tuple[dict[str, Any], str]:
    """Solve what the folder still lacks, and return a summary for a script and for a person. Only process 0 writes."""
    if peers is not None:
        distributed.join(*peers)
    from hughes_jax.analysis.sweep import sweep_chunks
    from hughes_jax.cli.common import laws_of, laws_text
    from hughes_jax.files.sweeps import SweepStore, fingerprint

    with distributed.all_or_none():
        scenario, design, options, identity = _plan(request)
    distributed.require_same(fingerprint(identity, request.chunk_size, __version__))
    output = store = None
    with distributed.all_or_none():
        if jax.process_index() == 0:
            output = output_of("sweep", out, (*request.given.paths, request.table))
            store = SweepStore(output.folder, identity, restart, request.given.kind.files.revision(scenario))
            warn(*store.notes())
    done = distributed.from_first(store.rows if store else 0)
    with if_stopped(lambda: RUN_AGAIN):
        for chunk in sweep_chunks(scenario, design, skip=done, progress=store is not None, **options):
            if store:
                store.append(chunk, options["fields"])
    if output is None or store is None:
        return {"process": jax.process_index()}, f"Process {jax.process_index()} is done."
    record, text = _summary(output, scenario, store.finish(), list(map(str, design.columns)), done)
    laws = laws_of(request.given, scenario)
    return record | {"laws": laws}, f"{text}\n{laws_text(laws)}"
