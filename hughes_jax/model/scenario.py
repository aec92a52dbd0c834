"""Everything that defines one evacuation."""

import re
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.model.checked import Rules, Scalar
from hughes_jax.model.corridor import Corridor, Door, Doors, Entrance
from hughes_jax.model.cost import CostLaw, InverseSpeed
from hughes_jax.model.crowd import Arrivals, Crowd
from hughes_jax.model.problem import Problem, Slot
from hughes_jax.model.routing import Routing
from hughes_jax.model.speed import SpeedLaw, Weidmann


class Scenario(Problem):
    """A corridor, the people in it, and the laws by which they walk and choose an exit."""

    corridor: Corridor
    crowd: Crowd
    speed: SpeedLaw = eqx.field(default_factory=Weidmann)
    cost: CostLaw = eqx.field(default_factory=InverseSpeed)
    doors: Doors = eqx.field(default_factory=Doors)
    arrivals: Arrivals | None = None
    routing: Routing | None = None
    """Without it, people do not count the wait in a queue: that is Hughes' model."""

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

    def slots(self, paths: Iterable[str]) -> dict[str, Slot]:
        return {re.sub(r"^(corridor\.(left|right))\.width$", r"\1", path): (path, None) for path in paths}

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
            yield self.routing.spread is None, "routing.spread would be ignored: a corridor has no junction. Remove it."
        if self.arrivals is not None:
            yield from self.arrivals.rules()
            has_entrance = any(isinstance(end, Entrance) for end in self.corridor.ends)
            yield has_entrance, 'People arrive, but there is no way in. Make one end of the corridor an "entrance".'
