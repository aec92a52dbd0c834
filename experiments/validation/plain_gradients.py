"""Corridors where people turn round: the error and the cost of a plain `grad`, by method and resolution."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

import hughes_jax as hj
from experiments.benchmarks.processes import run_python
from experiments.tables import print_table
from experiments.validation.cases import load_cases

ROOT = Path(__file__).parents[2]
METHODS = ["default", "smooth:200", "smooth:2000", "grid:1000", "grid:2000"]
ONE_EXIT = "default, one exit"


def measure(name: str, group: str) -> dict[str, list[float]]:
    """Each case's error, and the least processor time of three gradients."""
    kind, _, count = name.partition(":")
    method = {"smooth": hj.Smooth, "grid": hj.Grid}[kind](int(count)) if count else None

    @jax.jit
    def gradient(scenario: hj.Scenario) -> Any:
        def evacuation_time(varied: Any) -> jax.Array:
            changed = eqx.tree_at(lambda s: (s.crowd.density, s.cost.exponent), scenario, varied)
            return hj.simulate(changed, method=method).evacuation_time

        return jax.grad(evacuation_time)((scenario.crowd.density, scenario.cost.exponent))

    errors, seconds = [], []
    for case in load_cases(group).values():
        scenario, tries = case.scenario(padded=False), []
        if name == ONE_EXIT:
            old = scenario.corridor
            scenario = scenario.with_parts(corridor=hj.Corridor(old.extent, old.width, old.left, "wall"), routing=None)
        errors.append(case.error(*gradient(scenario)))
        for _ in range(3):
            start = time.process_time()
            jax.block_until_ready(gradient(scenario))
            tries.append(time.process_time() - start)
        seconds.append(min(tries))
    return {"errors": errors, "seconds": seconds}


def in_checkout(folder: Path, name: str, group: str) -> dict[str, np.ndarray]:
    """The same in a process that imports the package from `folder`, and these cases from here."""
    code = f"import hughes_jax, runpy, sys; sys.path.insert(0, {str(ROOT)!r})\n"
    code += f"runpy.run_path({__file__!r}, run_name='__main__')"
    printed = run_python(["-c", code, "--only", name, "--set", group], folder, {}).printed
    return {key: np.array(values) for key, values in json.loads(printed).items()}


def main(methods: list[str], group: str, against: Path | None) -> None:
    baseline = in_checkout(against or ROOT, "smooth:200", group)

    def row(label: str, found: dict[str, np.ndarray]) -> list[str]:
        errors, cost = found["errors"], found["seconds"].sum() / baseline["seconds"].sum()
        return [label, f"{np.median(errors):.1%}", str(np.sum(errors <= 0.15)), f"{errors.max():.0%}", f"{cost:.1f}"]

    def rows() -> Any:
        if against is not None:
            yield row("smooth:200, the other checkout", baseline)
            yield row("smooth:800, the other checkout", in_checkout(against, "smooth:800", group))
        yield from (row(name, in_checkout(ROOT, name, group)) for name in methods)

    print_table(["method", "median error", "cases within 15%", "worst", "cost"], rows())
    own = [case.error(*case.coarse["evacuation_time"].values()) for case in load_cases(group).values()]
    print(f"\nThe reference on half its grid: median {np.median(own):.1%}, worst {max(own):.0%}.")
    if against is not None:
        ours, theirs = (in_checkout(folder, ONE_EXIT, group)["seconds"].sum() for folder in (ROOT, against))
        print(f"With one exit, the default costs {ours / theirs:.2f} times the other checkout's.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", default="held_out")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--against", type=Path, help="another checkout, whose 200 particles are the unit of cost")
    parser.add_argument("--only", help=argparse.SUPPRESS)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.only:
        print(json.dumps(measure(options.only, options.set)))
    else:
        main(options.methods, options.set, options.against)
