"""Time every contender in one run, warmed up, by medians, each with its error against the continuum.

The case is 0.1 | 0.9 to full evacuation, in float64. It needs the `dev` extra, and takes about four minutes.
"""

import argparse
import contextlib
import functools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tomli_w
from scipy import optimize

import hughes_jax as hj
from experiments.benchmarks import baselines
from experiments.examples import recover_cost
from experiments.tables import print_table
from experiments.validation.cases import load_cases
from hughes_jax.cli.runtime import start_jax

CASE = "riemann-0.1-0.9"
EDGES, DENSITY = np.array([-1.0, 0.0, 1.0]), np.array([0.1, 0.9])
Figures = dict[str, float]


def medians(functions: dict[str, Callable[[], Any]], repeats: int) -> Figures:
    """Median seconds of each function. They take turns, so that a noisy machine treats them alike."""
    times: dict[str, list[float]] = {name: [] for name in functions}
    for _ in range(repeats + 1):
        for name, function in functions.items():
            start = time.perf_counter()
            jax.block_until_ready(function())
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values[1:])) for name, values in times.items()}


def solver(scenario: hj.Scenario, method: Any) -> Callable[[], Any]:
    compiled = jax.jit(lambda scenario: hj.simulate(scenario, method=method).evacuation_time)
    return lambda: compiled(scenario)


def solves() -> Figures:
    case, figures, rows = load_cases()[CASE], {}, []
    for cells in (200, 1000):
        particles = baselines.atomised(EDGES, DENSITY, cells)
        contenders = {
            "scipy": functools.partial(baselines.scipy_evacuation_time, *particles, 1.0),
            "numba": functools.partial(baselines.numba_evacuation_time, *particles, 1.0),
            "godunov": solver(case.scenario(padded=False), hj.Godunov(cells)),
            "smooth": solver(case.scenario(padded=False), hj.Smooth(cells)),
        }
        seconds = medians(contenders, 15 if cells == 200 else 7)
        for name, contender in contenders.items():
            error = float(contender()) / case.values["evacuation_time"] - 1
            figures |= {f"seconds_{name}_{cells}": seconds[name], f"error_{name}_{cells}": error}
            rows.append([name, cells, f"{1e3 * seconds[name]:.1f}", f"{error:+.2%}"])
        figures |= {
            f"solve_vs_{name}_{cells}": seconds[name] / seconds["smooth"] for name in ("scipy", "numba", "godunov")
        }
    print_table(["solver", "cells", "ms", "error"], rows)
    return figures


def gradients() -> Figures:
    case = load_cases()[CASE]
    positions, masses = baselines.atomised(EDGES, DENSITY, 200)
    by_cell = hj.Crowd(positions, masses / np.diff(positions))
    scenario = hj.Scenario(hj.Corridor((-1, 1)), by_cell, hj.Greenshields(1, 1)).as_arrays()
    both = jax.jit(jax.value_and_grad(lambda scenario: hj.simulate(scenario).evacuation_time))

    def differences(solve: Callable[..., float], cells: Any) -> np.ndarray:
        """Central differences by each cell's density, with the references' step."""
        steps = 0.004 * np.eye(200)[cells] * np.diff(positions)
        return np.array([solve(positions, masses + s, 1.0) - solve(positions, masses - s, 1.0) for s in steps]) / 0.008

    def error(profile: Any) -> float:
        return case.errors(np.bincount(positions[1:] > 1e-9, profile), 0)[0]

    def by_numba() -> np.ndarray:
        return differences(baselines.numba_evacuation_time, slice(None))

    seconds = medians({"value": solver(scenario, hj.Smooth()), "both": lambda: both(scenario)}, 15)
    seconds |= medians({"numba": by_numba, "ours": lambda: both(scenario)}, 5)
    # A tenth of the cells, times ten: all of them would take SciPy most of a minute.
    seconds |= medians({"scipy": lambda: differences(baselines.scipy_evacuation_time, slice(None, None, 10))}, 1)
    return {
        "gradient_cost": seconds["both"] / seconds["value"],
        "profile_vs_numba_200": seconds["numba"] / seconds["ours"],
        "profile_vs_scipy_200": 10 * seconds["scipy"] / seconds["ours"],
        "profile_error_smooth_200": error(both(scenario)[1].crowd.density),
        "profile_error_numba_200": error(by_numba()),
    }


def batches() -> Figures:
    scenario = load_cases()[CASE].scenario(padded=False)
    design = hj.sample({"crowd.density[0]": (0.08, 0.12), "crowd.density[1]": (0.88, 0.92)}, 256)
    scenarios = [hj.with_parameters(scenario, {"crowd.density": row}) for row in design.to_numpy()]
    one = jax.jit(lambda scenario: hj.simulate(scenario).evacuation_time)
    seconds = medians(
        {"loop": lambda: [float(one(s)) for s in scenarios], "sweep": lambda: hj.sweep(scenario, design).table.size}, 5
    )
    return {"batch_gain": seconds["loop"] / seconds["sweep"], "scenarios_per_second": 256 / seconds["sweep"]}


