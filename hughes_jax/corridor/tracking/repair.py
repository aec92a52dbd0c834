"""What trackers do to tracks, undone: laps under one id, one person under two ids, and tracks that stop midway."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from hughes_jax.corridor.geometry import Corridor, Entrance
from hughes_jax.corridor.tracking.tracks import Passages, Tracks, find_passages
from hughes_jax.readers.joining import continuations

NEIGHBOURS = 4
SLOWEST_PACE = 0.2
People = Int[np.ndarray, " some"]


@dataclasses.dataclass(frozen=True)
class Mended:
    """The tracks, and how many were changed in each way."""

    tracks: Tracks
    laps: int
    joined: int
    exits_estimated: Bool[np.ndarray, " people"]
    entries_estimated: Bool[np.ndarray, " people"]


def _jumps_back(tracks: Tracks, length: float) -> Int[np.ndarray, " some"]:
    """Rows at which someone who was walking one way is suddenly half a corridor back, and walks on as before."""
    step = np.diff(tracks.place)
    jumps = np.flatnonzero(np.abs(step[1:-1]) > length / 2) + 1
    way = -np.sign(step[jumps])
    same_person = tracks.person[jumps - 1] == tracks.person[jumps + 2]
    return jumps[same_person & (way * step[jumps - 1] > 0) & (way * step[jumps + 1] > 0)] + 1


def _returns(tracks: Tracks, ends: Float[np.ndarray, "2"], exit_: int) -> Int[np.ndarray, " some"]:
    """Rows at which someone who has left is before the entrance again, and then goes in."""
    zone = (tracks.place >= ends[1]).astype(np.int8) - (tracks.place <= ends[0])
    changes = np.union1d(np.flatnonzero(zone[1:] != zone[:-1]) + 1, tracks.first)
    person, zones = tracks.person[changes], zone[changes] * (1 if exit_ else -1)
    goes_on = np.append(person[1:] == person[:-1], False)
    outside = np.flatnonzero(zones)
    before, after = outside[:-1], outside[1:]
    return changes[after[(zones[before] > 0) & (zones[after] < 0) & (person[before] == person[after]) & goes_on[after]]]


def _with_laps_apart(tracks: Tracks, corridor: Corridor) -> Tracks:
    ends = np.asarray(corridor.extent, float)
    rows = _jumps_back(tracks, np.ptp(ends))
    if len(corridor.exits) == 1:
        rows = np.union1d(rows, _returns(tracks, ends, corridor.exits[0]))
    return (
        Tracks.starting_at(np.union1d(tracks.first, rows), tracks.time, tracks.place, tracks.across)
        if rows.size
        else tracks
    )


def _closing_velocity(tracks: Tracks, people: People) -> Float[np.ndarray, " some"]:
    """Along the corridor, over the last second of each track."""
    end = tracks.time[tracks.last[people]]
    begin = np.maximum(end - 1, tracks.time[tracks.first[people]])
    return (tracks.place[tracks.last[people]] - tracks.place_at(begin, people)) / np.maximum(end - begin, 1e-9)


def _broken_off(tracks: Tracks, passages: Passages) -> tuple[People, People]:
    """Those whose track ends inside, and those whose track begins inside, while the recording runs."""
    ends_inside = np.isfinite(passages.entered) & (passages.gone_by < 0) & (passages.gone < tracks.time.max())
    return np.flatnonzero(ends_inside), np.flatnonzero(
        (passages.entered_by < 0) & (passages.entered > tracks.time.min())
    )


def _joined(tracks: Tracks, passages: Passages) -> Tracks:
    """Join each track that breaks off to the one that begins where it was heading, the closest pairs first."""
    lost, found = _broken_off(tracks, passages)
    ends, beginnings = (
        np.column_stack([tracks.time[rows], tracks.place[rows], tracks.across[rows]])
        for rows in (tracks.last[lost], tracks.first[found])
    )
    pairs = continuations(ends, np.outer(_closing_velocity(tracks, lost), [1, 0]), beginnings)
    earlier = {found[later]: lost[before] for later, before in pairs.items()}
    if not earlier:
        return tracks
    owner = np.arange(tracks.first.size, dtype=tracks.person.dtype)
    for other in sorted(earlier, key=lambda person: tracks.time[tracks.first[person]]):
        owner[other] = owner[earlier[other]]
    return tracks.regrouped(owner[tracks.person])


def _time_to_line(tracks: Tracks, row: int, line: float, peers: People, crossings: np.ndarray, pace: float) -> float:
    """Seconds between a row and `line`, at the pace of the nearest `peers`, who cross it at `crossings`."""
    time, distance = tracks.time[row], abs(line - tracks.place[row])
    distances = np.abs(line - tracks.place_at(time, peers))
    nearest = [k for k in np.argsort(np.abs(distances - distance)) if distances[k] > distance / 4][:NEIGHBOURS]
    if nearest:
        return distance * float(np.median(np.abs(crossings[nearest] - time) / distances[nearest]))
    return distance / pace if pace > SLOWEST_PACE else np.nan


def _missing_rows(tracks: Tracks, passages: Passages, corridor: Corridor) -> list[tuple[int, float, float]]:
    """A row on the exit for each lost track, and one on the entrance for each that begins inside.

    Only gaps in a recording that is mostly whole are filled, and never beyond its first entry or last exit.
    """
    ends, (lost, found), rows = np.asarray(corridor.extent, float), _broken_off(tracks, passages), []
    pace = tracks.travel / np.maximum(tracks.time[tracks.last] - tracks.time[tracks.first], 1e-9)

    def inside(time: float, chosen: Bool[np.ndarray, " people"]) -> People:
        return np.flatnonzero(chosen & (passages.entered <= time) & (passages.gone > time))

    left = np.isin(passages.gone_by, corridor.exits)
    for person in map(int, lost) if lost.size <= left.sum() else ():
        row, heading = tracks.last[person], int(tracks.place[tracks.last[person]] > tracks.place[tracks.first[person]])
        if len(corridor.exits) == 1 or pace[person] > SLOWEST_PACE:
            side = corridor.exits[0] if len(corridor.exits) == 1 else heading
            peers = inside(float(tracks.time[row]), passages.gone_by == side)
            time = tracks.time[row] + _time_to_line(tracks, row, ends[side], peers, passages.gone[peers], pace[person])
            rows += [(person, time, ends[side])] if time <= passages.gone[left].max() else []
    for side in [side for side, end in enumerate(corridor.ends) if isinstance(end, Entrance)]:
        came = (passages.entered_by == side) & np.isfinite(passages.entered)
        for person in map(int, found) if found.size <= came.sum() else ():
            row = tracks.first[person]
            peers = inside(float(tracks.time[row]), came)
            time = tracks.time[row] - _time_to_line(
                tracks, row, ends[side], peers, passages.entered[peers], pace[person]
            )
            rows += [(person, time, ends[side])] if time >= passages.entered[came].min() else []
    return rows


def mended(tracks: Tracks, corridor: Corridor) -> Mended:
    """A track for each passage through the corridor, from end to end wherever the others show how it went."""
    apart = _with_laps_apart(tracks, corridor)
    whole = _joined(apart, find_passages(apart, corridor))
    laps, joined = apart.first.size - tracks.first.size, apart.first.size - whole.first.size
    exits, entries = np.zeros((2, whole.first.size), bool)
    if rows := _missing_rows(whole, find_passages(whole, corridor), corridor):
        person, time, place = map(np.array, zip(*rows, strict=True))
        is_exit = time >= whole.time[whole.last[person]]
        exits[person[is_exit]] = entries[person[~is_exit]] = True
        whole = whole.extended(person, time, place, is_exit)
    return Mended(whole, laps, joined, exits, entries)
