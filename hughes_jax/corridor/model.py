"""A corridor as a kind of problem. Its other modules need this one, so its methods import them late."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.core.checked import Rules, Scalar, is_traced
from hughes_jax.core.cost import CostLaw, InverseSpeed
from hughes_jax.core.crowd import Arrivals, Crowd
from hughes_jax.core.derivatives import Derivatives, Differentiation
from hughes_jax.core.doors import Doors
from hughes_jax.core.evidence import Evidence, Weights
from hughes_jax.core.leaves import Parameter, declared_in
from hughes_jax.core.method import Method
from hughes_jax.core.observations import Drill
from hughes_jax.core.parameters import law_values, named_values
from hughes_jax.core.problem import Problem, Use
from hughes_jax.core.routing import Routing
from hughes_jax.core.solution import Evacuation, Run
from hughes_jax.core.speed import SpeedLaw, Weidmann
from hughes_jax.core.views import Request, Section, View, inputs_section
from hughes_jax.core.work import last_arrival, narrow_way, require_hope
from hughes_jax.corridor.geometry import Corridor, Door, Entrance
from hughes_jax.corridor.solution import SHARES, Solution


class Scenario(Problem):
    """A corridor, the people in it, and the laws by which they walk and choose an exit.

    Attributes:
        corridor: Its extent, width and ends.
        crowd: Who stands in it at 0 s.
        speed: Metres a second at each density.
        cost: What a metre counts for at each density.
        doors: What a metre of door passes.
        arrivals: Who comes in later, by an entrance.
        routing: The weight of the wait in a queue. Without it people do not count that: it is Hughes' model.
    """

    corridor: Corridor
    crowd: Crowd
    speed: SpeedLaw = eqx.field(default_factory=Weidmann)
    cost: CostLaw = eqx.field(default_factory=InverseSpeed)
    doors: Doors = eqx.field(default_factory=Doors)
    arrivals: Arrivals | None = None
    routing: Routing | None = None

    @property
    def people(self) -> Any:
        standing = self.corridor.width * (self.crowd.density * (self.crowd.edges[1:] - self.crowd.edges[:-1])).sum()
        return standing if self.arrivals is None else standing + self.arrivals.people[-1]

    @property
    def exit_names(self) -> tuple[str, ...]:
        return ("left", "right")

    @property
    def open_exits(self) -> tuple[int, ...]:
        return self.corridor.exits

    @property
    def has_choice(self) -> bool:
        return len(self.corridor.exits) == 2

    @property
    def has_door(self) -> bool:
        return self.corridor.has_door

    @property
    def inflows(self) -> tuple[Arrivals, ...]:
        return () if self.arrivals is None else (self.arrivals,)

    def out_figure(self, exit_name: str) -> str:
        return f"out_{exit_name}"

    def parameters(self) -> dict[str, Parameter]:
        """A door goes by the name of its end."""
        return {
            re.sub(r"^(corridor\.(left|right))\.width$", r"\1", path): own for path, own in declared_in(self).items()
        }

    def discretise(
        self, method: Any = None, ranges: Any = None, resolution: int | None = None, use: Use = "quick"
    ) -> Any:
        from hughes_jax.corridor.solvers.methods import method_for

        method = method if isinstance(method, Method) else method_for(method, resolution, use)
        if not is_traced(self):
            self.on_host()._require_hope(method)
        return method

    def _require_hope(self, method: Method) -> None:
        corridor, causes = self.corridor, [last_arrival("The arrivals", inflow) for inflow in self.inflows]
        if all(isinstance(corridor.ends[side], Door) for side in corridor.exits):
            flow = sum(float(self.doors.capacity(corridor.ends[side])) for side in corridor.exits)
            names = " and ".join(f"corridor.{self.exit_names[side]}" for side in corridor.exits)
            causes.append(narrow_way(names, float(self.people), flow))
        require_hope(causes, float(corridor.length / self.speed.free_speed) / method.resolution, method)

    def solve(self, method: Any, times: Float[Array, " times"] | None = None, history: bool = False) -> Run:
        from hughes_jax.corridor.solvers.methods import solve_corridor

        return solve_corridor(self, method, times)

    @classmethod
    def padded_alike(cls, problems: Sequence[Any]) -> Sequence[Problem]:
        """With blocks of no length, and with the last of the arrivals repeated."""
        blocks = max(each.crowd.density.size for each in problems)
        knots = max((inflow.times.size for each in problems for inflow in each.inflows), default=0)

        def padded(scenario: Scenario) -> Scenario:
            crowd, more = scenario.crowd, (0, blocks - scenario.crowd.density.size)
            arrivals = jax.tree.map(lambda leaf: np.pad(leaf, (0, knots - leaf.size), "edge"), scenario.arrivals)
            crowd = Crowd(np.pad(crowd.edges, more, "edge"), np.pad(crowd.density, more))
            return dataclasses.replace(scenario, crowd=crowd, arrivals=arrivals)

        return list(map(padded, problems))

    def solution(self, method: Method, run: Run) -> Evacuation:
        return Solution(self, method, run.status, run.outflow, run.snapshots, run.turns)

    def figures(self) -> dict[str, str]:
        return super().figures() | dict.fromkeys(SHARES, "share")

    def differentiation(self, method: Any, resolution: int | None) -> Differentiation:
        from hughes_jax.corridor.explaining import differentiation

        return differentiation(self, method, resolution)

    def explain(self, derivatives: Derivatives) -> Any:
        from hughes_jax.corridor.explaining import explain

        return explain(self, derivatives)

    def evidence(self, observation: Any, weights: Weights, runs: Sequence[Any] = ()) -> tuple[Problem, Evidence]:
        from hughes_jax.corridor.evidence import evidence_of, with_doors_everywhere

        if isinstance(observation, Drill):
            return super().evidence(observation, weights)
        scenario = with_doors_everywhere(self) if any(problem.has_door for problem, _ in runs) else self
        lines = max(len(each.lines) for _, each in (*runs, (self, observation)))
        return scenario, evidence_of(observation, scenario, weights, lines)

    def predicted(self, solution: Any, term: str, where: Array) -> Array:
        from hughes_jax.corridor.evidence import PREDICTORS

        return PREDICTORS[term](solution, where) if term in PREDICTORS else super().predicted(solution, term, where)

    def fittable(self) -> dict[str, Any]:
        """Only the laws, since each run brings its own corridor and crowd."""
        return law_values(self)

    def usually_fitted(self) -> tuple[str, ...]:
        return ("speed.", *super().usually_fitted(), *(("cost.", "routing.queueing") if self.has_choice else ()))

    def views(self, result: Any, request: Request) -> View:
        from hughes_jax.corridor import views

        return views.of_run(result, request) if isinstance(result, Evacuation) else views.of_derivatives(result)

    def remarks(self) -> View:
        from hughes_jax.corridor import views

        return views.remarks(self)

    def inputs(self) -> list[Section]:
        left, right = (type(end).__name__.lower() for end in self.corridor.ends)
        return [inputs_section(self, named_values(self), f"The corridor's ends are {left} and {right}.")]

    def field_extent(self) -> np.ndarray:
        return np.asarray(self.corridor.extent)

    def exit_capacity(self, side: int, specific_capacity: Scalar) -> Scalar:
        """The most people a second who can leave by the left end, 0, or the right, 1: the door's or the corridor's."""
        return jnp.minimum(self.doors.capacity(self.corridor.ends[side]), specific_capacity * self.corridor.width)

    def queue_prices(self) -> Float[Array, "2"] | None:
        """What one person per m² adds to the cost of a metre towards each exit, if people count the wait.

        Over the way to an exit this sums to the metres that one could walk while the people ahead get out.
        """
        if self.routing is None or len(self.corridor.exits) == 1:
            return None
        capacity = self.speed.capacity()
        exits = jnp.stack([self.exit_capacity(side, capacity) for side in (0, 1)])
        return self.routing.queueing * self.speed.free_speed * self.corridor.width / exits

    def rules(self) -> Rules:
        yield from self._rules_of(corridor=Corridor, crowd=Crowd, speed=SpeedLaw, cost=CostLaw, doors=Doors)
        (left, right), edges = self.corridor.extent, self.crowd.edges
        slack = 1e-6 * (right - left)
        yield (
            (edges[0] >= left - slack) & (edges[-1] <= right + slack),
            "The crowd stands outside the corridor. Keep crowd.edges within corridor.extent.",
        )
        for end in self.corridor.ends:
            if isinstance(end, Door):
                yield end.width > 2 * self.doors.boundary_layer, "A door must be wider than twice doors.boundary_layer."
        if self.routing is not None:
            yield from self._rules_of(routing=Routing)
            for name in ("spread", "memory", "sight", "walls"):
                yield getattr(self.routing, name) is None, f"routing.{name} would be ignored in a corridor. Remove it."
        if self.arrivals is not None:
            yield from self.arrivals.rules()
            has_entrance = any(isinstance(end, Entrance) for end in self.corridor.ends)
            yield has_entrance, 'People arrive, but there is no way in. Make one end of the corridor an "entrance".'
