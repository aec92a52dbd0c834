"""How often the 90% intervals hold the truth, over repetitions of a synthetic study.

Each run is solved by Godunov's method with its own free speed and door flow, scattered about the truth as one group
of people differs from the next. That makes the residuals along a curve strongly correlated, as measured ones are.
"""

import argparse
import itertools
import warnings

import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax

TRUTH = {"speed.free_speed": 1.3, "speed.jam_density": 5.0, "doors.specific_flow": 1.5}
SCATTER = {"speed.free_speed": 0.04, "speed.jam_density": 0.0, "doors.specific_flow": 0.04}
OPEN_RUNS = ((0.4, 2.0), (0.9, 3.0), (1.6, 3.0), (2.8, 3.0), (3.6, 3.0), (4.0, 3.0))
DESIGNS = {
    "3 of 9 at a door": (*OPEN_RUNS, (1.5, 0.8), (2.0, 1.2), (2.5, 1.0)),
    "2 of 9 at a door": (*OPEN_RUNS, (1.5, 0.8), (2.0, 1.2), (2.2, 3.0)),
}
"""Each run's density, and the width of its door in a corridor 2 m wide. Only the narrow doors hold anyone up."""
TIMING_NOISE = 0.2


def drill(density: float, door: float, random: np.random.Generator) -> hj.Observation:
    scenario = hj.Scenario(hj.Corridor((0, 20), 2, door, "wall"), hj.Crowd([0, 20], [density]), hj.Greenshields())
    own = {name: value * np.exp(random.normal(0, SCATTER[name])) for name, value in TRUTH.items()}
    times = np.asarray(hj.simulate(hj.with_parameters(scenario, own), method=hj.Godunov(1000)).egress_times())
    egress = hj.Egress(np.abs(times + random.normal(0, TIMING_NOISE, times.size)))
    return hj.Observation(egress=egress, corridor=scenario.corridor, crowd=scenario.crowd)


def one_repetition(random: np.random.Generator) -> dict[str, hj.Fit]:
    drills = {run: drill(*run, random) for run in dict.fromkeys(run for runs in DESIGNS.values() for run in runs)}
    start = hj.Scenario(hj.Corridor((0, 1)), hj.Crowd([0, 1], [0]), hj.Greenshields())
    with warnings.catch_warnings(action="ignore"):
        return {
            design: hj.fit(start, [drills[run] for run in runs], free=list(TRUTH), starts=1, predict_next=False)
            for design, runs in DESIGNS.items()
        }


def main(repetitions: int) -> None:
    start_jax()
    fits, rows = [one_repetition(np.random.default_rng(seed)) for seed in range(repetitions)], []
    for design, (name, truth) in itertools.product(DESIGNS, TRUTH.items()):
        intervals = np.array([fit[design].estimates[name].interval or (np.nan, np.nan) for fit in fits])
        inside = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
        rows.append([design, name, f"{inside.mean():.1%}", f"±{np.nanmedian(np.diff(intervals)) / (2 * truth):.1%}"])
    print_table(["runs", "parameter", f"covered, of {repetitions}", "median interval"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=200)
    main(parser.parse_args().repetitions)
