"""Everything that defines one evacuation."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.errors import InputError
from hughes_jax.model.checked import Checked, Rules, Scalar, is_traced, on_device
from hughes_jax.model.corridor import Corridor, Door, Doors, Entrance
from hughes_jax.model.cost import CostLaw, InverseSpeed
from hughes_jax.model.crowd import Arrivals, Crowd
from hughes_jax.model.routing import Routing
from hughes_jax.model.speed import SpeedLaw, Weidmann


class Scenario(Checked):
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
        """How many people take part, arrivals included."""
        standing = self.corridor.width * (self.crowd.density * (self.crowd.edges[1:] - self.crowd.edges[:-1])).sum()
        return standing if self.arrivals is None else standing + self.arrivals.people[-1]

    def head_count(self) -> float:
        """`people` as a plain number. It compiles nothing, and is not for use under `jit`."""
        return float(jax.tree.map(np.asarray, self).people)

    def cost_per_metre(self, density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The cost law at `density`, in people per m²."""
        return self.cost(density, self.speed)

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

    def including(self, names: Iterable[str]) -> "Scenario":
        """The same scenario, with the default of any optional part that `names` mention."""
        if self.routing is not None or not any(name.startswith("routing.") for name in names):
            return self
        return eqx.tree_at(
            lambda s: s.routing, self, Routing(np.zeros((), self.corridor.extent.dtype)), is_leaf=lambda x: x is None
        )

    def as_arrays(self) -> "Scenario":
        """The same scenario with every number an array of one floating type, the widest among them."""
        leaves = jax.tree.leaves(self)
        dtype = jnp.result_type(float, *(leaf for leaf in leaves if eqx.is_inexact_array(leaf)))
        if all(isinstance(leaf, jax.Array) and leaf.dtype == dtype and not leaf.weak_type for leaf in leaves):
            return self

        def converted(leaf: Any) -> Any:
            if not eqx.is_array_like(leaf):
                return leaf
            return jnp.asarray(leaf, dtype) if is_traced(leaf) else on_device(np.asarray(leaf, dtype))

        return jax.tree.map(converted, self)

    def rules(self) -> Rules:
        kinds = {"corridor": Corridor, "crowd": Crowd, "speed": SpeedLaw, "cost": CostLaw, "doors": Doors}
        for name, kind in kinds.items():
            part = getattr(self, name)
            if not isinstance(part, kind):
                raise InputError(f"A scenario's {name} must be a {kind.__name__}, not {part!r}.")
            yield from part.rules()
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
            if not isinstance(self.routing, Routing):
                raise InputError(f"A scenario's routing must be a Routing, not {self.routing!r}.")
            yield from self.routing.rules()
            yield self.routing.spread is None, "routing.spread would be ignored: a corridor has no junction. Remove it."
        if self.arrivals is not None:
            yield from self.arrivals.rules()
            has_entrance = any(isinstance(end, Entrance) for end in self.corridor.ends)
            yield has_entrance, 'People arrive, but there is no way in. Make one end of the corridor an "entrance".'
