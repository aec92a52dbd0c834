"""Who has yet to start moving."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float, Int

from hughes_jax.model.building import Building
from hughes_jax.model.checked import Scalar

Groups = Float[Array, " delays"]
UNBOUNDED = ("lognormal", "weibull", "gamma")
CUT_STEPS = 8
"""Where such a law is cut, the rest of its group start over this many steps, so that the cut leaves no jump."""
LOG_SECONDS, HALVINGS = 16.0, 40
"""The logarithm of the cut's time is sought this far on each side of 0, by bisection."""
START_STEPS = 16
"""A group with a fixed delay speeds up over this many steps, centred on the delay.

Within one step, the wave that it sends ahead would start from a point, and its derivative by the delay would depend on
where in the step that point falls.
"""


def _ramp(share: Groups) -> Groups:
    return jnp.where(share < 0, 0, jnp.where(share >= 1, 1, share))


def _survival(law: str, time: Scalar | Groups, first: Groups, second: Groups) -> Groups:
    if law == "lognormal":
        return special.erfc(jnp.log(time / first) / (2**0.5 * second)) / 2
    if law == "weibull":
        return jnp.exp(-jnp.exp(jnp.minimum(second * jnp.log(time / first), 5)))
    return special.gammaincc(second, time / first)


def _by_law(building: Building) -> Iterator[tuple[str, np.ndarray, Groups, Groups]]:
    """Each law, which groups have it, and their two parameters. Other groups get harmless ones."""
    laws, values = [law for _, law in building.plan.delayed], building.delays
    for law in dict.fromkeys(laws):
        own = np.array(laws) == law
        yield law, own, jnp.where(own, values[:, 0], 1), jnp.where(own, values[:, 1], 1)


def _time_when(law: str, share: Groups, first: Groups, second: Groups) -> Groups:
    """When `share` of each group still waits. A Newton step from the root gives it its derivative."""
    held_share, *held = jax.lax.stop_gradient((share, first, second))

    def left_at(log_time: Groups) -> Groups:
        return _survival(law, jnp.exp(log_time), *held)

    def halve(k: Int[Array, ""], root: Groups) -> Groups:
        return root + jnp.where(left_at(root) > held_share, LOG_SECONDS, -LOG_SECONDS) * 0.5**k

    root = jax.lax.fori_loop(1, HALVINGS, halve, jnp.zeros_like(held_share))
    slope = jnp.minimum(jax.jvp(left_at, (root,), (jnp.ones_like(root),))[1], -1e-3 * held_share)
    miss = _survival(law, jnp.exp(root), first, second) - share
    return jnp.exp(root - (miss - jax.lax.stop_gradient(miss)) / slope)


def last_starts(building: Building) -> Groups:
    """A law with no upper bound has no last person, so it is cut at this time: half a person still waits."""
    people = building.standing[np.array([place for place, _ in building.plan.delayed], int)]
    times = jnp.zeros_like(people)
    for law, own, first, second in _by_law(building):
        if law in UNBOUNDED:
            times = jnp.where(own, _time_when(law, 0.5 / jnp.maximum(people, 1), first, second), times)
    return times


def waiting(building: Building, cuts: Groups, clock: Scalar, step: Scalar) -> Groups:
    """The share of each group that waits during the step from `clock`. `cuts` are the `last_starts`."""

    def until(time: Groups, most_steps: int) -> Groups:
        steps = jnp.clip(jnp.floor(2 * time / step), 1, most_steps)
        return _ramp(((time - clock) / step - 0.5) / steps + 0.5)

    share, middle = jnp.zeros_like(cuts), clock + step / 2
    for law, own, first, second in _by_law(building):
        if law in UNBOUNDED:
            found = _survival(law, middle, first, second) * until(cuts, CUT_STEPS)
        elif law == "uniform":
            found = _ramp(((first + second) / 2 - middle) / jnp.maximum(second - first, step) + 0.5)
        else:
            found = until(first, START_STEPS)
        share = jnp.where(own, found, share)
    return share
