"""What a solve has found of rooms, doors and hazards."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.tracing.checked import Scalar

CLEAR = "clear."
OF_HAZARDS = {"margin": "s", "exposure": "person-seconds"}
UNKNOWN = "the slices do not cover all who are inside, or end before they have left. simulate says where"
NEVER = 1e6
"""The time of what does not happen."""


def _least(values: Array) -> Array:
    """NaN for a solve that failed. Over a large batch, XLA's own minimum may skip the NaNs."""
    return jnp.min(values, axis=-1) * jnp.where(jnp.any(jnp.isnan(values), axis=-1), jnp.nan, 1)


class Findings(eqx.Module):
    """Times are in seconds. A place is a cell of a floor, or a room or a passage of a building."""

    clear: Float[Array, " rooms"]
    waits: Float[Array, " doors"]
    last_start: Scalar
    required: Float[Array, " places"]
    lost: Float[Array, " places"]
    """When each becomes untenable, or `NEVER`."""
    known_until: Float[Array, " places"]
    """When the slices there end: `NEVER` if it needs none, and below 0 if it has none."""
    known_exposure: Scalar

    @property
    def is_unknown(self) -> Array:
        """Where someone still is when the slices no longer say."""
        return (self.known_until < self.lost) & (self.required > self.known_until.clip(0))

    @property
    def available(self) -> Float[Array, " places"]:
        """What is never lost counts as available until its slices end."""
        return jnp.where((self.known_until < 0) | self.is_unknown, self.lost, jnp.minimum(self.lost, self.known_until))

    @property
    def known_margin(self) -> Scalar:
        """Infinite if no place is ever lost."""
        return _least(jnp.where(self.available >= NEVER / 2, jnp.inf, self.available - self.required))

    @property
    def margin_at_most(self) -> Scalar:
        """Of the places that are known to be lost. Longer or wider slices could only lower it."""
        return _least(jnp.where(self.lost >= NEVER / 2, jnp.inf, self.lost - self.required))

    @property
    def longest_wait(self) -> Scalar:
        return -_least(-self.waits)

    def maps(self) -> dict[str, np.ndarray]:
        """Both are infinite where there is no hazard, and NaN where they are unknown."""
        lost, until, required = map(np.asarray, (self.lost, self.known_until, self.required))
        available = np.where((until < 0) & (lost >= NEVER), np.nan, np.where(until < 0, lost, np.minimum(lost, until)))
        available = np.where(available >= NEVER, np.inf, available)
        is_unknown = (until < lost) & (required > until) & (lost >= required)
        return {"available": available, "margin": np.where(is_unknown, np.nan, available - required)}

    def of_hazards(self, name: str) -> Scalar:
        """What is unknown is never safe, so there is then no figure."""
        is_open = jnp.any(self.is_unknown, axis=-1)
        return (self.known_margin if name == "margin" else self.known_exposure) * jnp.where(is_open, jnp.nan, 1)
