"""The results that can be differentiated, by name."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxtyping import Array

from hughes_jax.errors import InputError, suggestion
from hughes_jax.model.problem import Problem
from hughes_jax.solvers.evacuation import Evacuation

QUANTITIES: dict[str, tuple[Callable[[Any, float], Array], str]] = {
    "evacuation_time": (lambda solution, _: solution.evacuation_time, "s"),
    "mean_egress_time": (lambda solution, _: solution.mean_egress_time, "s"),
    "mean_transit_time": (lambda solution, _: solution.mean_transit_time, "s"),
    "egress_quantile": (lambda solution, share: solution.egress_quantile(share), "s"),
    "left_share": (lambda solution, _: solution.out_left / (solution.out_left + solution.out_right), "share"),
    "right_share": (lambda solution, _: solution.out_right / (solution.out_left + solution.out_right), "share"),
    "out_left": (lambda solution, _: solution.out_left, "people"),
    "out_right": (lambda solution, _: solution.out_right, "people"),
}


@dataclasses.dataclass(frozen=True)
class Quantity:
    """One of `QUANTITIES`, or a building's `out.EXIT`. `share` is that of the people for "egress_quantile"."""

    name: str
    share: float | None = None

    def check(self, scenario: Problem) -> None:
        """Refuse a quantity that the problem does not have."""
        sided = "out_left" in scenario.figure_names
        known = [name for name in QUANTITIES if sided or not ("left" in name or "right" in name)]
        known += [name for name in scenario.figure_names if name not in known]
        if self.name not in known:
            raise InputError(f"There is no quantity {self.name!r}. {suggestion(self.name, known)}")
        if self.share is not None and (self.name != "egress_quantile" or not 0 < self.share < 1):
            raise InputError('A quantile goes with the quantity "egress_quantile", and lies between 0 and 1.')

    @property
    def unit(self) -> str:
        return QUANTITIES[self.name][1] if self.name in QUANTITIES else "people"

    def of(self, solution: Evacuation) -> Array:
        """Its value in a solution."""
        if self.name not in QUANTITIES:
            return solution.figure(self.name)
        return QUANTITIES[self.name][0](solution, self.share or 0.9)
