"""What was counted while a building emptied."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from hughes_jax.calibration.observations import TOO_LATE, Counts, Egress, Role, Series, Source, late_start, miscount
from hughes_jax.errors import InputError, suggestion
from hughes_jax.model.building import Building

ALL = "all"
"""The name of a tally of everyone who is out, by whichever exit."""
MOST_MISCOUNTED = 0.05


@dataclasses.dataclass(frozen=True)
class Tally:
    """How many `people` had passed one place by each of `times`. Without `people`, one passed at each time."""

    times: Any
    people: Any = None

    def __post_init__(self) -> None:
        # The corridor's classes check the values, and put them in order.
        checked = Egress(self.times) if self.people is None else Counts(self.times, left=self.people)
        object.__setattr__(self, "times", checked.times)
        object.__setattr__(self, "people", getattr(checked, "left", None))
        if not checked.times.size:
            raise InputError("A tally needs at least one time.")

    @property
    def total(self) -> float:
        return float(self.times.size if self.people is None else self.people[-1])

    @property
    def curve(self) -> Series:
        """The count at each time. At a person's own time, half of them has passed."""
        return np.arange(self.times.size) + 0.5 if self.people is None else self.people

    @property
    def last(self) -> float:
        """When the count last rose."""
        return float(self.times[np.argmax(self.curve >= self.curve[-1] * (1 - 1e-6))])

    @property
    def time_sum(self) -> float:
        """The sum of everyone's times."""
        if self.people is None:
            return float(self.times.sum())
        return float(np.trapezoid(self.total - np.append(0, self.people), np.append(0, self.times)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Drill:
    """One observed run of a building. `tallies` go by the name of an exit, the dotted name of a door, or "all".

    A building that is left out is the one that is fitted. `is_cut` says that people left after the tallies end.
    """

    tallies: Mapping[str, Tally]
    building: Building | None = None
    name: str = ""
    role: Role = "fit"
    weight: float = 1.0
    is_cut: bool = False
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.role not in ("fit", "validate") or not self.tallies:
            raise InputError('A drill needs at least one tally, and the role "fit" or "validate".')
        object.__setattr__(self, "tallies", dict(sorted(self.tallies.items())))

    @property
    def duration(self) -> float:
        """How long the run was watched."""
        return max(float(tally.times[-1]) for tally in self.tallies.values())

    def _at_exits(self, building: Building) -> list[Tally]:
        names = [ALL] if ALL in self.tallies else building.exit_names
        return [self.tallies[name] for name in names if name in self.tallies]

    def seen_out(self, building: Building) -> float:
        """How many were counted at the exits."""
        return sum(tally.total for tally in self._at_exits(building))

    def check(self, building: Building) -> None:
        """Refuse tallies that cannot belong to the building."""
        known, people = (ALL, *building.plan.exits, *building.plan.door_names), building.head_count()
        for name, tally in self.tallies.items():
            if name not in known:
                raise InputError(f"There is no exit or door {name!r}. {suggestion(name, known)}")
            if (note := late_start(tally.times[tally.curve > 0])) and tally.times[tally.curve > 0].min() > TOO_LATE:
                raise InputError(note)
        most = max(self.seen_out(building), *(tally.total for tally in self.tallies.values()))
        if not (people > 0 and self.duration > 0) or most > people * (1 + MOST_MISCOUNTED) + 1:
            raise InputError(
                f"{most:g} people are counted in a building of {people:.4g}. Check its people and arrivals."
            )

    def observed_in(self, building: Building) -> dict[str, float | None]:
        """The headline figures. A time is None unless everyone was counted out."""
        people, out, tallies = building.head_count(), self.seen_out(building), self._at_exits(building)
        inside = max(people - out, 1.0) if self.is_cut or out < people - miscount(people) else 0.0
        figures = {
            "evacuation_time": max((tally.last for tally in tallies), default=0),
            "mean_egress_time": sum(tally.time_sum for tally in tallies) / (out or 1),
        }
        if inflows := building.on_host().inflows:
            figures["mean_transit_time"] = (
                figures["mean_egress_time"] - sum(each.time_sum() for each in inflows) / people
            )
        return {name: None if inside else float(value) for name, value in figures.items()} | {"still_inside": inside}

    def out_by_first_exit(self, building: Building) -> float | None:
        """How many took the building's first exit, if they were counted."""
        tally = self.tallies.get(building.exit_names[0])
        return tally and tally.total


def proper_name(building: Building, name: str) -> str:
    """The exit or door that a file means: in any letter case, and a door also by its room or passage if it has one."""
    plan, wanted = building.plan, name.strip().casefold()
    exact = [known for known in (ALL, *plan.exits, *plan.door_names) if known.casefold() == wanted]
    short = [door for door in plan.door_names if f".{wanted}." in f"{door.casefold()}." and not exact]
    return (exact or short)[0] if len(exact or short) == 1 else name
