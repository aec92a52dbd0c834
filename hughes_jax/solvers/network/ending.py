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
MEAN_LEVEL = 1.09
"""So a steady flow ends when this many times the level are left."""
RUSH_STEPS = 0.5
"""While a crowd pours out, the level is at least the people who leave in this many steps.

Smoothing a sudden end takes the longer the further it has to fall, so wide exits would otherwise seem slow.
"""
HANDFUL = 16


class Emptying(eqx.Module):
    """The people inside, and for how many steps there have been more than each level."""

    inside: Scalar
    """As of half a step ago. A sudden end is spread over a few steps."""
    in_levels: Scalar
    """The same, as a multiple of the level."""
    above_last: Scalar
    passed: Rungs


def last_level(people: Scalar | float) -> Scalar:
    """How many of `people` may be left when they count as out."""
    return jnp.minimum(LAST_SHARE * people, LAST_PERSON)


def _smoothed(before: Scalar, now: Scalar) -> Scalar:
    """A cube has no kink at 0, so the time at which a low level is passed does not depend on where the steps fall."""
    return jnp.cbrt((before**3 + 2 * now**3) / 3)


class Ending(eqx.Module):
    """The end is when one level is passed. An extrapolation could come much sooner because someone is later."""

    level: Scalar
    ladder: Ladder
    rest: Scalar
    """The seconds that those below the level may still take."""

    @classmethod
    def of(cls, people: Scalar, narrowest: Scalar) -> "Ending":
        """`narrowest` is the least flow of any way in use. If `people` is infinite, a solve ends at once."""
        level = jnp.where(jnp.isfinite(people), last_level(people), people)
        level, rest = jax.lax.stop_gradient((level, MEAN_LEVEL * level / narrowest))
        return cls(level, Ladder.down_to(level / 4), rest)

    def start(self, people: Scalar) -> Emptying:
        zero = jnp.zeros_like(people)
        return Emptying(people, zero + GRADUALLY, zero, jnp.zeros_like(self.ladder.levels))

    def advance(self, before: Emptying, remaining: Scalar, gone: Scalar) -> Emptying:
        """After a step in which `gone` people left."""
        inside = _smoothed(before.inside, remaining)
        in_levels = _smoothed(before.in_levels, remaining * jax.lax.rsqrt(self.level**2 + (RUSH_STEPS * gone) ** 2))
        above = blend(jnp.log(in_levels) * (1 / math.log(GRADUALLY)))
        passed = before.passed + self.ladder.share_above(inside)
        return Emptying(inside, in_levels, before.above_last + above, passed)

    def is_running(self, emptying: Emptying) -> Bool[Array, ""]:
        return self.ladder.is_running(emptying.inside)

    def time(self, end: Emptying, blur: Scalar, step: Scalar) -> Scalar:
        """For a mere handful the level lies within the grid's `blur`, in steps, so the end is extrapolated."""
        crowd = jnp.minimum(self.level / (LAST_SHARE * HANDFUL), 1)
        return crowd * (end.above_last * step + self.rest) + (1 - crowd) * Ladder.time(end.passed, blur) * step
