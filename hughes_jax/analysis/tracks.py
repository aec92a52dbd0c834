"""People's tracks along a corridor, and when each crosses its ends."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from hughes_jax.errors import InputError
from hughes_jax.model.corridor import Corridor

PerPerson = Float[np.ndarray, " people"]


def tidy_tracks(trajectories: Any, frame_rate: float | None = None) -> pd.DataFrame:
    """A table of id, time, x and y, ordered by person and time, from a pandas table or PedPy's `TrajectoryData`."""
    table = getattr(trajectories, "data", trajectories)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "Trajectories are a pandas table or a PedPy TrajectoryData. For a file, use read_trajectories."
        )
    own_rate = None if table is trajectories else trajectories.frame_rate
    if own_rate is not None and frame_rate is not None and not np.isclose(own_rate, frame_rate, rtol=1e-3):
        raise InputError(f"frame_rate = {frame_rate:g} contradicts the data's own {own_rate:g} frames a second.")
    table = table.rename(columns=lambda name: str(name).strip().lower())
    if "time" not in table and "frame" in table:
        rate = own_rate or frame_rate
        if rate is None or not rate > 0:
            raise InputError("The frame rate is unknown. Give frame_rate, in frames a second.")
        table = table.assign(time=table["frame"] / rate)
    if missing := [name for name in ("id", "time", "x", "y") if name not in table]:
        raise InputError(f"The trajectories lack the column {missing[0]!r}. They need id, time or frame, x and y.")
    tracks = pd.DataFrame({name: pd.to_numeric(table[name], errors="coerce") for name in ("time", "x", "y")})
    tracks.insert(0, "id", table["id"])
    if (
        tracks.empty
        or tracks["id"].isna().to_numpy().any()
        or not np.isfinite(tracks[["time", "x", "y"]].to_numpy(float)).all()
    ):
        raise InputError("The trajectories are empty, or hold a value that is missing or no number. Remove such rows.")
    tracks = tracks.drop_duplicates().sort_values(["id", "time"], ignore_index=True)
    if (twice := tracks[tracks.duplicated(["id", "time"])].to_numpy()).size:
        raise InputError(f"Person {twice[0, 0]} is in two places at {twice[0, 1]:g} s. Give each person their own id.")
    return tracks


@dataclasses.dataclass(frozen=True)
class Tracks:
    """Rows ordered by person and time, along the corridor's axis."""

    person: Int[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    place: Float[np.ndarray, " rows"]
    first: Int[np.ndarray, " people"]
    last: Int[np.ndarray, " people"]

    @classmethod
    def along(cls, table: pd.DataFrame, axis: str) -> "Tracks":
        person = pd.factorize(table["id"])[0]
        first = np.flatnonzero(np.diff(person, prepend=-1))
        last = np.append(first[1:], person.size) - 1
        return cls(person, table["time"].to_numpy(float), table[axis].to_numpy(float), first, last)

    def first_row(self, condition: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " people"]:
        """Each person's first row that meets `condition`, or the number of rows if none does."""
        return np.minimum.reduceat(np.where(condition, np.arange(condition.size), condition.size), self.first)

    def crossing(self, rows: Int[np.ndarray, " people"], line: PerPerson | float) -> PerPerson:
        """When each person reached `line`, between their entry in `rows` and the row before; NaN for no row."""
        after = np.minimum(rows, self.last)
        before = np.maximum(after - 1, self.first)
        span = self.place[after] - self.place[before]
        share = np.divide(line - self.place[before], span, out=np.ones(span.shape), where=span != 0)
        time = self.time[before] + np.clip(share, 0, 1) * (self.time[after] - self.time[before])
        return np.where(rows <= self.last, time, np.nan)

    def place_at(self, time: float) -> PerPerson:
        """Everyone's place at `time`, bridging gaps in a track and holding its ends."""
        after = np.minimum(self.first_row(self.time >= time), self.last)
        before = np.maximum(after - 1, self.first)
        span = self.time[after] - self.time[before]
        share = np.divide(time - self.time[before], span, out=np.ones(span.shape), where=span > 0)
        return self.place[before] + np.clip(share, 0, 1) * (self.place[after] - self.place[before])

    @property
    def travel(self) -> PerPerson:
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
    place, rows = tracks.place, np.arange(tracks.place.size)
    origin = place[tracks.first]
    entered_by = np.where(origin <= ends[0], 0, np.where(origin >= ends[1], 1, -1))
    past = np.where(entered_by[tracks.person] == 0, place > ends[0], place < ends[1]) | (entered_by[tracks.person] < 0)
    entry_row = tracks.first_row(past)
    entered = tracks.crossing(entry_row, ends[entered_by])

    beyond = [place <= ends[0], place >= ends[1]]
    exit_row = tracks.first_row(
        (rows >= entry_row[tracks.person]) & np.any([beyond[s] for s in corridor.exits], axis=0)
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
