"""What buildings and floors have in common: an alarm, hazards, and figures of their rooms and doors."""

import abc
import dataclasses
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from jaxtyping import Array, Float

from hughes_jax.core.findings import CLEAR, OF_HAZARDS, Findings
from hughes_jax.core.hazards import Alarm, Watch
from hughes_jax.core.leaves import Parameter
from hughes_jax.core.patterns import matching
from hughes_jax.core.smoke import Smoke
from hughes_jax.core.solution import Evacuation
from hughes_jax.errors import InputError, suggestion
from hughes_jax.numerics.solving import simulate
from hughes_jax.problem import Problem
from hughes_jax.ranking.derivatives import require_untraced
from hughes_jax.tracing.checked import Fixed, Rules, as_float

if TYPE_CHECKING:  # pyright would take them for the first arguments of every subclass
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar

Same = TypeVar("Same", bound="Watched")
SOME_TIME = 0.05
"""A room or a door with fewer seconds than this was not used."""


class Watched(Problem):
    alarm: AbstractVar[Alarm | None]
    watch: AbstractVar[Watch | None]

    @property
    @abc.abstractmethod
    def room_names(self) -> tuple[str, ...]:
        """Of each row of the findings' `clear`."""

    @property
    @abc.abstractmethod
    def wait_names(self) -> tuple[str, ...]:
        """Of each row of their `waits`. A name may come twice."""

    @property
    @abc.abstractmethod
    def delay_laws(self) -> dict[str, str]:
        """By the dotted name of each part that has a delay."""

    @property
    @abc.abstractmethod
    def part_words(self) -> dict[str, str]:
        """By a part's dotted name, what its numbers leave unsaid, such as what a closure shuts."""

    @abc.abstractmethod
    def slips(self) -> list[str]:
        """A sentence for each thing that is allowed but seldom meant."""

    def trapped_without(self, names: Sequence[str]) -> dict[str, float]:
        """The people who would have no way out with these shut, by place."""
        raise NotImplementedError

    def main_losses(self) -> list[tuple[str, list[str]]]:
        """The rows of `losses` from the start: each in words, and what it shuts."""
        raise NotImplementedError

    def sharing(self, shuts: Sequence[Sequence[str]], grid: Any) -> list[Any]:
        """For each list of names, a method that solves it with those shut. They share their programs, in a trace."""
        raise NotImplementedError

    def whole_widths(self) -> dict[str, str]:
        """For each whole stair, by its name, a pattern for the widths of its flights."""
        return {}

    @property
    def part_names(self) -> tuple[str, ...]:
        """Of any parts besides its rooms and doors."""
        return ()

    def method_for_all(self, cases: Sequence[Any], grid: Any) -> Any:
        """The grid, made so that `simulate` compiles as seldom as can be for these `cases` of it."""
        return grid

    @property
    def hazard_names(self) -> list[str]:
        return self.watch.names if self.watch else []

    @property
    def hazards_that_hold(self) -> list[str]:
        is_on = np.asarray(self.watch.is_on) if self.watch else ()
        return [name for name, holds in zip(self.hazard_names, is_on, strict=True) if holds]

    @property
    def _smoke_that_holds(self) -> list[Smoke]:
        threats = zip(self.watch.threats, np.asarray(self.watch.is_on), strict=True) if self.watch else ()
        return [own.smoke for own, is_on in threats if own.smoke and is_on]

    @property
    def between_frames(self) -> float:
        """The most seconds between two frames of the slices of any hazard that holds."""
        return max((own.between_frames for own in self._smoke_that_holds), default=0.0)

    def doubts(self, solved: Any) -> list[str]:
        if "margin" not in solved:
            return []
        end = min((own.end for own in self._smoke_that_holds), default=np.inf)
        bounds = np.sum(solved["margin"] + solved["evacuation_time"] > end - 1)
        note = f"In {bounds} of {len(solved)} runs the end of the slices may decide the margin. It may be greater."
        return [note] if bounds else []

    def with_soonest_smoke(self: Same) -> Same:
        assert self.watch is not None
        threats = tuple(own._replace(smoke=own.smoke and own.smoke.soonest()) for own in self.watch.threats)
        return self.with_parts(watch=dataclasses.replace(self.watch, threats=threats))

    def watched(self: Same) -> Same:
        """The same, but its solve also gives `Findings`."""
        none = np.zeros(0, self.dtype)
        return self if self.watch else self.with_parts(watch=Watch(none, none, none, (), Fixed(())))

    def with_hazards(self: Same, *names: str) -> Same:
        """The same with only these of its hazards. A name may hold a `*`."""
        known, kept = self.hazard_names, set()
        for name in names:
            if not (fits := matching(name, known) or [own for own in known if own.casefold() == name.casefold()]):
                raise InputError(f"There is no hazard {name!r}. {suggestion(name, known) if known else ''}".strip())
            kept.update(fits)
        if not self.watch:
            return self
        is_on = as_float(np.isin(known, list(kept)).astype(self.dtype))
        return self.with_parts(watch=self.watch.replacing(is_on=is_on))

    def figures(self) -> dict[str, str]:
        of_rooms = dict.fromkeys(("longest_wait", *(CLEAR + name for name in self.room_names)), "s")
        return super().figures() | (OF_HAZARDS if self.hazard_names else {}) | of_rooms

    @property
    def figure_names(self) -> tuple[str, ...]:
        asked = (*(OF_HAZARDS if self.hazard_names else ()), *(self.watch.asked.value if self.watch else ()))
        return tuple(dict.fromkeys((*super().figure_names, *asked)))

    def measuring(self: Same, names: Iterable[str]) -> Same:
        usual = super().figures()
        if not (more := [name for name in map(self.figure_named, names) if name not in usual]):
            return self
        watch = self.watched().watch
        assert watch is not None
        return self.with_parts(watch=watch.replacing(asked=Fixed(tuple(dict.fromkeys((*watch.asked.value, *more))))))

    def fixed_of_watch(self) -> list[str]:
        """For the fingerprint of a sweep."""
        return [repr((self.watch.threats, self.watch.asked.value))] if self.watch else []

    def _parameters_of_safety(self) -> dict[str, Parameter]:
        return {name: own for part in (self.alarm, self.watch) if part for name, own in part.parameters()}

    def _rules_of_safety(self) -> Rules:
        for part in filter(None, (self.alarm, self.watch)):
            yield from part.rules()


