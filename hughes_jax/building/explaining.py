"""What only a building has to say of its derivatives: its repeated tables, and where people part."""

import contextlib
from collections.abc import Mapping

from hughes_jax.building.model import Building
from hughes_jax.building.solvers.solve import parts_at_an_edge
from hughes_jax.core.cost import ConstantCost
from hughes_jax.core.derivatives import TIE, Derivatives
from hughes_jax.core.explaining import RankedSensitivity, ranked
from hughes_jax.core.parameters import members
from hughes_jax.core.patterns import matching
from hughes_jax.errors import InputError
from hughes_jax.numerics.compiling import run_compiled


def repeated_numbers(building: Building, inputs: Mapping[str, float]) -> dict[str, list[str]]:
    """A pattern for each number of a repeated table, with the names that it stands for."""
    plan, patterns = building.plan, []
    for table in building.repeated:
        owners = matching(table, [*map(plan.dotted, range(len(plan.places))), *plan.door_names])
        ends = [name.removeprefix(owner) for owner in owners for name in inputs if f"{name}.".startswith(f"{owner}.")]
        patterns += [table + end for end in dict.fromkeys(ends) if not end.startswith(".doors.")]
    wholes = {}
    for pattern in patterns:
        with contextlib.suppress(InputError):  # it also fits numbers of another kind, so it means nothing
            wholes[pattern] = members(building, pattern)
    return {pattern: names for pattern, names in wholes.items() if len(names) > 1 and set(names) <= set(inputs)}


def explain(building: Building, derivatives: Derivatives) -> RankedSensitivity:
    doubts = []
    if building.has_choice and not isinstance(building.cost, ConstantCost):
        doubts = derivatives.ties(2 * TIE)  # one end serves all its exits, which blurs a tie
        if run_compiled(parts_at_an_edge, None, building):
            doubts.append(
                "People part for two exits on or next to the edge of a group. The derivatives jump as that point "
                "crosses the edge, so they hold for very small changes only, if at all."
            )
    return ranked(derivatives, doubts, repeated_numbers(building, derivatives.inputs))
