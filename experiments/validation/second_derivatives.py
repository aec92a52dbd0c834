"""Why second derivatives are refused: the program's own curvature, against the continuum's."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax
from hughes_jax.numerics.solving import default_method

TINY, WIDE = 1e-7, 0.03
"""Shares of the input. A tiny difference of the gradient is what differentiating the program twice would give."""


def door(width: Any) -> hj.Scenario:
    return hj.Scenario(hj.Corridor((0, 20), 2.0, "wall", width), hj.Crowd([0, 20], [2.0]))


def two_groups(density: Any) -> hj.Scenario:
    return hj.Scenario(hj.Corridor((-1, 1)), hj.Crowd([-1, 0, 1], jnp.stack([0.1, density])), hj.Greenshields(1, 1))


def row(name: str, build: Any, usual: float) -> list[str]:
    def time(value: Any, method: Any) -> Any:
        return hj.simulate(build(value), method=method).evacuation_time

    method = default_method(build(usual)).for_forward_mode()
    slope = jax.jit(jax.jacfwd(lambda value: time(value, method)))
    near = usual * (1 + np.linspace(-0.005, 0.005, 11))
    own = [float(slope(value * (1 + TINY)) - slope(value * (1 - TINY))) / (2 * TINY * value) for value in near]
    low, middle, high = (float(time(usual * (1 + step), hj.Godunov(8000))) for step in (-WIDE, 0, WIDE))
    return [name, f"{(low - 2 * middle + high) / (WIDE * usual) ** 2:.3g}", f"{min(own):.3g} to {max(own):.3g}"]


if __name__ == "__main__":
    start_jax()
    cases = [("a door's width", door, 0.9), ("a density, nobody turns", two_groups, 0.2)]
    cases.append(("a density, people turn", two_groups, 0.85))
    print_table(["by", "Godunov's, over ±3%", "the program's, within ±0.5%"], (row(*case) for case in cases))
