"""From people's tracks to an observation: the crowd at the start, the arrivals, the exits, and what lies between."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from hughes_jax.analysis.observations import SIDES, Egress, Field, LineCounts, Observation, Role
from hughes_jax.errors import HughesWarning, InputError
from hughes_jax.model.corridor import Corridor, Entrance
from hughes_jax.model.crowd import Arrivals, Crowd

FASTEST_WALK = 8.0
"""A median speed above this, in m/s, means a wrong unit or frame rate."""
SNAPSHOTS = 12
BIN_LENGTH = 2.0
MOST_BINS = 8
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
class _Tracks:
    """Rows ordered by person and time, along the corridor's axis."""

    person: Int[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    place: Float[np.ndarray, " rows"]
    first: Int[np.ndarray, " people"]
    last: Int[np.ndarray, " people"]

    @classmethod
    def along(cls, table: pd.DataFrame, axis: str) -> "_Tracks":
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
class _Passages:
    """When and by which side each person came and went. A side of -1 means the track begins or ends inside."""

    entered: PerPerson
    entered_by: Int[np.ndarray, " people"]
    gone: PerPerson
    gone_by: Int[np.ndarray, " people"]


def _passages(tracks: _Tracks, corridor: Corridor) -> _Passages:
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
    return _Passages(entered, entered_by, gone, gone_by)


def _check_scale_and_axis(
    table: pd.DataFrame, axis: str, tracks: _Tracks, passages: _Passages, corridor: Corridor
) -> None:
    other = "y" if axis == "x" else "x"
    across = _Tracks.along(table, other)
    duration = tracks.time[tracks.last] - tracks.time[tracks.first]
    moving = duration > 0
    speed = np.median(np.hypot(tracks.travel, across.travel)[moving] / duration[moving]) if moving.any() else 1.0
    if speed > FASTEST_WALK:
        raise InputError(
            f"People move at {speed:.3g} m/s. Are centimetres being read as metres? Check the unit and the frame rate."
        )
    present = np.isfinite(passages.entered)
    few_leave = np.sum(present & (passages.gone_by >= 0)) < 0.5 * max(present.sum(), 1)
    if np.median(across.travel) > 3 * np.median(tracks.travel) and (
        few_leave or np.median(tracks.travel) < 0.5 * corridor.length
    ):
        raise InputError(
            f'People walk along {other}, not {axis}: this looks like the wrong axis. Set axis = "{other}".'
        )
    if not present.any() or (speed < 0.05 and np.ptp(tracks.place) < 0.1 * corridor.length):
        left, right = np.asarray(corridor.extent)
        raise InputError(
            f"Nobody walks through the corridor from {left:g} to {right:g} m: the tracks lie between {axis} = "
            f"{tracks.place.min():.3g} and {tracks.place.max():.3g} m. Check the unit, the axis and corridor.extent."
        )
    wrong_way = present & (passages.gone_by >= 0) & ~np.isin(passages.gone_by, corridor.exits)
    if np.sum(wrong_way & (passages.gone_by != passages.entered_by)) > 0.5 * present.sum():
        side = SIDES[1 - corridor.exits[0]]
        raise InputError(
            f"Most people leave by the {side} end, which is no exit: they walk in the other direction. "
            "Swap corridor.left and corridor.right; left is the end with the lower coordinate."
        )


def _between(
    tracks: _Tracks, passages: _Passages, counted: Bool[np.ndarray, " people"], corridor: Corridor, times: np.ndarray
) -> tuple[Float[np.ndarray, " edges"], Float[np.ndarray, "times bins"], Float[np.ndarray, "times bins"]]:
    """Density and mean speed in bins along the corridor, each person spread over a metre."""
    left, right = np.asarray(corridor.extent, float)
    edges = np.linspace(left, right, int(np.clip((right - left) // BIN_LENGTH, 2, MOST_BINS)) + 1)
    spread = min(1.0, edges[1] - edges[0])
    people, speeds = [], []
    for time in times:
        inside = counted & (passages.entered <= time) & (passages.gone > time)
        early, late = (
            np.maximum(time - 0.5, tracks.time[tracks.first]),
            np.minimum(time + 0.5, tracks.time[tracks.last]),
        )
        walked = np.abs(tracks.place_at(time + 0.5) - tracks.place_at(time - 0.5))
        place = np.clip(tracks.place_at(time)[inside], left, right)
        low, high = np.maximum(place - spread / 2, left)[:, None], np.minimum(place + spread / 2, right)[:, None]
        shares = np.diff(np.clip((edges[None] - low) / (high - low), 0, 1), axis=1)
        people.append(shares.sum(axis=0))
        speeds.append(walked[inside] / np.maximum(late - early, 1e-9)[inside] @ shares)
    people, speeds = np.array(people), np.array(speeds)
    mean_speed = np.divide(speeds, people, out=np.full(people.shape, np.nan), where=people > 0.25)
    return edges, people / (float(corridor.width) * (edges[1] - edges[0])), mean_speed


def _line(
    tracks: _Tracks, counted: Bool[np.ndarray, " people"], position: float, start: float, end: float
) -> LineCounts:
    """Each person counts once, when they first reach the line from the side on which they were at the start."""
    way = np.sign(position - tracks.place_at(start))
    reached = (tracks.time >= start) & (way[tracks.person] * (tracks.place - position) >= 0)
    times = tracks.crossing(tracks.first_row(reached), position)
    crossers = np.flatnonzero(counted & (times <= end))
    crossers = crossers[np.argsort(times[crossers])]
    crossed = np.cumsum(np.append(0, way[crossers]))
    # Half way up each step, as the model's people are continuous.
    knots = np.concatenate([[0], (crossed[1:] + crossed[:-1]) / 2, crossed[-1:]])
    return LineCounts(position, np.concatenate([[0], np.maximum(times[crossers] - start, 0), [end - start]]), knots)


def observe(
    trajectories: Any,
    corridor: Corridor,
    *,
    axis: str | None = None,
    start: str | float | None = None,
    end: float | None = None,
    frame_rate: float | None = None,
    lines: Sequence[float] = (),
    name: str = "",
    role: Role = "fit",
) -> Observation:
    """Turn tracks in metres, as a pandas table or a PedPy `TrajectoryData`, into an observation of `corridor`.

    `axis` is "x" or "y"; by default the one along which people move most. `start` is "last-entry", "first-entry" or a
    time on the recording's clock; by default the first entry, which is the first frame if anyone is inside then.
    `end` cuts the recording short. `lines` are places inside the corridor at which to count people too.
    """
    table = tidy_tracks(trajectories, frame_rate)
    if axis not in ("x", "y", None):
        raise InputError(f'axis is "x" or "y", not {axis!r}.')
    axis = axis or max("xy", key=lambda axis: float(np.median(_Tracks.along(table, axis).travel)))
    tracks = _Tracks.along(table, axis)
    passages = _passages(tracks, corridor)
    _check_scale_and_axis(table, axis, tracks, passages, corridor)

    strays = (passages.gone_by >= 0) & (
        ~np.isin(passages.gone_by, corridor.exits) | (passages.gone_by == passages.entered_by)
    )
    strays &= np.isfinite(passages.entered)
    real = np.isfinite(passages.entered) & ~strays
    if not real.any():
        raise InputError("Nobody walks towards an exit of the corridor. Check the direction, the axis and the extent.")
    entries = {"first-entry": passages.entered[real].min(), "last-entry": passages.entered[real].max()}
    if isinstance(start, str) and start not in entries:
        raise InputError(f'start is "first-entry", "last-entry" or a time in seconds, not {start!r}.')
    zero = float(entries[start or "first-entry"] if start is None or isinstance(start, str) else start)
    end = np.inf if end is None else end
    counted = (
        real & ((passages.gone > zero) | (passages.gone_by < 0) & (passages.gone == zero)) & (passages.entered <= end)
    )
    if not counted.any() or end <= zero:
        raise InputError(
            f"Nobody is in the corridor after the start at {zero:g} s. The recording runs from {tracks.time.min():g} "
            f"to {tracks.time.max():g} s; check start and end."
        )

    entrances = [side for side, kind in enumerate(corridor.ends) if isinstance(kind, Entrance)]
    late = counted & (passages.entered > zero)
    if (intruders := late & (passages.entered_by >= 0) & ~np.isin(passages.entered_by, entrances)).any():
        raise InputError(
            f"{intruders.sum()} people enter by the {SIDES[passages.entered_by[intruders][0]]} end after the start. "
            'Make that end an "entrance", or set start = "last-entry".'
        )
    arriving = late & bool(entrances)
    out = counted & (passages.gone_by >= 0) & (passages.gone <= end)
    last_seen = np.minimum(passages.gone, end)[counted & ~out]
    notes = {
        "walk back out the way they came, or by an end that is no exit, and are left out": strays.sum(),
        "are first seen inside the corridor after the start, and are "
        + ("taken to enter then" if entrances else "placed there from the start"): np.sum(
            late & (passages.entered_by < 0)
        ),
        "are still inside when their track ends, and are censored": last_seen.size,
    }
    for note, people in notes.items():
        if people:
            warnings.warn(f"{name + ': ' if name else ''}{people} people {note}.", HughesWarning, stacklevel=2)

    finish = float(np.minimum(passages.gone, end)[counted].max())
    field = None
    if finish > zero:
        times = (np.arange(SNAPSHOTS) + 0.5) / SNAPSHOTS * (finish - zero)
        field = Field(times, *_between(tracks, passages, counted, corridor, zero + times))
    standing = np.clip(tracks.place_at(zero)[counted & ~arriving], *np.asarray(corridor.extent))
    return Observation(
        egress=Egress(passages.gone[out] - zero, np.array(SIDES)[passages.gone_by[out]], last_seen - zero),
        lines=tuple(_line(tracks, counted, position, zero, finish) for position in lines),
        field=field,
        corridor=corridor,
        crowd=Crowd.from_positions(standing, corridor),
        arrivals=Arrivals.from_times(passages.entered[arriving] - zero) if arriving.any() else None,
        name=name,
        role=role,
    )
