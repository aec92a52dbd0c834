"""When the last person is out of a building."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from hughes_jax.model.checked import Scalar
from hughes_jax.solvers.blending import blend
from hughes_jax.solvers.ending import Ladder, Rungs

LAST_PERSON, LAST_SHARE = 1 / 4, 1 / 256
"""A building is clear when this much of a person is left, or this share of its people if that is less."""
GRADUALLY = 3.0
"""The level is passed between this many times more and less, so a remnant on a detour comes to count by degrees."""
HANDFUL = 16


class Emptying(eqx.Module):
    """The people inside, and for how long there have been more than each level."""

    inside: Scalar
    """As of half a step ago. A sudden end is spread over a few steps."""
    above_last: Scalar
    passed: Rungs


class Ending(eqx.Module):
    """The end is when one level is passed. Unlike an extrapolation, that is never sooner because someone is later."""

    level: Scalar
    ladder: Ladder

    @classmethod
    def of(cls, people: Scalar) -> "Ending":
        """If `people` is infinite, a solve ends at once."""
        level = jnp.where(jnp.isfinite(people), jnp.minimum(LAST_SHARE * people, LAST_PERSON), people)
        return cls(jax.lax.stop_gradient(level), Ladder.down_to(level / 4))

    def start(self, people: Scalar) -> Emptying:
        return Emptying(people, jnp.zeros_like(people), jnp.zeros_like(self.ladder.levels))

    def advance(self, before: Emptying, remaining: Scalar, step: Scalar) -> Emptying:
        # A cube has no kink at 0, so the time at which a low level is passed does not depend on where the steps fall.
        inside = jnp.cbrt((before.inside**3 + 2 * remaining**3) / 3)
        above = blend(jnp.log(inside / self.level) * (1 / math.log(GRADUALLY)))
        return Emptying(
            inside, before.above_last + step * above, before.passed + step * self.ladder.share_above(inside)
        )

    def is_running(self, emptying: Emptying) -> Bool[Array, ""]:
        return self.ladder.is_running(emptying.inside)

    def time(self, end: Emptying, blur: Scalar) -> Scalar:
        """For a mere handful the level lies within the grid's own `blur`, so the end is extrapolated after all."""
        crowd = jnp.minimum(self.level / (LAST_SHARE * HANDFUL), 1)
        return crowd * end.above_last + (1 - crowd) * Ladder.time(end.passed, blur)