def scaling() -> Figures:
    scenario, counts = load_cases()[CASE].scenario(padded=False), (200, 1000, 4000)
    seconds = medians({str(cells): solver(scenario, hj.Smooth(cells)) for cells in counts}, 3)
    exponent = float(np.polyfit(np.log(counts), np.log(list(seconds.values())), 1)[0])
    return {"seconds_smooth_4000": seconds["4000"], "growth_exponent": exponent}


def fitting() -> Figures:
    """Seconds to fit `recover_cost`, and the worst parameter's error. All use our solver, already compiled."""
    runs, method, names = recover_cost.solved_runs(2000), hj.Smooth(200), list(recover_cost.TRUTH)
    observations, start = [recover_cost.counted(run) for run in runs], recover_cost.start_from(runs, (1.4, 1.4, 0.6))
    truth = np.array(list(recover_cost.TRUTH.values()))

    @jax.jit
    def misfit(scenario: hj.Scenario, logarithms: Any, times: Any, counts: Any) -> Any:
        varied = hj.with_parameters(scenario, dict(zip(names, jax.numpy.exp(logarithms), strict=True)))
        return jax.numpy.mean(((hj.simulate(varied, method=method).people_out(times) - counts) / varied.people) ** 2)

    def loss(logarithms: np.ndarray) -> float:
        pairs = zip(runs, (observation.counts for observation in observations), strict=True)
        return 1e4 * sum(float(misfit(run.scenario, logarithms, c.times, c.by_side)) for run, c in pairs if c)

    def ours() -> np.ndarray:
        return np.array(list(hj.fit(start, observations, free=names, method=method, starts=1).parameters.values()))

    def by_scipy(name: str) -> Callable[[], np.ndarray]:
        first = np.log([float(hj.get_parameter(start, name)) for name in names])
        return lambda: np.exp(optimize.minimize(loss, first, method=name, bounds=[(x - 2, x + 2) for x in first]).x)

    figures = {}
    with warnings.catch_warnings(action="ignore"):
        loss(np.log(ours()))
        for name, contender in (
            ("ours", ours),
            ("nelder_mead", by_scipy("Nelder-Mead")),
            ("differences", by_scipy("L-BFGS-B")),
        ):
            begun = time.perf_counter()
            figures[f"fit_error_{name}"] = float(np.abs(contender() / truth - 1).max())
            figures[f"fit_seconds_{name}"] = time.perf_counter() - begun
    return figures


def reading() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        paths = {str(rows): Path(folder) / f"{rows}.txt" for rows in (50_000, 500_000)}
        for rows, path in paths.items():
            path.write_text("".join(f"{k // 100} {k % 100} {k % 977 / 100} 0.5\n" for k in range(int(rows))))
        seconds = medians(
            {n: lambda p=p: hj.read_trajectories(p, unit="m", frame_rate=16).size for n, p in paths.items()}, 1
        )
    return {"read_ten_times_the_rows": seconds["500000"] / seconds["50000"]}


def fresh_processes() -> Figures:
    """Start-up and peak memory, which only a new process can show."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(tomli_w.dumps(load_cases()[CASE].tables))
        environment = {k: v for k, v in os.environ.items() if k != "XLA_FLAGS"} | {"JAX_COMPILATION_CACHE_DIR": folder}

        def run(arguments: list[str], status: int = 0) -> tuple[float, str]:
            start = time.perf_counter()
            done = subprocess.run(
                [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
            )
            if done.returncode != status:
                raise RuntimeError(done.stderr)
            return time.perf_counter() - start, done.stdout

        commands = {"help": "--help", "file_error": "simulate none.toml"}
        commands |= dict.fromkeys(("simulate_cold", "simulate_cached"), "simulate s.toml --json")
        figures = {
            f"seconds_{name}": run(["-m", "hughes_jax", *line.split()], 2 * (name == "file_error"))[0]
            for name, line in commands.items()
        }
        for job in ("gradient_5000", "sweep_10000"):
            figures[f"peak_gb_{job}"] = float(run([str(Path(__file__).resolve()), "--peak-memory-of", job])[1])
        return figures


def peak_gigabytes(job: str) -> float:
    scenario = load_cases()[CASE].scenario(padded=False)
    if job == "gradient_5000":
        jax.block_until_ready(
            jax.jit(jax.grad(lambda s: hj.simulate(s, method=hj.Smooth(5000)).evacuation_time))(scenario)
        )
    else:
        hj.sweep(scenario, hj.sample({"crowd.density[0]": (0.05, 0.3), "crowd.density[1]": (0.6, 0.9)}, 10_000))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


PARTS = {part.__name__: part for part in (fresh_processes, solves, gradients, batches, scaling, fitting, reading)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print only the figures, by name")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--peak-memory-of", help=argparse.SUPPRESS)
    options = parser.parse_args()
    start_jax(for_throughput=True)
    if options.peak_memory_of:
        print(peak_gigabytes(options.peak_memory_of))
        return
    figures: Figures = {}
    with contextlib.redirect_stdout(sys.stderr if options.json else sys.stdout):
        for name in options.only:
            figures |= PARTS[name]()
        print_table(["figure", "value"], ((name, f"{value:.3g}") for name, value in figures.items()))
    if options.json:
        print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
