"""Sweeps, growth with the number of particles, and fits."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import optimize

import hughes_jax as hj
from experiments.benchmarks.timing import CASE, Figures, medians, solver
from experiments.examples import recover_cost
from experiments.validation.cases import load_cases


def batches() -> Figures:
    scenario = load_cases()[CASE].scenario(padded=False)
    design = hj.sample({"crowd.density[0]": (0.08, 0.12), "crowd.density[1]": (0.88, 0.92)}, 256)
    scenarios = [hj.with_parameters(scenario, {"crowd.density": row}) for row in design.to_numpy()]
    one = jax.jit(lambda scenario: hj.simulate(scenario, method=hj.Smooth(200)).evacuation_time)  # as a sweep has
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
        return np.array(
            list(
                hj.fit(start, observations, free=names, method=method, starts=1, predict_next=False).parameters.values()
            )
        )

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
