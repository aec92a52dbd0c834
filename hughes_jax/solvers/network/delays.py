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


def _still_waiting(building: Building, log_time: Scalar) -> Scalar:
    """How many people wait under laws with no upper bound, as a multiple of half a person, or of half of them."""
    people = building.standing[np.array([place for place, _ in building.plan.delayed], int)]
    people = jnp.where(np.isin([law for _, law in building.plan.delayed], UNBOUNDED), people + 1e-12, 0)
    laws = [each for each in _by_law(building) if each[0] in UNBOUNDED]
    left = sum(jnp.where(own, _survival(law, jnp.exp(log_time), *values), 0) for law, own, *values in laws)
    return 2 * jnp.sum(people * left) / jnp.minimum(jnp.sum(people), 1)


def last_starts(building: Building) -> Groups:
    """A law with no upper bound has no last person, so all are cut when half a person of the building still waits.

    A cut for each group by itself would lose the late starters of a crowd that is spread over many small rooms.
    """
    is_cut, held = np.isin([law for _, law in building.plan.delayed], UNBOUNDED), jax.lax.stop_gradient(building)
    if not is_cut.any():
        return jnp.zeros(is_cut.size, building.dtype)

    def halve(k: Int[Array, ""], root: Scalar) -> Scalar:
        return root + jnp.where(_still_waiting(held, root) > 1, LOG_SECONDS, -LOG_SECONDS) * 0.5**k

    root = jax.lax.fori_loop(1, HALVINGS, halve, jnp.zeros((), building.dtype))
    # A Newton step from the root gives it its derivative.
    slope = jnp.minimum(jax.jvp(lambda root: _still_waiting(held, root), (root,), (jnp.ones_like(root),))[1], -1e-3)
    miss = _still_waiting(building, root)
    return jnp.where(is_cut, jnp.exp(root - (miss - jax.lax.stop_gradient(miss)) / slope), 0)


def latest_start(building: Building, cuts: Groups) -> Scalar:
    """When the last person starts or arrives. `cuts` are the `last_starts`."""
    is_cut = np.isin([law for _, law in building.plan.delayed], UNBOUNDED)
    starts = jnp.where(is_cut, cuts, jnp.max(building.delays, axis=1))
    return jnp.max(jnp.concatenate([starts, *(inflow.times[-1:] for inflow in building.arrivals)]), initial=0.0)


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
