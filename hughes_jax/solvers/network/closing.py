"""Ways that close during a run, and the people whom that cuts off."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.model.building import Building
from hughes_jax.model.checked import Scalar
from hughes_jax.model.closures import Shut
from hughes_jax.solvers.cells import Cells
from hughes_jax.solvers.network.links import TracedLink

ByEnd = Float[Array, "2 arcs"]
"""For entering each arc, and for leaving it."""
CLOSING_SECONDS = 2.0
"""A way closes over this long, centred on its time. In one step the derivative by that time would be lost."""
FIRST_COST, GROWTH_SECONDS, LAST_COST = 30.0, 0.25, 1e5
"""The metres that it costs so long after its time; the seconds in which they grow e-fold; and where they stop.

So people turn away only once it has closed, and it is the closing alone that decides how many still pass.
"""


class Closing(eqx.Module):
    times: Float[Array, " closures"]
    barred: Float[Array, "closures 2 arcs"]
    """1 where a closure bars entering an arc, or leaving it."""
    is_lost: Bool[Array, " cells"]
    """Where there is no way out once all have closed."""
    is_lost_inflow: Bool[Array, " inflows"]

    @classmethod
    def of(cls, building: Building, lanes: TracedLink) -> "Closing":
        plan, arcs = building.plan, np.arange(len(building.plan.routes.hops))
        shut = [Shut.named(plan, names).barred_arcs(plan) for _, names in building.closures]
        barred = np.array([[np.isin(arcs, list(own)) for own in pair] for pair in shut], building.dtype)
        cut_off = Shut.named(plan, [name for _, names in building.closures for name in names]).cut_off_rows(plan)
        is_lost = np.isin(np.arange(len(plan.routes.onward)), cut_off)
        lost_lanes = is_lost[: arcs.size].reshape(-1, 2).all(axis=1).astype(building.dtype)
        times = jnp.stack([building.extras[f"closures.{name}.at"] for name, _ in building.closures])
        return cls(times, jnp.asarray(barred), lanes.take(lost_lanes) > 0, jnp.asarray(is_lost[arcs.size :]))

    def _span(self) -> Float[Array, " closures"]:
        """One that closes at once has no time to do so."""
        return jnp.clip(2 * self.times, 1e-6, CLOSING_SECONDS)

    def openness(self, clock: Scalar, step: Scalar) -> ByEnd:
        """The share of the usual flow that passes in the step from `clock`."""
        share = (clock + step / 2 - self.times) / jnp.maximum(self._span(), step) + 0.5
        closed = jnp.where(share < 0, 0, jnp.where(share >= 1, 1, share))
        return 1 - jnp.max(self.barred * closed[:, None, None], axis=0)

    def costs(self, clock: Scalar) -> ByEnd:
        """The metres that are added to a route by using each."""
        growth = ((clock - self.times + 1e-5) / self._span() - 1) * (CLOSING_SECONDS / GROWTH_SECONDS)
        cost = FIRST_COST * jnp.exp(jnp.clip(growth, -40, np.log(LAST_COST / FIRST_COST)))
        return jnp.sum(self.barred * cost[:, None, None], axis=0)

    def has_begun(self, clock: Scalar) -> Bool[Array, ""]:
        return clock >= jnp.min(self.times)

    def lost(self, clock: Scalar, people: Cells, outside: Float[Array, " inflows"]) -> tuple[Cells, Array]:
        """Those of the `people` in each cell, and of those still `outside`, who can no longer get out."""
        is_over = clock > jnp.max(self.times) + CLOSING_SECONDS
        return jnp.where(is_over & self.is_lost, people, 0), jnp.where(is_over & self.is_lost_inflow, outside, 0)
