"""Who has yet to start moving."""

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float

from hughes_jax.model.checked import Scalar

Groups = Float[Array, " delays"]
LAST_RUSH = 4.0
"""The last of a group start this many times as fast as their law says, so that the cut leaves no jump."""
START_STEPS = 16
"""A group with a fixed delay speeds up over this many steps, centred on the delay.

Within one step, the wave that it sends ahead would start from a point, and its derivative by the delay would depend on
where in the step that point falls.
"""


def _ramp(share: Groups) -> Groups:
    return jnp.where(share < 0, 0, jnp.where(share >= 1, 1, share))


def _survival(law: str, time: Scalar, first: Groups, second: Groups) -> Groups:
    if law == "lognormal":
        return special.erfc(jnp.log(time / first) / (2**0.5 * second)) / 2
    if law == "weibull":
        return jnp.exp(-jnp.exp(jnp.minimum(second * jnp.log(time / first), 5)))
    return special.gammaincc(second, time / first)


def waiting(
    laws: tuple[str, ...], values: Float[Array, "delays 2"], people: Groups, clock: Scalar, step: Scalar
) -> Groups:
    """The share of each group that waits during the step from `clock`.

    A law with no upper bound has no last person, so it is cut where half a person of the group remains.
    """
    share, middle = jnp.zeros_like(people), clock + step / 2
    for law in dict.fromkeys(laws):
        own = np.array(laws) == law
        first, second = (jnp.where(own, column, 1) for column in values.T)
        if law == "fixed":
            steps = jnp.clip(jnp.floor(2 * first / step), 1, START_STEPS)
            found = _ramp(((first - clock) / step - 0.5) / steps + 0.5)
        elif law == "uniform":
            found = _ramp(((first + second) / 2 - middle) / jnp.maximum(second - first, step) + 0.5)
        else:
            survival = _survival(law, middle, first, second)
            found = _ramp(jnp.minimum(survival, LAST_RUSH * (survival - 0.5 / jnp.maximum(people, 1))))
        share = jnp.where(own, found, share)
    return share
