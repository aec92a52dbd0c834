"""How often the 90% intervals hold the truth, over repetitions of a synthetic study.

Each run is solved by Godunov's method with its own free speed and door flow, scattered about the truth as one group
of people differs from the next. That makes the residuals along a curve strongly correlated, as measured ones are.
"""

import argparse
import warnings

import jax
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table

TRUTH = {"speed.free_speed": 1.3, "speed.jam_density": 5.0, "doors.specific_flow": 1.5}
SCATTER = {"speed.free_speed": 0.04, "speed.jam_density": 0.0, "doors.specific_flow": 0.04}
RUNS = ((0.4, 2.0), (0.9, 3.0), (1.6, 3.0), (2.8, 3.0), (3.6, 3.0), (4.0, 3.0), (1.5, 0.8), (2.0, 1.2), (2.5, 1.0))
"""Density, and the width of the door in a corridor 2 m wide."""
TIMING_NOISE = 0.2


def one_study(random: np.random.Generator) -> hj.Fit:
    observations, scenario = [], None
    for density, door in RUNS:
        scenario = hj.Scenario(hj.Corridor((0, 20), 2, door, "wall"), hj.Crowd([0, 20], [density]), hj.Greenshields())
        own = {name: value * np.exp(random.normal(0, SCATTER[name])) for name, value in TRUTH.items()}
        solution = hj.simulate(hj.with_parameters(scenario, own), method=hj.Godunov(1000))
        times = np.asarray(solution.egress_times())
        egress = hj.Egress(np.abs(times + random.normal(0, TIMING_NOISE, times.size)))
        observations.append(hj.Observation(egress=egress, corridor=scenario.corridor, crowd=scenario.crowd))
    assert scenario is not None
    with warnings.catch_warnings(action="ignore"):
        return hj.fit(scenario, observations, free=list(TRUTH), starts=1)


def main(repetitions: int) -> None:
    jax.config.update("jax_enable_x64", True)
    fits = [one_study(np.random.default_rng(seed)) for seed in range(repetitions)]
    rows = []
    for name, truth in TRUTH.items():
        intervals = np.array([fit.estimates[name].interval or (np.nan, np.nan) for fit in fits])
        inside = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
        rows.append([name, f"{inside.mean():.0%}", f"±{np.nanmedian(np.diff(intervals)) / (2 * truth):.1%}"])
    print_table(["parameter", f"covered, of {repetitions}", "median interval"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=100)
    main(parser.parse_args().repetitions)
