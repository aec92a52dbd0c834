"""The two smoothings that make a grid's derivatives converge where people turn round."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.numerics.autodiff import computed_once, with_transpose
from hughes_jax.numerics.flow import Cells

SIGHT = 6
"""The cost is taken of the density averaged over this many cells on each side, by binomial weights."""
TURN_CELLS = 5
"""The choice of exit is blended over this many cells on each side of the turning point."""
_KERNEL = [math.comb(2 * SIGHT, k) / 4**SIGHT for k in range(2 * SIGHT + 1)]


def blend(distance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A step from 0 at -1 to 1 at 1, with two continuous derivatives."""
    u = jnp.clip(distance, -1, 1)
    return 0.5 + u * (15 / 16 + u * u * (3 / 16 * u * u - 10 / 16))


def _blurred(values: Cells) -> Cells:
    padded = jnp.pad(values, SIGHT)
    return jnp.asarray(sum(weight * padded[k : k + values.size] for k, weight in enumerate(_KERNEL)))


def sight_weights(exists: Cells) -> Cells:
    """Near an end, the weights of the cells that exist add up to 1. `exists` is 1 for those and 0 for the rest."""
    return 1 / jnp.maximum(_blurred(exists), 1e-9)


def seen_density(density: Cells, weights: Cells) -> Cells:
    """The density as the cost sees it, given the `sight_weights`."""
    return computed_once(with_transpose(_blurred, _blurred)(density) * weights)