def _most_by_name(names: Sequence[str], values: Any) -> dict[str, float]:
    """Of those that were used, the greatest first."""
    found: dict[str, float] = {}
    # Of a room and its door with the same wait, the door comes first.
    for value, name in sorted(zip(np.asarray(values).tolist(), names, strict=False), reverse=True):
        if value > SOME_TIME:
            found.setdefault(name, value)
    return found


class WatchedEvacuation(Evacuation):
    """Without hazards, the figures of rooms and doors take another solve, unless the problem was `measuring` them."""

    @property
    def findings(self) -> Findings:
        if self.outflow.findings is not None:
            return self.outflow.findings
        return simulate(self.scenario.watched(), method=self.method).outflow.findings

    @property
    def margin(self) -> Float[Array, "..."]:
        """The least, over all places, of the seconds available less those required. NaN if that is unknown."""
        return self.figure("margin")

    @property
    def exposure(self) -> Float[Array, "..."]:
        """The person-seconds that are spent in untenable places. NaN if that is unknown."""
        return self.figure("exposure")

    @property
    def longest_wait(self) -> Float[Array, "..."]:
        """The most seconds that anyone loses in one queue, against walking alone."""
        return self.figure("longest_wait")

    def figure(self, name: str) -> Float[Array, "..."]:
        if name not in (*OF_HAZARDS, "longest_wait") and not name.startswith(CLEAR):
            return super().figure(name)
        name = self.scenario.figure_named(name)
        if name in OF_HAZARDS:
            return self.findings.of_hazards(name)
        if name == "longest_wait":
            return self.findings.longest_wait
        return self.findings.clear[..., self.scenario.room_names.index(name.removeprefix(CLEAR))]

    def waits(self) -> dict[str, float]:
        """The longest wait at each door that has one, the longest first. Not under `jit`."""
        require_untraced("waits", self, "Use longest_wait.")
        return _most_by_name(self.scenario.wait_names, self.require_finished().findings.waits)

    def _as_watched(self, clear: dict[str, float]) -> dict[str, float]:
        """The times at which some rooms are clear, from every step of the solve if it has followed them."""
        if self.outflow.findings is None:
            return clear
        own = dict(zip(self.scenario.room_names, np.asarray(self.outflow.findings.clear).tolist(), strict=False))
        return dict(sorted(((name, own[name]) for name in clear), key=lambda item: item[1]))
