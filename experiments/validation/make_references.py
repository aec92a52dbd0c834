"""Make a set of random crowds in reference/, with values and central differences from Godunov's method."""

import argparse
import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

import hughes_jax as hj
from experiments.validation.cases import FOLDER, scenario_from
from hughes_jax.cli.runtime import start_jax

SETS = {
    "random": (0, 8000, 2.0, (4, 4, 4, 0)),
    "fresh": (1, 16000, 1.0, (5, 5, 3, 3)),
    "unseen": (2, 8000, 2.0, (4, 4, 2, 2)),
    "turning": (3, 16000, 2.0, (7, 7, 3, 3)),
    "held_out": (4, 16000, 2.0, (7, 7, 3, 3)),
}
"""Each set's seed, cells, width of the differences, and number of cases of each kind.

The sets "turning" and "held_out" keep only the draws in which people turn round.
"""
KINDS = (("greenshields", ""), ("weidmann", ""), ("weidmann", "-doors"), ("weidmann", "-queueing"))
QUANTITIES = ("evacuation_time", "mean_egress_time", "out_left")


def draw(random: np.random.Generator, law: str, doors: bool) -> dict[str, Any]:
    """Three blocks, of which one is dense enough to make turning likely."""
    length, thin, dense = (2.0, (0.05, 0.5), (0.7, 0.9)) if law == "greenshields" else (20.0, (0.3, 1.8), (2.8, 4.2))
    shares = random.uniform(0.5, 1.5, 3)
    density = random.uniform(*thin, 3)
    density[random.integers(3)] = random.uniform(*dense)
    corridor: dict[str, Any] = {"extent": [0.0, length], "width": 2.0}
    scales = {"free_speed": 1.0, "jam_density": 1.0} if law == "greenshields" else {}
    if doors:
        corridor |= dict(zip(("left", "right"), random.uniform(0.8, 1.7, 2).round(2).tolist(), strict=True))
    return {
        "corridor": corridor,
        "speed": {"law": law, **scales},
        "cost": {"law": "inverse_speed", "exponent": round(random.uniform(0.7, 1.3), 2)},
        "crowd": {
            "edges": (length * np.cumsum([0, *shares]) / shares.sum()).round(2).tolist(),
            "density": density.round(2).tolist(),
        },
    }


def crowds(random: np.random.Generator, law: str, kind: str) -> Iterator[tuple[dict[str, Any], bool]]:
    """Draws without end, and whether people turn round in each."""
    while True:
        tables = draw(random, law, bool(kind)) | ({"routing": {"queueing": 1.0}} if kind == "-queueing" else {})
        turns = hj.simulate(scenario_from(tables), method=hj.Exact(1000)).turns
        yield tables, turns is not None and int(turns.count) > 3


def measure(scenario: hj.Scenario, cells: int) -> np.ndarray:
    solution = hj.simulate(scenario, method=hj.Godunov(cells)).require_finished()
    return np.array([getattr(solution, quantity) for quantity in QUANTITIES])


def differences(scenario: hj.Scenario, cells: int, widen: float) -> dict[str, dict[str, Any]]:
    def central(name: str, step: float) -> np.ndarray:
        value = float(hj.get_parameter(scenario, name))
        up, down = (measure(hj.with_parameters(scenario, {name: value + s}), cells) for s in (step, -step))
        return ((up - down) / (2 * step)).round(5)

    step = widen * 0.002 * float(scenario.speed.jam_density)
    density = np.array([central(f"crowd.density[{block}]", step) for block in range(3)])
    cost = central("cost.exponent", widen * 0.01)
    return {name: {"density": density[:, k].tolist(), "cost": cost[k]} for k, name in enumerate(QUANTITIES)}


def main(name: str) -> None:
    start_jax(for_throughput=True)
    seed, cells, widen, counts = SETS[name]
    random, lines = np.random.default_rng(seed), []
    for (law, kind), count in zip(KINDS, counts, strict=True):
        kept = (pair for pair in crowds(random, law, kind) if pair[1] or name not in ("turning", "held_out"))
        for number, (tables, turning) in enumerate(itertools.islice(kept, count)):
            scenario = scenario_from(tables)
            case = {
                "scenario": tables,
                "turning": turning,
                "values": dict(zip(QUANTITIES, measure(scenario, cells).round(5).tolist(), strict=True)),
                "derivatives": differences(scenario, cells, widen),
                "derivatives_on_half_the_grid": differences(scenario, cells // 2, 2 * widen),
            }
            lines.append(f'"{law}{kind}-{number}": {json.dumps(case)}')
            (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    main(parser.parse_args().set)
