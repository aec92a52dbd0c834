"""From people's tracks to an observation: the crowd at the start, the arrivals, the exits, and what lies between."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from hughes_jax.analysis.observations import SIDES, Egress, Field, LineCounts, Observation, Role
from hughes_jax.analysis.tracks import Passages, Tracks, find_passages, tidy_tracks
from hughes_jax.errors import HughesWarning, InputError
from hughes_jax.model.corridor import Corridor, Entrance
from hughes_jax.model.crowd import Arrivals, Crowd

FASTEST_WALK = 8.0
"""A median speed above this, in m/s, means a wrong unit or frame rate."""
SNAPSHOTS = 12
BIN_LENGTH = 2.0
MOST_BINS = 8


def _check_scale_and_axis(
    table: pd.DataFrame, axis: str, tracks: Tracks, passages: Passages, corridor: Corridor
) -> None:
    other = "y" if axis == "x" else "x"
    across = Tracks.along(table, other)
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
    tracks: Tracks, passages: Passages, counted: Bool[np.ndarray, " people"], corridor: Corridor, times: np.ndarray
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
    tracks: Tracks, counted: Bool[np.ndarray, " people"], position: float, start: float, end: float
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
    axis = axis or max("xy", key=lambda axis: float(np.median(Tracks.along(table, axis).travel)))
    tracks = Tracks.along(table, axis)
    passages = find_passages(tracks, corridor)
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
