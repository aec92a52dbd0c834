"""Cases whose continuum values and derivatives are known from fine grids. README.md describes them."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

import hughes_jax as hj
from hughes_jax.corridor.files import build_scenario
from hughes_jax.corridor.schema import ScenarioFile

FOLDER = Path(__file__).parent / "reference"
FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def scenario_from(tables: dict[str, Any], blocks: int = 0) -> hj.Scenario:
    """A scenario from the tables of a file. Padding to `blocks` blocks lets several cases share a compilation."""
    edges, density = tables["crowd"]["edges"], tables["crowd"]["density"]
    extra = max(blocks - len(density), 0)
    crowd = {"edges": edges + edges[-1:] * extra, "density": density + [0.0] * extra}
    return build_scenario(ScenarioFile.model_validate(tables | {"crowd": crowd})).as_arrays()


@dataclasses.dataclass(frozen=True)
class Case:
    """A scenario with the continuum's answers."""

    name: str
    tables: dict[str, Any]
    turning: bool
    values: dict[str, float]
    turning_point: list[float] | None
    """At times 0, 0.5 and 1."""
    derivatives: dict[str, dict[str, Any]]
    coarse: dict[str, dict[str, Any]]
    """The derivatives on half the grid, which show how sure the others are."""

    def scenario(self, padded: bool = True) -> hj.Scenario:
        return scenario_from(self.tables, 7 if padded else 0)

    @property
    def cost_parameter(self) -> str:
        return "cost.slope" if self.tables["cost"]["law"] == "linear" else "cost.exponent"

    def reference(self, quantity: str = "evacuation_time") -> tuple[np.ndarray, np.ndarray, float]:
        """Which blocks hold people, the derivatives by their densities, and that by the cost parameter."""
        density = np.array(self.derivatives[quantity]["density"], float)
        occupied = np.flatnonzero(np.isfinite(density))
        return occupied, density[occupied], self.derivatives[quantity]["cost"]

    def scaled(self, by_density: Any, by_cost: Any) -> np.ndarray:
        """One vector of the derivatives by each occupied block's density and by the cost, each times its input."""
        density, cost = np.array(self.tables["crowd"]["density"]), self.tables["cost"][self.cost_parameter[5:]]
        return np.append((np.array(by_density, float)[: density.size] * density)[density > 0], float(by_cost) * cost)

    def error(self, by_density: Any, by_cost: Any, quantity: str = "evacuation_time") -> float:
        """The relative error of that vector."""
        truth = self.scaled(*self.derivatives[quantity].values())
        return float(np.linalg.norm(self.scaled(by_density, by_cost) - truth) / np.linalg.norm(truth))

    def errors(self, by_density: Any, by_cost: Any, quantity: str = "evacuation_time") -> tuple[float, float]:
        """Relative errors of a gradient. That by the cost parameter is absolute where the continuum's is 0."""
        occupied, density, cost = self.reference(quantity)
        miss = np.linalg.norm(np.array(by_density, float)[occupied] - density) / np.linalg.norm(density)
        return float(miss), abs(float(by_cost) - cost) / (abs(cost) or 1)


def load_cases(group: str = "standard") -> dict[str, Case]:
    """The nine "standard" cases, the "random", "fresh" or "unseen" ones, or the "queues"."""
    entries = json.loads((FOLDER / f"{group}.json").read_text())
    return {
        name: Case(
            name,
            case["scenario"],
            case["turning"],
            case["values"],
            case.get("turning_point"),
            case["derivatives"],
            case.get("derivatives_on_half_the_grid", {}),
        )
        for name, case in entries.items()
    }
