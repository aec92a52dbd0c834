"""The turning point: where the costs of walking to the two exits balance."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.model.checked import Scalar
from hughes_jax.model.corridor import Corridor
from hughes_jax.model.scenario import Scenario


def balance_point(
    corridor: Corridor, edges: Float[Array, "layers edges"], excess: Float[Array, "layers cells"]
) -> Scalar:
    """The root of the cost balance, when a metre costs 1 plus each layer's `excess` between its `edges`.

    The cost from the left end is piecewise linear and increasing, so the root is explicit. Differentiating it gives
    what the implicit function theorem gives, with no iteration in between. With one exit, it is the other end.
    """
    if len(corridor.exits) == 1:
        return corridor.extent[1 - corridor.exits[0]]
    inside = jnp.clip(edges, corridor.extent[0], corridor.extent[1])
    accumulated = jnp.cumsum(jnp.pad(excess * jnp.diff(inside), ((0, 0), (1, 0))), axis=1)
    knots = jnp.sort(jnp.concatenate([corridor.extent, inside.ravel()]))
    cost = knots - corridor.extent[0] + jax.vmap(jnp.interp, (None, 0, 0))(knots, inside, accumulated).sum(axis=0)
    return jnp.interp(cost[-1] / 2, cost, knots)


def initial_turning_point(scenario: Scenario) -> Scalar:
    """The turning point of the crowd's own blocks at time 0, in metres."""
    corridor, crowd = scenario.corridor, scenario.crowd
    if len(corridor.exits) == 1:
        return corridor.extent[1 - corridor.exits[0]]
    knots = jnp.concatenate([corridor.extent[:1], crowd.edges, corridor.extent[1:]])
    cost = jnp.cumsum(jnp.pad(scenario.cost_per_metre(jnp.pad(crowd.density, 1)) * jnp.diff(knots), (1, 0)))
    return jnp.interp(cost[-1] / 2, cost, knots)
