"""Limits on a scenario's figures, and whether it meets them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from hughes_jax.core.cases import Case
from hughes_jax.core.findings import CLEAR
from hughes_jax.core.patterns import is_pattern, matching
from hughes_jax.errors import InputError, located, suggestion, warn

LEAST_ERROR = 0.01
"""The share of the evacuation time, or of an exposure, within which no result is taken to be known."""
SOONEST = "exposure at the soonest"
"""Among the figures, that with each place lost right after the frame before."""
TRACE = 0.5
"""So many person-seconds are the blur of the cells, and no exposure."""


def in_words(figure: str) -> str:
    return f"{figure.removeprefix(CLEAR)} clear" if figure.startswith(CLEAR) else figure.replace("_", " ")


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A margin is at least its `limit`, and all else at most. A `value` that is unknown is NaN, and meets nothing."""

    figure: str
    value: float
    limit: float
    error: float
    known: float = math.nan
    """Of a margin or an exposure, the best that it could be. That can show a limit missed, but never that it is met."""

    def _excess_of(self, value: float) -> float:
        return (
            self.limit - value if self.figure == "margin" else value - self.limit - TRACE * (self.figure == "exposure")
        )

    @property
    def excess(self) -> float:
        """Above 0 if it fails."""
        return self._excess_of(self.value)

    @property
    def is_open(self) -> bool:
        """Whether longer or wider slices might show the limit met."""
        return not (self.met or self._excess_of(self.value if math.isnan(self.known) else self.known) > 0)

    @property
    def met(self) -> bool:
        return bool(self.excess <= 0)

    @property
    def within_error(self) -> bool:
        return math.isfinite(self.excess) and not self.is_open and not abs(self.excess) > self.error

    @property
    def record(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("value", "limit", "met", "error", "within_error")}


def error_of(figure: str, fine: Mapping[str, float], coarse: Mapping[str, float], between_frames: float) -> float:
    """What half as many cells change; NaN if they could not be solved. Slices add what lies between their frames."""
    least = LEAST_ERROR * fine["exposure" if figure == "exposure" else "evacuation_time"]
    change = abs(fine[figure] - coarse.get(figure, math.nan))
    of_frames = between_frames if figure == "margin" else 0.0
    if figure == "exposure":
        of_frames = abs(fine.get(SOONEST, fine[figure]) - fine[figure])
    return (change if math.isnan(change) else max(change, least)) + of_frames


def limits_of(problem: Any, criteria: Mapping[str, float]) -> dict[str, float]:
    """By figure, properly spelt. A pattern of rooms stands for each, and a room has the least of its limits."""
    found: dict[str, float] = {}
    with located("criteria"):
        for name, limit in criteria.items():
            if not (figures := matching(name, problem.figures()) if is_pattern(name) else [problem.figure_named(name)]):
                raise InputError(f"{name} matches no room. {suggestion(name.removeprefix(CLEAR), problem.room_names)}")
            found |= {figure: min(limit, found.get(figure, limit)) for figure in figures}
    return found


def require_sound(problem: Any, cases: Sequence[Case], criteria: Mapping[str, float]) -> list[str]:
    """Refuse a slip before the first solve; warn of likely ones, and return those. Cutting people off is a result."""
    limits_of(problem, criteria)
    notes, unused = [], set(problem.hazard_names if cases else ())
    known = problem.slips() if any(case.set for case in cases) else []
    for case in cases:
        own = case.numbers_in(problem)
        with located(f"scenario {case.name!r}"):
            own.validate()
            own.trapped_without(case.shut)
        notes, unused = notes + case.slips(own, known), unused - set(own.hazards_that_hold)
    notes += [f"The hazard {name!r} holds in no scenario, so no verdict covers it." for name in sorted(unused)]
    warn(*notes)
    return notes
