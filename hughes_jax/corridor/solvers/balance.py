"""The turning point: where the costs of walking to the two exits balance."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.core.checked import Scalar
from hughes_jax.corridor.geometry import Corridor
from hughes_jax.corridor.model import Scenario


def _root(knots: Float[Array, " knots"], to_left: Float[Array, " knots"], to_right: Float[Array, " knots"]) -> Scalar:
    """Both costs are summed from the left end, and are linear between the knots, so the root is explicit.

    Differentiating it gives what the implicit function theorem gives, with no iteration in between.
    """
    return jnp.interp(to_right[-1], to_left + to_right, knots)


def _costs(
    cost: Float[Array, "*shape"], density: Float[Array, "*shape"] | None, prices: Float[Array, "2"] | None
) -> list[Float[Array, "*shape"]]:
    return [cost if prices is None or density is None else cost + prices[side] * density for side in (0, 1)]


def balance_point(
    corridor: Corridor,
    edges: Float[Array, "layers edges"],
    excess: Float[Array, "layers cells"],
    density: Float[Array, "layers cells"] | None = None,
    queue_prices: Float[Array, "2"] | None = None,
) -> Scalar:
    """The turning point, when a metre costs 1 plus each layer's `excess` between its `edges`, plus any queue.

    With one exit, it is the other end.
    """
    if len(corridor.exits) == 1:
        return corridor.extent[1 - corridor.exits[0]]
    inside = jnp.clip(edges, corridor.extent[0], corridor.extent[1])
    knots = jnp.sort(jnp.concatenate([corridor.extent, inside.ravel()]))

    def summed(excess: Float[Array, "layers cells"]) -> Float[Array, " knots"]:
        accumulated = jnp.cumsum(jnp.pad(excess * jnp.diff(inside), ((0, 0), (1, 0))), axis=1)
        return knots - corridor.extent[0] + jax.vmap(jnp.interp, (None, 0, 0))(knots, inside, accumulated).sum(axis=0)

    return _root(knots, *jax.vmap(summed)(jnp.stack(_costs(excess, density, queue_prices))))


def initial_turning_point(scenario: Scenario) -> Scalar:
    """The turning point of the crowd's own blocks at time 0, in metres."""
    corridor, crowd = scenario.corridor, scenario.crowd
    if len(corridor.exits) == 1:
        return corridor.extent[1 - corridor.exits[0]]
    knots, density = jnp.concatenate([corridor.extent[:1], crowd.edges, corridor.extent[1:]]), jnp.pad(crowd.density, 1)
    costs = jnp.stack(_costs(scenario.cost_per_metre(density), density, scenario.queue_prices()))
    return _root(knots, *jnp.cumsum(jnp.pad(costs * jnp.diff(knots)[None], ((0, 0), (1, 0))), axis=1))
