"""Random buildings: conservation, resolution, and the derivatives of `sensitivity` against wide differences.

Each plan is compiled once, which takes most of the time. Its sizes, people and delays are then drawn anew many times.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.buildings import random_building
from hughes_jax.cli.runtime import start_jax
from hughes_jax.core.parameters import entries
from hughes_jax.core.quantities import Quantity
from hughes_jax.numerics.solving import values_of

PLANS = ((0, 1), (1, 2), (2, 2), (0, 1), (1, 1), (2, 3), (0, 1), (3, 2))
"""Each plan's loops and exits."""
TIME = Quantity("evacuation_time")
WIDE = 0.05


def redrawn(building: hj.Building, random: np.random.Generator) -> hj.Building:
    """Head counts and delays change by up to 50%, and sizes by up to 7%, which keeps every door within its passage."""
    own = {
        name: value
        for name, value in entries(hj.named_values(building)).items()
        if name.startswith(("rooms", "passages"))
    }
    reach = {name: 0.5 if "people" in name or "delay" in name else 0.07 for name in own}
    return hj.with_parameters(
        building, {name: value * random.uniform(1 - reach[name], 1 + reach[name]) for name, value in own.items()}
    )


def measured(building: hj.Building) -> dict[str, float]:
    solution = hj.simulate(building).require_finished()
    assert isinstance(solution.method, hj.Grid)
    with warnings.catch_warnings(action="ignore"):
        found = hj.sensitivity(building)
    inputs = {name: value for name, value in entries(hj.named_values(building)).items() if value}
    changed = [
        hj.with_parameters(building, {name: value * (1 + way)})
        for name, value in inputs.items()
        for way in (WIDE, -WIDE)
    ]
    ends = values_of(changed, solution.method, TIME)
    wide, ours = (
        (ends[::2] - ends[1::2]) / (2 * WIDE),
        np.array([found.parameters[name] * value for name, value in inputs.items()]),
    )
    density = np.asarray(solution.history.density) / float(building.speed.jam_density)
    return {
        "imbalance": abs(float(solution.imbalance)) / building.head_count(),
        "beyond": max(0, -density.min(), density.max() - 1),
        "finer": abs(float(solution.evacuation_time) / values_of([building], solution.method.refined(4), TIME)[0] - 1),
        "error": float(np.linalg.norm(ours - wide) / np.linalg.norm(wide)),
    }


def rows(plans: int, draws: int, seed: int) -> Iterator[list[str]]:
    random, found = np.random.default_rng(seed), {"trees": [], "with a choice of route": []}
    for loops, exits in PLANS[:plans]:
        building = random_building(random, loops, exits)
        drawn = (redrawn(building, random) for _ in tqdm(range(draws), f"{loops} loops, {exits} exits"))
        found[list(found)[building.has_choice]] += map(measured, drawn)
    for (kind, results), limit in zip(found.items(), (0.05, 0.1), strict=True):
        if not results:
            continue
        of = {key: np.array([result[key] for result in results]) for key in results[0]}
        off = ~(of["error"] <= limit)
        yield [
            kind,
            str(len(results)),
            f"{of['imbalance'].max():.0e}",
            f"{of['beyond'].max():.0e}",
            f"{np.sum(of['finer'] <= 0.01)}; at most {of['finer'].max():.1%}",
            f"{np.sum(~off)} within {limit:.0%}; median {np.median(of['error']):.1%}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--plans", len(PLANS)), ("--draws", 25), ("--seed", 2)):
        parser.add_argument(option, type=int, default=default)
    options = parser.parse_args()
    start_jax()
    header = [
        "buildings",
        "count",
        "people lost",
        "density out of range",
        "within 1% of four times the cells",
        "derivatives",
    ]
    print_table(header, rows(options.plans, options.draws, options.seed))
