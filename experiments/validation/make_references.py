"""Make reference/random.json: random crowds, with values and central differences from Godunov's method."""

import json
from typing import Any

import jax
import numpy as np

import hughes_jax as hj
from experiments.validation.cases import FOLDER, scenario_from

CELLS = 8000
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


def measure(scenario: hj.Scenario, cells: int) -> np.ndarray:
    solution = hj.simulate(scenario, method=hj.Godunov(cells)).require_finished()
    return np.array([getattr(solution, quantity) for quantity in QUANTITIES])


def differences(scenario: hj.Scenario, cells: int, widen: float) -> dict[str, dict[str, Any]]:
    def central(name: str, step: float) -> np.ndarray:
        value = float(hj.get_parameter(scenario, name))
        up, down = (measure(hj.with_parameters(scenario, {name: value + s}), cells) for s in (step, -step))
        return ((up - down) / (2 * step)).round(5)

    step = widen * 0.004 * float(scenario.speed.jam_density)
    density = np.array([central(f"crowd.density[{block}]", step) for block in range(3)])
    cost = central("cost.exponent", widen * 0.02)
    return {name: {"density": density[:, k].tolist(), "cost": cost[k]} for k, name in enumerate(QUANTITIES)}


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    random = np.random.default_rng(0)
    lines = []
    for law, doors in (("greenshields", False), ("weidmann", False), ("weidmann", True)):
        for number in range(4):
            tables = draw(random, law, doors)
            scenario = scenario_from(tables)
            turns = hj.simulate(scenario, method=hj.Exact(1000)).turns
            case = {
                "scenario": tables,
                "turning": turns is not None and int(turns.count) > 3,
                "values": dict(zip(QUANTITIES, measure(scenario, CELLS).round(5).tolist(), strict=True)),
                "derivatives": differences(scenario, CELLS, 1),
                "derivatives_on_half_the_grid": differences(scenario, CELLS // 2, 2),
            }
            lines.append(f'"{law}{"-doors" * doors}-{number}": {json.dumps(case)}')
            print(lines[-1], flush=True)
    (FOLDER / "random.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
