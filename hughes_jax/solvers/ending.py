"""When the last person leaves a grid. It never quite empties, and its last few people are the least accurate."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.model.checked import Scalar

RESIDUE = 1e-4
"""An evacuation is over when about this share of the people is left."""
RUNGS = 14
BLEND = 0.9
"""A rung is passed gradually, from this share above it to this share below."""
Rungs = Float[Array, "*streams rungs"]


class Ladder(eqx.Module):
    """Numbers of people still inside, each half the one before. The times at which they are passed give the end."""

    levels: Float[Array, " rungs"]

    @classmethod
    def down_to(cls, residue: Scalar) -> "Ladder":
        """Fewer people than `residue` do not count. If it is infinite, a solve ends at once."""
        return cls(jax.lax.stop_gradient(residue) * 2.0 ** np.arange(RUNGS - 1, -1, -1, dtype=residue.dtype))

    def is_running(self, remaining: Scalar) -> Bool[Array, ""]:
        """Whether any rung has yet to be passed."""
        return remaining > (1 - BLEND) * self.levels[-1]

    def share_above(self, remaining: Float[Array, "*streams"]) -> Rungs:
        """1 well above each rung and 0 well below. Its integral over time is when the rung is passed."""
        levels = self.levels.reshape(*[1] * remaining.ndim, -1)
        rise = jnp.clip(0.5 + (remaining[..., None] / levels - 1) * (0.5 / BLEND), 0, 1)
        return rise * rise * (3 - 2 * rise)

    @staticmethod
    def time(passed: Float[Array, " rungs"], blur: Scalar) -> Scalar:
        """One `blur` after the last time at which halving the people inside had taken that long.

        That is exact for a steady flow, be it a crowd or a trickle, and leaves out the quick decay that is only the
        grid's own. The blur spans several steps, so the time does not depend on where they fall.
        """
        halving = jnp.diff(passed)
        rung = jnp.max(jnp.where(halving >= blur, np.arange(halving.size), -1))
        below = jnp.minimum(rung + 1, halving.size - 1)
        slow, quick = halving[rung], halving[below]
        is_between = (rung >= 0) & (below > rung)
        share = jnp.where(is_between, (slow - blur) / jnp.where(is_between, slow - quick, 1), 0)
        return passed[rung + 1] + share * quick + jnp.where(rung >= 0, blur, 0)
