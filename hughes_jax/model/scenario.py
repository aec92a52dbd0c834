"""Everything that defines one evacuation."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.errors import InputError
from hughes_jax.model.checked import Checked, Rules, is_traced, on_device
from hughes_jax.model.corridor import Corridor, Door, Doors, Entrance
from hughes_jax.model.cost import CostLaw, InverseSpeed
from hughes_jax.model.crowd import Arrivals, Crowd
from hughes_jax.model.speed import SpeedLaw, Weidmann


class Scenario(Checked):
    """A corridor, the people in it, and the laws by which they walk and choose an exit."""

    corridor: Corridor
    crowd: Crowd
    speed: SpeedLaw = eqx.field(default_factory=Weidmann)
    cost: CostLaw = eqx.field(default_factory=InverseSpeed)
    doors: Doors = eqx.field(default_factory=Doors)
    arrivals: Arrivals | None = None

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
        if self.arrivals is not None:
            yield from self.arrivals.rules()
            has_entrance = any(isinstance(end, Entrance) for end in self.corridor.ends)
            yield has_entrance, 'People arrive, but there is no way in. Make one end of the corridor an "entrance".'
