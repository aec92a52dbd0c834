"""A building's evacuation with each exit, and each stair, lost in turn."""

import dataclasses
import itertools

import numpy as np

from hughes_jax.building.closures import Shut, cut_off_rows
from hughes_jax.building.graphs import Digraph
from hughes_jax.building.model import Building
from hughes_jax.core.checked import to_host
from hughes_jax.core.closures import Closure
from hughes_jax.core.derivatives import require_untraced
from hughes_jax.core.method import Method
from hughes_jax.core.patterns import matching
from hughes_jax.core.status import Status
from hughes_jax.errors import InputError
from hughes_jax.numerics.parallel import in_threads
from hughes_jax.numerics.solving import simulate


@dataclasses.dataclass(frozen=True)
class Loss:
    """What happens without an exit or a stair. If anyone is `cut_off`, by place, there is no time: it is NaN."""

    lost: str
    shut: list[str]
    evacuation_time: float
    cut_off: dict[str, float]


def stairs_of(building: Building) -> dict[str, list[str]]:
    """Each stair with its flights: those that meet at a junction, or were written as one repeated table."""
    plan = building.plan
    flights = {plan.dotted(way.place): set(way.ends) - set(plan.exits) for way in plan.ways if way.is_stairs}
    tables = {pattern: own for pattern in building.repeated if (own := matching(pattern, flights))}
    links = [(flight, end) for flight, ends in flights.items() for end in (flight, *ends)]
    links += [pair for own in tables.values() for pair in itertools.pairwise(own)]
    stairs: dict[str, list[str]] = {}
    graph = Digraph([(None, None), *links, *(link[::-1] for link in links)])
    for flight in flights:
        if not any(flight in own for own in stairs.values()):
            reached = graph.reached(flight)
            own = [other for other in flights if reached[graph.index[other]]]
            names = [pattern for pattern in tables if tables[pattern] == own] or dict.fromkeys([own[0], own[-1]])
            stairs[" to ".join(name.removeprefix("passages.") for name in names)] = own
    return stairs


def _trapped(building: Building, names: list[str]) -> dict[str, float]:
    """Who has no way out from the start."""
    plan, host = building.plan, building.on_host()
    rows, arcs = set(cut_off_rows(plan, [Shut.named(plan, names)])), len(plan.routes.hops)
    people = {name: host.standing[k] for k, name in enumerate(plan.places) if {2 * k, 2 * k + 1} <= rows}
    inflows = enumerate(zip(plan.inflows, host.inflows, strict=True))
    people |= {f"arrivals.{name}": inflow.people[-1] for k, ((name, _), inflow) in inflows if arcs + k in rows}
    return {name: float(count) for name, count in people.items() if count > 0}


def losses(building: Building, *, at: float = 0.0, method: Method | None = None) -> list[Loss]:
    """Evacuate the building as it is, and then without each exit and each stair.

    Args:
        building: The building, with whatever is shut in it anyway.
        at: The seconds from which the exit or the stair is lost.
        method: The grid; by default that of `simulate`.

    Returns:
        A `Loss` of "nothing", then one for each open exit, then one for each stair.
    """
    if not isinstance(building, Building):
        raise InputError("Only a building has exits and stairs to lose.")
    require_untraced("losses", (building, at), "Simulate the building with_shut or with_closures.")
    if not 0 <= at < np.inf:
        raise InputError(f"The time of the loss is in seconds from the start, not {at}.")
    building, method = building.as_arrays(), building.discretise(method)
    exits = {building.exit_names[k]: [building.exit_names[k]] for k in building.open_exits}
    cases = [("nothing", []), *((f"exit {name}", own) for name, own in exits.items())]
    cases += [(f"stair {name}", own) for name, own in stairs_of(building).items()]

    def solve(case: tuple[str, list[str]]) -> Loss:
        if not at and (trapped := _trapped(building, case[1])):
            return Loss(*case, np.nan, trapped)
        # Only a closure lets those who stand on a stair go on down it.
        is_occupied = any(building.on_host().standing[place] for place in Shut.named(building.plan, case[1]).places)
        if case[1] and (at or is_occupied):
            closed = building.with_closures(Closure(*case, at))
        else:
            closed = building.with_shut(*case[1])
        solution = to_host(simulate(closed, method=method))
        if solution.status != Status.CUT_OFF:
            solution.require_finished()
        return Loss(*case, float(solution.evacuation_time), solution.cut_off())

    return in_threads(solve, cases)
