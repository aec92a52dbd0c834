"""Recover the speed law and the cost exponent from synthetic per-exit counts made by Godunov's method."""

import warnings
from collections.abc import Iterator

import jax
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table

TRUTH = {"speed.free_speed": 1.3, "speed.jam_density": 5.0, "cost.exponent": 1.0}
CORRIDOR = ((0.0, 30.0), 2.0)
CROWDS = (
    ([0, 15, 30], [0.5, 4.5]),
    ([0, 15, 30], [1.5, 3.5]),
    ([0, 8, 18, 30], [1.0, 4.2, 0.7]),
    ([0, 20, 30], [1.2, 0.4]),
)
TIMING_NOISE = 0.3


def solved_runs(cells: int = 4000) -> list[hj.Solution]:
    """The four runs at the true parameters. People turn round in the first and the third."""
    scenarios = (hj.Scenario(hj.Corridor(*CORRIDOR), hj.Crowd(*crowd), hj.Greenshields()) for crowd in CROWDS)
    return [hj.simulate(hj.with_parameters(scenario, TRUTH), method=hj.Godunov(cells)) for scenario in scenarios]


def counted(solution: hj.Solution, random: np.random.Generator | None = None) -> hj.Observation:
    """Counts each second: as they are or, with `random`, in whole people and at slightly wrong times."""
    times = np.arange(0, float(solution.evacuation_time) + 2)
    if random is None:
        counts = solution.people_out(times)
    else:
        counts = np.round(solution.people_out(np.sort(times + random.normal(0, TIMING_NOISE, times.size))))
    return hj.Observation(counts=hj.Counts(times, *counts), crowd=solution.scenario.crowd)


def start_from(runs: list[hj.Solution], factors: tuple[float, ...]) -> hj.Scenario:
    """A scenario whose parameters are the true ones times `factors`."""
    return hj.with_parameters(runs[0].scenario, {n: v * f for (n, v), f in zip(TRUTH.items(), factors, strict=True)})


def rows() -> Iterator[list[str]]:
    runs = solved_runs()
    trials = [("clean", factors, None) for factors in ((1.4, 1.4, 0.6), (0.6, 0.6, 1.4), (0.6, 1.4, 1.4))]
    trials += [(f"noisy, seed {seed}", (1.4, 1.4, 0.6), np.random.default_rng(seed)) for seed in range(5)]
    for name, factors, random in trials:
        with warnings.catch_warnings(action="ignore"):
            fit = hj.fit(start_from(runs, factors), [counted(run, random) for run in runs], free=list(TRUTH), starts=1)
        start = ", ".join(f"{factor - 1:+.0%}" for factor in factors)
        yield [name, start, *(f"{fit.parameters[name] / value - 1:+.2%}" for name, value in TRUTH.items())]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_table(["counts", "start", *TRUTH], rows())
