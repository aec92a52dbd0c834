"""When the last person leaves a grid. It never quite empties, and its last few people are the least accurate."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hughes_jax.model.checked import Scalar

RESIDUE = 1e-4
"""An evacuation is over when about this share of the people is left."""
BLEND = 0.9
"""A level is passed gradually, from this share above it to this share below."""


class Ending(eqx.Module):
    """Three levels of people still inside: twice a `few`, a few, and a residue. Their times give the end."""

    levels: Float[Array, "3"]

    @classmethod
    def of(cls, few: Scalar, residue: Scalar) -> "Ending":
        """A `few` must take several steps to leave, so that the time does not depend on where the steps fall."""
        return cls(jax.lax.stop_gradient(jnp.stack([2 * few, few, jnp.minimum(residue, few / 4)])))

    def is_running(self, remaining: Scalar) -> Bool[Array, ""]:
        """Whether any level has yet to be passed."""
        return remaining > (1 - BLEND) * self.levels[2]

    def share_above(self, remaining: Scalar) -> Float[Array, "3"]:
        """1 well above each level and 0 well below. Its integral over time is when the level is passed."""
        rise = jnp.clip(0.5 + (remaining / self.levels - 1) * (0.5 / BLEND), 0, 1)
        return rise * rise * (3 - 2 * rise)

    @staticmethod
    def time(passed: Float[Array, "3"], blur: Scalar) -> Scalar:
        """The end, on a straight line through the times at which the first two levels were `passed`.

        That line misses stragglers, so it is kept within the grid's own `blur` of the residue's time. The residue of a
        crowd leaves within a step or two, which makes its derivative rough, so that of the few stands in for it.
        """
        early, late, last = passed
        line = 2 * late - early
        smooth = jnp.where(line < last - blur, last, late)
        return smooth * jax.lax.stop_gradient(jnp.clip(line, last - blur, last) / jnp.where(smooth > 0, smooth, 1))
