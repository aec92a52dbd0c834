"""Write the demo's synthetic study: drills solved by Godunov's method, counted in whole people with timing noise."""

from pathlib import Path

import jax
import numpy as np

import hughes_jax as hj

FOLDER = Path(__file__).parents[2] / "hughes_jax" / "demo" / "corridor"
TRUTH = {"speed": hj.Greenshields(1.25, 4.5), "cost": hj.InverseSpeed(1.0)}
TIMING_NOISE = 0.15
DRILLS = {
    "thin": ("fit", [0.0, 12.0, 30.0], [0.4, 0.9]),
    "heavy-right": ("fit", [0.0, 15.0, 30.0], [0.5, 3.6]),
    "heavy-left": ("fit", [0.0, 11.0, 30.0], [3.4, 1.0]),
    "crowded": ("fit", [0.0, 18.0, 30.0], [1.8, 3.0]),
    "one-group": ("fit", [3.0, 10.0, 20.0], [3.2, 2.2]),
    "unseen": ("validate", [0.0, 17.0, 30.0], [1.2, 3.5]),
}
HEAD = """\
# SYNTHETIC DATA: these drills were simulated, not measured. The true values are
# free_speed 1.25, jam_density 4.5 and exponent 1.0.
# Copy this file as a template, and fit it with: hughes-jax fit study.toml
title = "Demo: six synthetic drills in a corridor with two exits"

[corridor]              # for every run, unless the run overrides it
extent = [0.0, 30.0]    # metres
width = 2.5
left = "open"           # "open", "wall", "entrance", or a door's width
right = "open"

[speed]                 # starting values
law = "greenshields"    # or weidmann, power, triangular, sfpe, spline, network
free_speed = 1.6        # m/s
jam_density = 5.4       # people per square metre

[cost]
law = "inverse_speed"   # or constant, linear, network
exponent = 0.6

[fit]
free = ["speed.free_speed", "speed.jam_density", "cost.exponent"]
particles = 400
starts = 2

# A run names one of: counts (time, left, right), egress (time, exit), or trajectories.
"""
SCENARIO = """\
# A scenario to try with: hughes-jax simulate scenario.toml --fit fit.toml
[corridor]
extent = [0.0, 30.0]
width = 2.5
left = "open"
right = 1.6             # a door, in metres

[routing]
queueing = 1.0          # people count the wait at each exit, which keeps the choice between them steady

[crowd]
edges = [0.0, 15.0, 30.0]
density = [0.8, 3.0]    # people per square metre
"""


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    random, study = np.random.default_rng(0), HEAD
    for name, (role, edges, density) in DRILLS.items():
        scenario = hj.Scenario(hj.Corridor((0, 30), 2.5), hj.Crowd(edges, density), **TRUTH)
        solution = hj.simulate(scenario, method=hj.Godunov(4000))
        times = np.arange(0, float(solution.evacuation_time) + 1.5, 1.0)
        counts = np.round(solution.people_out(np.sort(times + random.normal(0, TIMING_NOISE, times.size))))
        rows = "".join(f"{time:g},{left:g},{right:g}\n" for time, left, right in zip(times, *counts, strict=True))
        (FOLDER / f"{name}.csv").write_text(f"# Synthetic counts\ntime,left,right\n{rows}")
        study += f'\n[[runs]]\nname = "{name}"\nrole = "{role}"\ncounts = "{name}.csv"\n'
        study += f"crowd = {{ edges = {edges}, density = {density} }}\n"
    (FOLDER / "study.toml").write_text(study)
    (FOLDER / "scenario.toml").write_text(SCENARIO)


if __name__ == "__main__":
    main()
