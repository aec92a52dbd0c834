"""What a fit costs in processor time: whole commands against another checkout, and steps with a law of 200 weights."""

import argparse
import contextlib
import json
import os
import shutil
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax

import hughes_jax as hj
from experiments.benchmarks import many_weights
from experiments.benchmarks.commands import HERE
from experiments.benchmarks.processes import run_python
from experiments.examples.corridor_study import write_study
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax

WARM_UP, SOLVES, METHOD = 2, 40, hj.Smooth(200)


class _EnoughError(Exception):
    """Ends a fit."""


def _fitted(checkout: Path, study: Path) -> dict[str, float]:
    """The loss and steps of `hughes-jax fit`, and its processor seconds with an empty cache and then a full one."""
    figures = {}
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
        variables = {"PYTHONPATH": str(checkout.resolve()), "JAX_COMPILATION_CACHE_DIR": cache}
        for name in ("cold", "cached"):
            before = sum(os.times()[2:4])
            done = run_python(["-m", "hughes_jax", "fit", str(study), "--json", "--out", out], study.parent, variables)
            figures[name] = sum(os.times()[2:4]) - before
    record = json.loads(done.printed)
    return figures | {"loss": record["loss"], "steps": record["iterations"]}


def studies(other: Path, data: Path | None, rounds: int) -> Iterator[list[str]]:
    """For each study: our figures, the other checkout's, and their ratios. The two take turns."""
    with tempfile.TemporaryDirectory() as name:
        files = {"demo": shutil.copytree(HERE / "hughes_jax/demo/corridor", Path(name, "demo")) / "study.toml"}
        for start in ("last-entry", "first-entry") if data else ():
            files[f"measured, {start}"] = write_study(data / "corridor", Path(name), start)
        for title, study in files.items():
            found = [[_fitted(checkout, study) for checkout in (HERE, other)] for _ in range(rounds)]
            row = [title]
            for key, style in (("loss", ".5g"), ("steps", ".0f"), ("cold", ".1f"), ("cached", ".1f")):
                ours, theirs = (statistics.median(pair[k][key] for pair in found) for k in (0, 1))
                row.append(f"{ours:{style}}; {theirs:{style}}; {ours / theirs:{'.4f' if key == 'loss' else '.2f'}}")
            yield row


@eqx.filter_jit
def _solve(run: hj.Scenario) -> jax.Array:
    return hj.simulate(run, method=METHOD).evacuation_time


def _solve_and_step(drills: list[hj.Observation], optimizer: Any, steps: int) -> tuple[float, float]:
    """Processor seconds to solve the drills once, and from one fall of the fit's loss to the next.

    The second holds any trials that gained nothing. A steeper law takes shorter strides, so the first is taken under
    the laws that the fit went through.
    """
    stamps, laws = [], []

    def stamp(scenario: hj.Scenario, _: float) -> None:
        stamps.append(time.process_time())
        laws.append(scenario)
        if len(stamps) > WARM_UP + steps:
            raise _EnoughError

    with contextlib.suppress(_EnoughError):
        options = {"method": METHOD, "starts": 1, "tolerance": 0.0}
        hj.fit(many_weights.neural_start(), drills, optimizer=optimizer, on_improvement=stamp, **options)
    laws = laws[WARM_UP + 1 :] * (SOLVES // steps)
    runs = [law.with_parts(crowd=drill.crowd).as_arrays() for law in laws for drill in drills]
    jax.block_until_ready(_solve(runs[0]))
    begun = time.process_time()
    jax.block_until_ready([_solve(run) for run in runs])
    return (time.process_time() - begun) / len(laws), float(np.diff(stamps[WARM_UP:]).mean())


def step_costs(rounds: int) -> Iterator[list[str]]:
    """What a step of `fit` costs, in compiled solves of the same runs."""
    drills = many_weights.synthetic_drills(0.1)
    for name, optimizer, steps in (
        ("the default, L-BFGS", None, 40),
        ("Adam", optax.adam(0.003), 20),
        ("Gauss-Newton", hj.gauss_newton(), 1),
    ):
        solve, step = np.median([_solve_and_step(drills, optimizer, steps) for _ in range(rounds)], axis=0)
        yield [name, f"{1000 * solve:.1f}", f"{1000 * step:.0f}", f"{step / solve:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout, to compare whole fits with")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the measured data, with corridor/ in it")
    parser.add_argument("--rounds", type=int, default=3, help="times are medians of so many")
    options = parser.parse_args()
    if options.against:
        header = ["ours; the other's; the ratio", "loss", "steps", "cold, s", "cached, s"]
        print_table(header, studies(options.against, options.data, options.rounds))
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    header = ["200 weights", "solving the runs, ms", "a step, ms", "a step, in solves"]
    print_table(header, step_costs(options.rounds))
