"""People's tracks along a corridor, and when each crosses its ends."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from hughes_jax.corridor.geometry import Corridor

PerPerson = Float[np.ndarray, " people"]
PerRow = Float[np.ndarray, " rows"]


@dataclasses.dataclass(frozen=True)
class Tracks:
    """Rows ordered by person and time. `place` is along the corridor's axis."""

    person: Int[np.ndarray, " rows"]
    time: PerRow
    place: PerRow
    across: PerRow
    first: Int[np.ndarray, " people"]
    last: Int[np.ndarray, " people"]

    @classmethod
    def along(cls, table: pd.DataFrame, axis: str) -> "Tracks":
        """The tracks of a tidy table."""
        ids, columns = np.asarray(table["id"]), ("time", axis, "y" if axis == "x" else "x")
        first = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        return cls.starting_at(first, *(table[name].to_numpy(float) for name in columns))

    @classmethod
    def starting_at(cls, first: Int[np.ndarray, " people"], time: PerRow, place: PerRow, across: PerRow) -> "Tracks":
        """Rows cut into tracks at `first`."""
        last = np.append(first[1:], time.size) - 1
        return cls(np.repeat(np.arange(first.size, dtype=np.int32), last - first + 1), time, place, across, first, last)

    def turned(self) -> "Tracks":
        """The same tracks along the other axis."""
        return dataclasses.replace(self, place=self.across, across=self.place)

    def regrouped(self, person: Int[np.ndarray, " rows"]) -> "Tracks":
        """The same rows, each given to a `person`."""
        order = np.lexsort((self.time, person))
        first = np.flatnonzero(np.diff(person[order], prepend=-1))
        return self.starting_at(first, self.time[order], self.place[order], self.across[order])

    def extended(self, person: np.ndarray, time: np.ndarray, place: np.ndarray, at_end: np.ndarray) -> "Tracks":
        """With a new row at the end, or else the beginning, of the track of each `person`."""
        order = np.lexsort((at_end, person))
        person, at_end = person[order], at_end[order]
        beside = np.where(at_end, self.last[person], self.first[person])
        new = ((self.time, time[order]), (self.place, place[order]), (self.across, self.across[beside]))
        first = self.first + np.searchsorted(person, np.arange(self.first.size))
        return self.starting_at(first, *(np.insert(column, beside + at_end, values) for column, values in new))

    def first_row(self, condition: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " people"]:
        """Each person's first row that meets `condition`, or the number of rows if none does."""
        begins = condition.copy()
        begins[1:] &= ~condition[:-1] | (self.person[1:] != self.person[:-1])
        rows = np.append(np.flatnonzero(begins), condition.size)
        found = rows[np.searchsorted(rows, self.first)]
        return np.where(found <= self.last, found, condition.size)

    def crossing(self, rows: Int[np.ndarray, " people"], line: PerPerson | float) -> PerPerson:
        """When each person reached `line`, between their entry in `rows` and the row before; NaN for no row."""
        after = np.minimum(rows, self.last)
        before = np.maximum(after - 1, self.first)
        span = self.place[after] - self.place[before]
        share = np.divide(line - self.place[before], span, out=np.ones(span.shape), where=span != 0)
        time = self.time[before] + np.clip(share, 0, 1) * (self.time[after] - self.time[before])
        return np.where(rows <= self.last, time, np.nan)

    def place_at(self, time: float | np.ndarray, people: np.ndarray | slice = slice(None)) -> PerPerson:
        """The places of `people` at `time`, bridging gaps in a track and holding its ends."""
        before, after = self.first[people], self.last[people]
        while np.any(after - before > 1):  # a bisection within every track at once
            middle = (before + after) // 2
            early = self.time[middle] < time
            before, after = np.where(early, middle, before), np.where(early, after, middle)
        span = self.time[after] - self.time[before]
        share = np.divide(time - self.time[before], span, out=np.ones(span.shape), where=span > 0)
        return self.place[before] + np.clip(share, 0, 1) * (self.place[after] - self.place[before])

    @property
    def travel(self) -> PerPerson:
        """Metres between the two ends of each track."""
        return np.abs(self.place[self.last] - self.place[self.first])


@dataclasses.dataclass(frozen=True)
class Passages:
    """When and by which side each person came and went. A side of -1 means the track begins or ends inside."""

    entered: PerPerson
    entered_by: Int[np.ndarray, " people"]
    gone: PerPerson
    gone_by: Int[np.ndarray, " people"]


def find_passages(tracks: Tracks, corridor: Corridor) -> Passages:
    """The first crossing of a line counts, so that whoever lingers on it or steps back is counted once."""
    ends = np.asarray(corridor.extent, float)
    place, rows = tracks.place, np.arange(tracks.place.size, dtype=np.int32)
    origin = place[tracks.first]
    entered_by = np.where(origin <= ends[0], 0, np.where(origin >= ends[1], 1, -1))
    side = entered_by.astype(np.int8)[tracks.person]
    past = np.where(side == 0, place > ends[0], place < ends[1]) | (side < 0)
    entry_row = tracks.first_row(past)
    entered = tracks.crossing(entry_row, ends[entered_by])

    beyond = [place <= ends[0], place >= ends[1]]
    exit_row = tracks.first_row(
        (rows >= entry_row.astype(np.int32)[tracks.person]) & np.any([beyond[s] for s in corridor.exits], axis=0)
    )
    # Whoever ends up beyond an end that is no exit has also gone, which shows a wrong direction.
    exit_row = np.where((exit_row > tracks.last) & (beyond[0] | beyond[1])[tracks.last], tracks.last, exit_row)
    gone_by = np.where(exit_row <= tracks.last, beyond[1][np.minimum(exit_row, tracks.last)], -1)
    gone = np.where(gone_by >= 0, tracks.crossing(exit_row, ends[gone_by]), tracks.time[tracks.last])

    # Simulators remove people as they reach an exit, so a track may stop a frame short of the line.
    previous = np.maximum(tracks.last - 1, tracks.first)
    step, interval = place[tracks.last] - place[previous], tracks.time[tracks.last] - tracks.time[previous]
    heading = (step > 0).astype(int)
    steps_short = np.divide(ends[heading] - place[tracks.last], step, out=np.full(step.shape, np.inf), where=step != 0)
    vanished = (gone_by < 0) & (steps_short <= 1.5) & np.isin(heading, corridor.exits)
    if np.any(vanished & (gone < tracks.time.max())):
        gone = gone + np.where(vanished, steps_short, 0) * interval
        gone_by = np.where(vanished, heading, gone_by)
    return Passages(entered, entered_by, gone, gone_by)
