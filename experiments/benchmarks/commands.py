"""Whole processes, with nothing cached and then again, against another checkout of this project."""

import itertools
import statistics
import tempfile
from pathlib import Path

import tomli_w

from experiments.benchmarks.processes import Finished, run_python
from experiments.benchmarks.timing import CASE, Figures
from experiments.examples.corridor_study import write_study
from experiments.validation.cases import load_cases

HERE = Path(__file__).parents[2]
ROUNDS = 3
COMPILED = """
import statistics, timeit
from hughes_jax.cli.runtime import start_jax
start_jax(for_throughput=True)
import jax, hughes_jax as hj
scenario = hj.load_scenario("s.toml").as_arrays()
solve = jax.jit({})
print(statistics.median(timeit.repeat(lambda: jax.block_until_ready(solve(scenario)), number=1, repeat=22)[1:]))
"""
FUNCTIONS = {
    "godunov_1000": "lambda s: hj.simulate(s, method=hj.Godunov(1000)).evacuation_time",
    "smooth_200_gradient": "jax.value_and_grad(lambda s: hj.simulate(s, method=hj.Smooth(200)).evacuation_time)",
}


def in_checkout(checkout: Path, arguments: list[str], folder: Path, times: int = 1) -> list[Finished]:
    """Run Python `times` times with the package of `checkout`, starting from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {"PYTHONPATH": str(checkout.resolve()), "JAX_COMPILATION_CACHE_DIR": cache}
        return [run_python(arguments, folder, variables) for _ in range(times)]


def write_case(folder: Path) -> None:
    (folder / "s.toml").write_text(tomli_w.dumps(load_cases()[CASE].tables))


def _round(folder: Path, checkouts: dict[str, Path], inputs: dict[str, str]) -> Figures:
    figures: Figures = {}
    for (key, function), (whose, checkout) in itertools.product(FUNCTIONS.items(), checkouts.items()):
        (done,) = in_checkout(checkout, ["-c", COMPILED.format(function)], folder)
        figures[f"{whose}seconds_{key}"] = float(done.printed)
    for (command, file), (whose, checkout) in itertools.product(inputs.items(), checkouts.items()):
        with tempfile.TemporaryDirectory() as out:
            line = ["-m", "hughes_jax", command, file, "--json", *["--out", out] * (command == "fit")]
            cold, cached = in_checkout(checkout, line, folder, 2)
        figures[f"{whose}seconds_{command}_cold"] = cold.seconds
        figures[f"{whose}seconds_{command}_cached"] = cached.seconds
        figures[f"{whose}peak_gb_{command}"] = cold.peak_bytes / 1e9
    return figures


def commands(other: Path | None, data: Path | None) -> Figures:
    checkouts = {"": HERE} | ({"other_": other} if other else {})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_case(folder)
        inputs = {"simulate": "s.toml", "sensitivity": "s.toml"}
        if data:
            inputs["fit"] = str(write_study(data.resolve() / "corridor", folder, "last-entry", 180))
        rounds = [_round(folder, checkouts, inputs) for _ in range(ROUNDS)]
    figures = {name: statistics.median(found[name] for found in rounds) for name in rounds[0]}
    ours = [name for name in figures if name.startswith("seconds") and other]
    return figures | {name.replace("seconds", "gain"): figures[f"other_{name}"] / figures[name] for name in ours}
