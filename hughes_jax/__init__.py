"""A differentiable simulator of crowds leaving a corridor: Hughes' model by follow-the-leader particles."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["HughesWarning", "InputError", "SolveError"],
    "model.corridor": ["Corridor", "Door", "Doors"],
    "model.cost": ["ConstantCost", "CostLaw", "InverseSpeed", "LinearCost"],
    "model.crowd": ["Arrivals", "Crowd"],
    "model.checked": ["number"],
    "model.learned": ["NetworkCost", "NetworkSpeed", "SplineSpeed"],
    "model.parameters": ["get_parameter", "named_values", "with_parameters"],
    "model.scenario": ["Scenario"],
    "model.speed": ["SFPE", "Greenshields", "PowerLaw", "SpeedLaw", "Triangular", "Weidmann"],
    "solvers.exact": ["Exact"],
    "solvers.godunov": ["Godunov"],
    "solvers.method": ["Status"],
    "solvers.smooth": ["Smooth"],
    "solvers.solution": ["Solution", "simulate"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

def __getattr__(name: str) -> Any:
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name) if name in _HOMES else object.__getattribute__(1, name)
