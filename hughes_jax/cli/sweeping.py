"""`hughes-jax sweep`."""

import dataclasses
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.experimental import multihost_utils

from hughes_jax.errors import HughesWarning, InputError


@dataclasses.dataclass(frozen=True)
class SweepRequest:
    """What to sweep, as the command line gives it."""

    scenario: Path
    saved_fit: Path | None
    axes: dict[str, list[float]]
    sample: int | None
    seed: int
    table: Path | None
    gradients: bool
    field_times: list[float]
    points: int
    method: str
    particles: int | None
    chunk_size: int


PARTICLES = 200


def _join(address: str, count: int, index: int) -> None:
    if not (0 <= index < count and address.rpartition(":")[2].isdigit()):
        raise InputError("--distributed takes HOST:PORT, the number of processes, and this one's index from 0.")
    # The transport greets on the process's standard output, which is for the result alone.
    results = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(results, "w")
    # Left to itself, JAX listens on every interface and probes for a cluster.
    jax.distributed.initialize(
        address, count, index, cluster_detection_method="deactivate", coordinator_bind_address=address
    )


def run_sweep(
    request: SweepRequest, folder: Path, restart: bool, distributed: tuple[str, int, int] | None
) -> tuple[dict[str, Any], str]:
    """Solve what `folder` still lacks, and return a summary for a script and for a person. Only process 0 writes."""
    if distributed is not None:
        _join(*distributed)
    # Importing the solvers starts JAX's backend, which must wait until the processes have met.
    from hughes_jax.analysis import designs
    from hughes_jax.analysis.sweep import FieldGrid, sweep_chunks
    from hughes_jax.cli.common import method_named, scenario_with_warnings
    from hughes_jax.files.output import Output
    from hughes_jax.files.scenario import law_tables
    from hughes_jax.files.sweeps import FILES, SweepStore, fingerprint, read_design
    from hughes_jax.plots import plot_sweep
    from hughes_jax.plots.canvas import panels

    scenario = scenario_with_warnings(request.scenario, request.saved_fit)
    method = method_named(request.method, request.particles, PARTICLES)
    if request.table is not None:
        design = read_design(request.table, scenario)
    elif request.sample is not None:
        design = designs.sample(request.axes, request.sample, seed=request.seed)
    else:
        design = designs.grid(request.axes)
    names = list(map(str, design.columns))
    left, right = np.asarray(scenario.corridor.extent)
    x = left + (right - left) * (np.arange(request.points) + 0.5) / request.points
    fields = FieldGrid(np.array(request.field_times), x) if request.field_times else None
    options = {"method": method, "gradients": request.gradients, "fields": fields, "chunk_size": request.chunk_size}
    next(sweep_chunks(scenario, design, skip=len(design), **options), None)  # checks all, before --restart removes any

    output = store = None
    if jax.process_index() == 0:
        output = Output(folder, FILES, (request.scenario, request.saved_fit, request.table))
        kinds = [table.get("law") for table in law_tables(scenario).values()] + [
            type(end).__name__ for end in scenario.corridor.ends
        ]
        identity = fingerprint(
            scenario, kinds, names, design.to_numpy(), request.method, method.resolution, request.gradients, fields
        )
        store = SweepStore(output, identity, restart)
    done = store.rows if store else 0
    if distributed is not None:
        done = int(multihost_utils.broadcast_one_to_all(np.array(done)))
    try:
        for chunk in sweep_chunks(scenario, design, skip=done, progress=store is not None, **options):
            if store:
                store.append(chunk, fields)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to go on.", file=sys.stderr)
        raise
    if output is None:
        return {"process": jax.process_index()}, f"Process {jax.process_index()} is done."

    table = pd.read_csv(output["sweep.csv"], usecols=lambda column: column in (*names[:2], "status", "evacuation_time"))
    figure, (ax,) = panels(1, 1, (6.4, 4.2))
    plot_sweep(table, names, ax)
    output.save("sweep.png", figure)
    failed = int(np.sum(table["status"] != "finished"))
    if failed:
        warnings.warn(f"{failed} of {len(table)} scenarios failed. See the status column.", HughesWarning, stacklevel=2)
    record = {
        "scenarios": len(table),
        "failed": failed,
        "resumed_at": done,
        "devices": jax.device_count(),
        "table": str(output["sweep.csv"]),
    }
    return (
        record,
        f"{len(table)} scenarios, of which {failed} failed and {done} were done before, are in {output['sweep.csv']}.",
    )
