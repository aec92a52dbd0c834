"""When the last person leaves a grid. It never quite empties, and its last few people are the least accurate."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.core.checked import Scalar
from hughes_jax.numerics.blending import blend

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
