"""What a solver keeps count of for `Findings`: exposure, the last person of each room, and the wait at each door."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.core.findings import NEVER, Findings
from hughes_jax.numerics.autodiff import computed_once
from hughes_jax.numerics.ending import last_level
from hughes_jax.numerics.flow import Cells
from hughes_jax.tracing.checked import Scalar
from hughes_jax.tracing.kernels import at_least, at_most, within

Places = Float[Array, " places"]
ByHazard = Float[Array | np.ndarray, " hazards"]
Maps = Float[Array | np.ndarray, "hazards places"]
Rooms = Float[Array, " rooms"]
Doors = Float[Array, " doors"]
LAG = 6
"""With fewer steps, a derivative would depend on where in its step the last person falls."""
ALIKE, BLUR = 0.02, 0.5
"""Waits within this share, or so many seconds, count as one. Otherwise a mere trace, or rounding, would decide."""
FLOWING, JAMMED = 0.95, 0.85
"""A queue reaches back through a door where the place beyond takes this share of its greatest inflow, or less."""
SHUNNING = 2.0
"""In a building, people come to avoid a place over so many seconds after it is lost."""
NOTICING = 1.0
"""On a floor, they notice what is lost at a hazard's own time, and again after each so many seconds."""


class Extents(eqx.Module):
    """Where each hazard lies."""

    covered: Maps
    """The share of each place."""
    lost: Maps
    """The seconds after the hazard's own time at which a place is lost, or `NEVER`."""
    known_until: Maps
    """As in `Findings`, on the same clock."""
    stands_in: Bool[Array | np.ndarray, "hazards hazards"]
    """Whether the slices of the second may fill a gap in those of the first."""

    @classmethod
    def stated(cls, covered: np.ndarray) -> "Extents":
        """Of hazards that hold from their time on."""
        lost, none = np.where(covered > 0, 0, NEVER).astype(covered.dtype), np.zeros((len(covered),) * 2, bool)
        return cls(covered, lost, np.full_like(covered, NEVER), none)


class Dangers(eqx.Module):
    times: ByHazard
    avoid: ByHazard
    is_on: ByHazard
    extents: Extents
    are_avoided: bool = eqx.field(static=True, default=False)
    """Whether a floor's program turns people round, which takes long to compile."""

    def _on_the_clock(self, maps: Maps) -> Maps:
        return jnp.where((self.is_on[:, None] > 0) & (maps < NEVER), maps + self.times[:, None], NEVER)

    def untenable(self, clock: Scalar, step: Scalar) -> Places:
        """The share of each place, on average over the step that ends at `clock`."""
        shares = self.extents.covered * within((clock - self._on_the_clock(self.extents.lost)) / step, 0, 1)
        return jnp.max(shares, axis=0, initial=0.0)

    def costs(self, clock: Scalar) -> Places:
        """How many metres more a metre of each place counts for. What is lost early is avoided sooner."""
        lost, instant = self._on_the_clock(self.extents.lost), 1e-3
        shares = within((clock - lost + 2 * instant) / (jnp.minimum(lost, SHUNNING) + instant), 0, 1)
        return jnp.sum(self.avoid[:, None] * self.extents.covered * shares, axis=0)

    def _last_look(self, clock: Scalar) -> ByHazard:
        """On each hazard's own clock."""
        return jax.lax.stop_gradient(jnp.floor((clock - self.times) / NOTICING) * NOTICING)

    def _noticed(self, clock: Scalar) -> Maps:
        looks = self._last_look(clock)[:, None]
        return (self.avoid * self.is_on)[:, None] * self.extents.covered * (jnp.maximum(self.extents.lost, 0) <= looks)

    def noticed_costs(self, clock: Scalar) -> Places:
        """As `costs`, but they rise in jumps."""
        return jnp.sum(self._noticed(clock), axis=0)

    def noticed_between(self, start: Scalar, end: Scalar) -> tuple[Bool[Array, ""], Scalar]:
        """Whether they jump, and how many seconds before the `end`."""
        jumps = jnp.any(self._noticed(end) > self._noticed(start), axis=1)
        seconds = jnp.sum(jumps * (end - self.times - self._last_look(end))) / jnp.maximum(jnp.sum(jumps), 1)
        return jnp.any(jumps), seconds

    def times_of_places(self) -> tuple[Places, Places]:
        """When each is lost, and until when that is known. Slices need not cover what others of their kind do."""
        is_bare = (self.is_on[:, None] > 0) & (self.extents.known_until < 0)
        ends = jnp.where(is_bare, NEVER, self._on_the_clock(self.extents.known_until))
        lost, end = (jnp.min(each, axis=0, initial=NEVER) for each in (self._on_the_clock(self.extents.lost), ends))
        has_others = jnp.any(self.extents.stands_in[:, :, None] & (ends < NEVER)[None], axis=1)
        return lost, jnp.where(jnp.any(is_bare & ~has_others, axis=0), -1, end)


