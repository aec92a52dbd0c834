"""Scenarios of a few fixed shapes, so that tests share their compilations."""

from pathlib import Path

import numpy as np
import pandas as pd

import hughes_jax as hj

ROOT = Path(__file__).parent.parent
METHODS = [hj.Smooth(800), hj.Exact(1000), hj.Godunov(2000), hj.Grid(2000)]
TIMES = [0.0, 0.5, 1.0]
SCENARIO_FILE = """
[corridor]
extent = [-1.0, 1.0]
width = 1.0
left = "open"
right = "open"

[speed]
law = "greenshields"
free_speed = 1.0
jam_density = 1.0

[cost]
law = "inverse_speed"
exponent = 1.0

[crowd]
edges = [-1.0, 0.0, 1.0]
density = [0.3, 0.7]
"""


def method_name(method):
    return type(method).__name__


def padded_crowd(edges, density):
    extra = 7 - len(density)
    return hj.Crowd([*edges, *[edges[-1]] * extra], [*density, *[0.0] * extra])


def paper(edges, density, exponent=1.0):
    return hj.Scenario(
        hj.Corridor((-1, 1)), padded_crowd(edges, density), hj.Greenshields(1, 1), hj.InverseSpeed(exponent)
    )


def one_exit(edges, density, *, length, width, door=100.0, speed=(1.0, 4.0), arrivals=((0, 1), (0, 0))):
    """A door on the left and an entrance on the right."""
    corridor = hj.Corridor((0, length), width, door, "entrance")
    return hj.Scenario(corridor, hj.Crowd(edges, density), hj.Greenshields(*speed), arrivals=hj.Arrivals(*arrivals))


def walkers(people=6, rate=10):
    """Synthetic tracks: person k starts at x = 9.03 + k and walks towards -x at 1.25 m/s, for 16 s."""
    frames = np.arange(16 * rate)
    rows = [(k + 1, frame, 9.03 + k - 1.25 * frame / rate, 0.1 * k) for k in range(people) for frame in frames]
    return pd.DataFrame(rows, columns=["id", "frame", "x", "y"])
