"""Each observed run as a problem to solve: a corridor or a building under the laws that are fitted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hughes_jax.calibration.drills import Drill
from hughes_jax.calibration.observations import Observation
from hughes_jax.errors import InputError, located
from hughes_jax.model.building import Building
from hughes_jax.model.parameters import (
    AnyProblem,
    get_parameter,
    has_parameter,
    law_values,
    named_values,
    with_parameters,
)
from hughes_jax.model.problem import Problem
from hughes_jax.model.routing import Routing
from hughes_jax.model.scenario import Scenario

Run = tuple[Any, Observation | Drill]
"""A `Scenario` with its observation, or a `Building` with its drill."""


def _corridor_of(base: Problem, observation: Observation) -> Scenario:
    own = base if isinstance(base, Scenario) else None
    corridor, crowd = observation.corridor or (own and own.corridor), observation.crowd or (own and own.crowd)
    if corridor is None or crowd is None:
        raise InputError("It needs a corridor and a crowd of its own, as a building is being fitted.")
    arrivals = observation.arrivals or (own.arrivals if own and observation.crowd is None else None)
    routing = base.routing and Routing(base.routing.queueing)
    scenario = Scenario(corridor, crowd, base.speed, base.cost, base.doors, arrivals, routing)
    observation.check(corridor, scenario.head_count())
    return scenario


def _building_of(base: Problem, drill: Drill) -> Building:
    building = drill.building or base
    if not isinstance(building, Building):
        raise InputError("It needs a building of its own, as a corridor is being fitted.")
    building = building.with_parts(speed=base.speed, cost=base.cost, doors=base.doors)
    building = with_own(building, law_values(base))
    building.validate()
    drill.check(building)
    return building


def scenario_of(base: Problem, observation: Observation | Drill) -> Any:
    """The run's place and people, checked against what was measured, under the laws of `base`."""
    with located(f"run {observation.name!r}"):
        if not 0 < observation.weight < float("inf"):
            raise InputError(f"Its weight must be a number above 0, not {observation.weight}.")
        return _building_of(base, observation) if isinstance(observation, Drill) else _corridor_of(base, observation)


def fittable(scenario: Problem, names: Iterable[str] = ()) -> dict[str, Any]:
    """The laws, and in a building also the numbers of its places, such as a delay, and any patterns among `names`."""
    if not isinstance(scenario, Building):
        return law_values(scenario)
    patterns = [name for name in names if "*" in name and has_parameter(scenario, name)]
    return named_values(scenario) | {name: get_parameter(scenario, name) for name in patterns}


def with_own(scenario: AnyProblem, values: Mapping[str, Any]) -> AnyProblem:
    """The scenario with those of the named `values` that it has."""
    return with_parameters(scenario, {name: value for name, value in values.items() if has_parameter(scenario, name)})


def default_free(base: Problem, fitted: Sequence[Problem]) -> list[str]:
    """In corridors: the speed law, any doors' flow, and the choice of exit if there is one. In drills, less."""
    corridors = [scenario for scenario in fitted if isinstance(scenario, Scenario)]
    wanted = ("speed.",) * (bool(corridors) or not fitted) + ("doors.specific_flow",) * any(s.has_door for s in fitted)
    wanted += ("cost.", "routing.queueing") * any(scenario.has_choice for scenario in corridors)
    wanted += ("stairs.down",) * any(isinstance(s, Building) and any(w.is_stairs for w in s.plan.ways) for s in fitted)
    names = dict.fromkeys(name for scenario in (base, *fitted) for name in law_values(scenario))
    return [name for name in names if name.startswith(wanted)] or ["speed.free_speed"]
