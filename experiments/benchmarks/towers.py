"""Towers with 60 people a storey and SFPE's constants, against the network model jupedsim-network."""

import tempfile
import time
from pathlib import Path

import tomli_w

import hughes_jax as hj
from experiments.benchmarks.commands import HERE, in_checkout, write_case
from experiments.benchmarks.network_baseline import network_tower
from experiments.benchmarks.timing import Figures, medians, solver
from experiments.validation.buildings import tower_tables

PEOPLE = {"law": "uniform", "low": 40, "high": 80}
BASELINE = "from experiments.benchmarks.network_baseline import *; network_tower(10, Uniform(40, 80)).run_many(100, 0)"


def _write_tower(path: Path, storeys: int) -> Path:
    uncertain = {f"rooms.office-{k + 1}.people": PEOPLE for k in range(storeys)}
    path.write_text(tomli_w.dumps(tower_tables(storeys, "sfpe") | {"uncertain": uncertain}))
    return path


def _compiled(path: Path, storeys: int) -> Figures:
    building, theirs = hj.load_scenario(path), network_tower(storeys, 60)
    contenders = {
        "run": solver(building, None),
        "gradient": solver(building, None, with_gradient=True),
        "theirs": lambda: theirs.run(0, record=False).evacuation_time,
    }
    begun = time.perf_counter()
    ours = float(contenders["run"]())
    first, seconds = time.perf_counter() - begun, medians(contenders, 3)
    cells = hj.simulate(building).method.resolution
    figures = {
        "evacuation_time": ours,
        "their_evacuation_time": contenders["theirs"](),
        "cells": cells,
        "seconds_run": seconds["run"],
        "seconds_compiling": first - seconds["run"],
        "run_gain": seconds["theirs"] / seconds["run"],
        "gradient_cost": seconds["gradient"] / seconds["run"],
        "nanoseconds_per_cell_and_second": 1e9 * seconds["run"] / (cells * ours),
    }
    return {f"tower_{storeys}_{name}": value for name, value in figures.items()}


def towers() -> Figures:
    with tempfile.TemporaryDirectory() as name:
        folder, figures = Path(name), {}
        write_case(folder)
        for storeys in (10, 50):
            figures |= _compiled(_write_tower(folder / f"{storeys}.toml", storeys), storeys)
        lines = {
            "corridor_sensitivity": "sensitivity s.toml",
            "tower_10_sensitivity": "sensitivity 10.toml",
            "tower_50_sensitivity": "sensitivity 50.toml",
            "tower_10_samples": "uncertainty 10.toml --samples 1000",
        }
        for key, line in lines.items():
            (done,) = in_checkout(HERE, ["-m", "hughes_jax", *line.split(), "--json"], folder)
            figures |= {f"{key}_seconds": done.seconds, f"{key}_peak_gb": done.peak_bytes / 1e9}
        (theirs,) = in_checkout(HERE, ["-c", BASELINE], folder)
        return figures | {"tower_10_samples_gain": 10 * theirs.seconds / figures["tower_10_samples_seconds"]}
