"""The cost of queueing: against fine grids, on random two-door corridors, and recovered from synthetic counts."""

import argparse
import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.cases import load_cases
from hughes_jax.cli.runtime import start_jax
from hughes_jax.numerics.parallel import in_threads

DOORS = ("corridor.left", "corridor.right")
WIDE, NARROW = 0.05, 0.01
HALLS = ((30, 6.0, 0.9, 1.8, [1.7, 1.7]), (60, 2.4, 0.9, 1.8, [1.4, 1.4]), (40, 4.0, 1.0, 1.6, [3.0, 1.2]))
"""Length, width, doors, and the density in each half."""


def references() -> None:
    def rows() -> Iterator[list[str]]:
        for case in load_cases("queues").values():
            scenario, truth = case.scenario(padded=False), case.derivatives["evacuation_time"]
            solutions = [hj.simulate(scenario, method=kind(800)) for kind in (hj.Smooth, hj.Exact, hj.Godunov, hj.Grid)]
            values = [max(abs(getattr(s, name) / value - 1) for name, value in case.values.items()) for s in solutions]
            slopes = []
            for found in (hj.sensitivity(scenario), hj.sensitivity(scenario, particles=800)):
                ratios = [
                    *(found.density / truth["density"]),
                    *(found.parameters[name] / truth[name] for name in DOORS),
                ]
                slopes.append(np.abs(np.array(ratios) - 1).max())
            yield [case.name, *(f"{error:.2%}" for error in values + slopes)]

    print_table(
        ["case", "Smooth", "Exact", "Godunov", "Grid", "derivatives, grid", "derivatives, 800 particles"], rows()
    )


def hall(length: float, width: float, left: float, right: float, density: Any, **laws: Any) -> hj.Scenario:
    crowd = hj.Crowd(np.linspace(0, length, len(density) + 1), density)
    return hj.Scenario(hj.Corridor((0, length), width, left, right), crowd, **laws).as_arrays()


@functools.partial(jax.jit, static_argnums=1)
def _time_and_slopes(scenario: hj.Scenario, method: Any) -> tuple[jax.Array, jax.Array]:
    def time(widths: jax.Array) -> jax.Array:
        varied = hj.with_parameters(scenario, dict(zip(DOORS, widths, strict=True)))
        return hj.simulate(varied, method=method).evacuation_time

    return jax.jacfwd(lambda w: (time(w),) * 2, has_aux=True)(
        jax.numpy.stack([hj.get_parameter(scenario, n) for n in DOORS])
    )


def _differences(scenario: hj.Scenario, step: float = WIDE, cells: int = 400) -> np.ndarray:
    def time(name: str, factor: float) -> float:
        varied = hj.with_parameters(scenario, {name: factor * float(hj.get_parameter(scenario, name))})
        return float(hj.simulate(varied, method=hj.Godunov(cells)).evacuation_time)

    return np.array([time(name, 1 + step) - time(name, 1 - step) for name in DOORS]) / (2 * step)


def random_corridors(count: int) -> None:
    """Half have a constant cost, which is the exponent 0, and half the default one."""
    random, scenarios = np.random.default_rng(0), []
    for k in range(count):
        length, width = random.uniform(15, 60), random.uniform(2, 6)
        laws = {"cost": hj.InverseSpeed(k % 2), "routing": hj.Routing(1.0)}
        left, right = random.uniform(0.7, 2.0, 2)
        scenarios.append(hall(length, width, left, right, random.uniform(0.3, 2.5, 3), **laws))
    widths = np.array([[float(hj.get_parameter(scenario, name)) for name in DOORS] for scenario in scenarios])
    truth = np.array(in_threads(_differences, scenarios))

    def shares(scaled: np.ndarray) -> list[str]:
        good = np.linalg.norm(scaled - truth, axis=1) <= 0.1 * np.linalg.norm(truth, axis=1)
        return [f"{each.mean():.1%}" for each in (good, good[::2], good[1::2])]

    def row(method: Any, dtype: Any) -> list[Any]:
        def solve(scenario: hj.Scenario) -> Any:
            return jax.device_get(
                _time_and_slopes(jax.tree.map(lambda leaf: np.asarray(leaf, dtype), scenario), method)
            )

        slopes, times = map(np.array, zip(*in_threads(solve, scenarios), strict=True))
        failed = np.sum(~np.isfinite(times + slopes.sum(axis=1)))
        return [f"{type(method).__name__}({method.resolution})", np.dtype(dtype).name, failed, *shares(slopes * widths)]

    methods = (hj.Grid(400, forward_only=True), hj.Smooth(200, forward_only=True))
    header = ["method", "precision", f"failed or NaN, of {count}", "within 10%", "constant cost", "inverse_speed"]
    rows = list(itertools.starmap(row, itertools.product(methods, (np.float64, np.float32))))
    # No true derivative can do better than this: it shows how often the model itself bends within the wide step.
    narrow = np.array(in_threads(functools.partial(_differences, step=NARROW, cells=1000), scenarios))
    print_table(header, [*rows, [f"Godunov(1000), differences over {NARROW:.0%}", "float64", "", *shares(narrow)]])


def recovered(truth: float, method: Any = None, seed: int = 0) -> float:
    """`routing.queueing` fitted, from 1, to whole-number counts by Godunov's method with 0.3 s of timing noise."""
    random, observations = np.random.default_rng(seed), []
    for sizes in HALLS:
        scenario = hall(*sizes, cost=hj.ConstantCost(), routing=hj.Routing(truth))
        solution = hj.simulate(scenario, method=hj.Godunov(1000))
        times = np.arange(0, float(solution.evacuation_time) + 2)
        counts = np.round(solution.people_out(np.sort(times + random.normal(0, 0.3, times.size))))
        observations.append(
            hj.Observation(counts=hj.Counts(times, *counts), corridor=scenario.corridor, crowd=scenario.crowd)
        )
    start = hall(*HALLS[0], cost=hj.ConstantCost(), routing=hj.Routing(1.0))
    with warnings.catch_warnings(action="ignore"):
        fit = hj.fit(start, observations, free=["routing.queueing", "doors.specific_flow"], method=method, starts=1)
    return fit.parameters["routing.queueing"]


def recovery() -> None:
    rows = (
        [truth, *(f"{recovered(truth, method) / truth - 1:+.1%}" for method in (None, hj.Grid(400)))]
        for truth in (0.3, 0.6, 1.5)
    )
    print_table(["true queueing", "error, Smooth(800)", "error, Grid(400)"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["references", "random", "recovery"])
    parser.add_argument("--count", type=int, default=1000)
    options = parser.parse_args()
    start_jax()
    {"references": references, "random": lambda: random_corridors(options.count), "recovery": recovery}[options.part]()