class Latest(eqx.Module):
    """A mean over all who have passed, in which each counts e times less for every few people who follow.

    So it is that of the last few, whether they pour out or trickle, and it has a derivative.
    """

    mean: Float[Array, " rows"]
    rate: Float[Array, " rows"]
    """The people a step, of late."""

    def after(
        self, people: Float[Array, " rows"], seconds: Float[Array, " rows"], level: Scalar, step: Scalar
    ) -> "Latest":
        """Some `people` pass, with a value of so many `seconds`. The few are `level`, and those of `LAG` steps."""
        rate = self.rate + (people - self.rate) / LAG
        few = level + LAG * rate
        gap = seconds + LAG * step * (1 - level / few) - self.mean  # in a steady flow, the mean lags by those steps
        # Otherwise a crowd would keep some weight against one sleeper, which is much after a long gap.
        haste = at_least(gap / (2 * LAG * step) - 1, 0.0) * at_most(rate / (level * step), 1.0) ** 2
        return Latest(self.mean - jnp.expm1(-people * (1 / few + 4 * haste / level)) * gap, rate)


def jammed(supply: Array) -> Array:
    """From 0 to 1. Whoever comes into a jam is still in the same queue, and keeps the seconds lost so far."""
    return within((FLOWING - supply) / (FLOWING - JAMMED), 0, 1)


class Waited(NamedTuple):
    """Sums over some people of the seconds that each has lost in their queue, and of their squares and cubes.

    People mix in a cell, and a mean alone would hide those who have waited long behind newcomers.
    """

    seconds: Array
    squares: Array
    cubes: Array

    @classmethod
    def outside(cls, came: Float[Array, " entrances"], clock: Scalar) -> "Waited":
        """Of one who enters at `clock` by each entrance, and `came` there earlier."""
        seconds = at_least(clock - came, 0.0)
        return cls(seconds, seconds**2, seconds**3)

    def each(self, function: Callable[..., Array], *others: "Waited") -> "Waited":
        return Waited(*map(function, self, *others))

    def scaled(self, share: Array) -> "Waited":
        """With this share of everyone's seconds."""
        return Waited(self.seconds * share, self.squares * share**2, self.cubes * share**3)

    def later(self, people: Cells, moved: Cells, free: Cells, step: Scalar) -> "Waited":
        """After a step in which so many have `moved` on, of the `free` who would have, walking alone."""
        lost = computed_once(step * within((free - moved) / at_least(free, 1e-12), 0, 1))
        return Waited(
            self.seconds + lost * people,
            self.squares + lost * (2 * self.seconds + lost * people),
            self.cubes + lost * (3 * self.squares + lost * (3 * self.seconds + lost * people)),
        )

    def longest(self, people: Array) -> Array:
        """The longer of the two waits that give these sums. It is exact for two crowds, and never beyond the truth."""
        mean, squares, cubes = self.each(lambda total: total / at_least(people, 1e-12))
        variance = at_least(squares - mean**2, 0.0)
        lean = (cubes - mean * (3 * variance + mean**2)) / (2 * (variance + (ALIKE * mean) ** 2 + BLUR**2))
        return mean + lean + jnp.sqrt(variance + lean**2 + BLUR**2) - BLUR


def with_entrances(
    passed: tuple[Array, Waited], entered: Float[Array, " entrances"], outside: Waited
) -> tuple[Array, Waited]:
    """Those who have `entered` by each entrance with the waits `outside`, then those who `passed` each door."""
    people, waits = passed
    sums = waits.each(lambda own, mean: jnp.concatenate([entered * mean, own]), outside)
    return jnp.concatenate([entered, people]), sums


class Tally(eqx.Module):
    exposure: Scalar
    clear: Latest
    waited: Waited
    """By cell."""
    wait: Latest
    longest_wait: Doors
    """For each entrance of arrivals, and then each door."""

    @classmethod
    def start(cls, cells: Cells, rooms: int, doors: int) -> "Tally":
        zero, by_room, by_door = (jnp.zeros(shape, cells.dtype) for shape in ((), rooms, doors))
        waited = Waited(*[0 * cells] * 3)
        return cls(zero, Latest(by_room, by_room), waited, Latest(by_door, by_door), by_door)

    def after(
        self,
        people: Scalar,
        clock: Scalar,
        step: Scalar,
        exposure: Scalar,
        left: Rooms,
        passed: tuple[Doors, Waited],
        waited: Waited,
    ) -> "Tally":
        """A step in which some have `left` each room, and some have `passed` each door, with their waits."""
        level = jax.lax.stop_gradient(0.4 * last_level(people))
        clear = self.clear.after(left, jnp.full_like(left, clock - step / 2), level, step)
        wait = self.wait.after(passed[0], passed[1].longest(passed[0]), level, step)
        return Tally(self.exposure + exposure, clear, waited, wait, jnp.maximum(self.longest_wait, wait.mean))

    def findings(self, dangers: Dangers, end: Scalar, last_start: Scalar) -> Findings:
        """For places that are whole rooms."""
        clear = self.clear.mean + jax.lax.stop_gradient(jnp.minimum(end - self.clear.mean, 0))
        found = clear, self.longest_wait, jnp.minimum(last_start, end), clear
        return Findings(*found, *dangers.times_of_places(), self.exposure)
