"""Time values and gradients of batches of corridors, buildings and floors on JAX's device, checked on the CPU."""

import argparse
import functools
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from hughes_jax.numerics.solving import default_method

SIZES = [1, 10, 100, 1000, 10_000]
CHECKED = 10
"""So many of a batch, spread over it, are solved again one at a time, on the CPU in float64."""
ALLOWED = {("float64", "value"): 1e-6, ("float64", "gradient"): 1e-4, ("float32", "value"): 0.01}
ALLOWED["float32", "gradient"] = 0.05


def corridor() -> tuple[hj.Problem, str]:
    hall = hj.Corridor((0, 30), 4.0, 1.0, 1.6)
    problem = hj.Scenario(hall, hj.Crowd([0, 30], [1.5]), cost=hj.ConstantCost(), routing=hj.Routing(1.0))
    return problem, "corridor.left"


def building() -> tuple[hj.Problem, str]:
    office = hj.Room("office", size=(20, 12), people=120, doors=[hj.RoomDoor("landing", 1.2)])
    stair = hj.Passage("stair", "landing", "street", length=13, width=1.0, kind="stairs")
    return hj.Building(["street"], [stair], [office], preset="imo"), "passages.stair.width"


def floor() -> tuple[hj.Problem, str]:
    room = "POLYGON ((0 0, 10 0, 10 8, 0 8, 0 0))"
    exits, crowds = [hj.Exit("door", [(0, 3.4), (0, 4.6)])], [hj.Group("all", people=80)]
    return hj.Floor(room, exits, crowds, preset="imo"), "exits.door.width"


KINDS = {"corridor": corridor, "building": building, "floor": floor}


def program(kind: str, what: str) -> Callable[[Any], Any]:
    """The evacuation time, or its derivative, as a function of a factor on one width. It follows JAX's precision."""
    problem, width = KINDS[kind]()
    method, usual = default_method(problem), float(hj.get_parameter(problem, width))

    def value(factor: jax.Array) -> jax.Array:
        return hj.simulate(hj.with_parameters(problem, {width: usual * factor}), method=method).evacuation_time

    return value if what == "value" else jax.grad(value)


@functools.cache
def on_the_cpu(kind: str, what: str) -> Callable[[np.ndarray], np.ndarray]:
    def each(factors: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
            return np.array([one(np.float64(factor)) for factor in factors])

    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        one = jax.jit(program(kind, what))
    return each


def timed(kind: str, precision: str, what: str, size: int, chunk: int) -> tuple[float, float, float]:
    """Seconds to compile, seconds to run, and the greatest relative difference from the CPU's."""
    factors = np.linspace(0.8, 1.2, size).astype(precision)
    with jax.enable_x64(precision == "float64"):
        start, one = time.perf_counter(), program(kind, what)
        batch = jax.jit(lambda factors: jax.lax.map(one, factors, batch_size=min(size, chunk))).lower(factors).compile()
        compiling, runs = time.perf_counter() - start, []
        while len(runs) < 3 and sum(runs) < 10:
            start = time.perf_counter()
            found = np.asarray(batch(factors))
            runs.append(time.perf_counter() - start)
    checked = np.unique(np.linspace(0, size - 1, CHECKED).astype(int))
    difference = np.abs(found[checked] / on_the_cpu(kind, what)(factors[checked]) - 1).max()
    return compiling, min(runs), float(difference) if np.isfinite(found).all() else np.nan


def main(options: argparse.Namespace) -> int:
    print(f"{jax.devices()[0].device_kind}, JAX {jax.__version__}")
    failures = []

    def rows() -> Iterator[list[str]]:
        for case in itertools.product(options.kinds, options.precisions, options.what):
            each = 0.0
            for size in sorted(options.sizes):
                if each * size > options.patience:
                    yield [*case, f"{size:,}", "", f"skipped: about {each * size:.0f}", "", ""]
                    continue
                compiling, seconds, difference = timed(*case, size, options.chunk)
                each, agrees = seconds / size, difference <= ALLOWED[case[1:]]
                failures.extend([] if agrees else [case])
                verdict = f"{difference:.0e}{'' if agrees else ', too much'}"
                yield [*case, f"{size:,}", f"{compiling:.1f}", f"{seconds:.3g}", f"{1 / each:.3g}", verdict]

    print_table(["kind", "precision", "of", "batch", "compiling (s)", "run (s)", "a second", "from the CPU's"], rows())
    return 1 if failures else 0


def parser() -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=__doc__)
    found.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    found.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    found.add_argument("--precisions", nargs="+", choices=["float32", "float64"], default=["float32", "float64"])
    found.add_argument("--what", nargs="+", choices=["value", "gradient"], default=["value", "gradient"])
    found.add_argument("--chunk", type=int, default=1000, help="the most problems in memory at a time")
    found.add_argument("--patience", type=float, default=60, help="skip a batch that would take more seconds")
    return found


if __name__ == "__main__":
    sys.exit(main(parser().parse_args()))
