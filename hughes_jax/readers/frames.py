"""Times from a column of times, or from frames and their rate."""

import re

import numpy as np

from hughes_jax.errors import InputError
from hughes_jax.readers.clock import Times
from hughes_jax.readers.table import Table

FRAME_NAMES = "fr frames frameid framenumber frameno framenr frameindex | timestep"
_RATE = r"(\d+(?:[.,]\d+)?)(?:/(\d+))?"


def agreed_rate(in_file: float | None, stated: float | None) -> float:
    """The frame rate by the file or the user, who must agree."""
    rate = stated if in_file is None else in_file
    if rate is None:
        raise InputError("The frame rate is unknown: the file does not say. Add frame_rate, in frames a second.")
    if not 0 < rate < np.inf:
        raise InputError(f"The frame rate must be a number above 0, not {rate}.")
    if stated is not None and not np.isclose(rate, stated, rtol=2e-3):
        raise InputError(f"frame_rate = {stated!r} contradicts the file, which says {rate:g}. Remove or correct it.")
    return rate


def rate_in_comments(table: Table) -> float | None:
    """A rate such as "framerate: 25" or "25 fps" above the data."""
    text = "\n".join(table.comments)
    named = rf"\b(?:frame[ _]?rate|fps|frames per second)\b(?: *[(\[](?:fps|hz|1/s)[)\]])?[^\w\n]*{_RATE}"
    found = re.search(named, text, re.IGNORECASE) or re.search(rf"{_RATE} *fps\b", text, re.IGNORECASE)
    return float(found[1].replace(",", ".")) / (int(found[2] or 1) or np.nan) if found else None


def clock_roles(table: Table, frame_rate: float | None) -> list[str]:
    """Which of the time and the frame must be read."""
    if "frame" in table.file.columns and "time" not in table.file.columns:
        return ["frame"]
    return ["time", "frame"] if frame_rate is not None or "time" not in table else ["time"]


def times_of(table: Table, frame_rate: float | None) -> Times:
    """The time of each row of a table that has read its `clock_roles`. A stated rate must fit a column of times."""
    if "time" not in table or "time" not in clock_roles(table, frame_rate):
        frames, rate = table.numbers("frame"), agreed_rate(rate_in_comments(table), frame_rate)
        if np.any(broken := frames % 1 != 0):
            raise InputError(
                f"The frame {frames[broken.argmax()]:g} is no whole number. If the column holds seconds, name it time."
            )
        table.note_unit("frame", f"{rate:g} a second")
        frames /= rate
        return Times(frames)
    times = table.times()
    if frame_rate is not None and (span := np.ptp(times.seconds)) > 0:
        if "frame" in table:
            own = float(np.ptp(table.numbers("frame")) / span)
            agrees = np.isclose(own, frame_rate, rtol=0.01)
        else:
            own = float(1 / np.median(np.diff(np.unique(times.seconds))))
            agrees = abs(frame_rate / own - max(round(frame_rate / own), 1)) <= 0.1
        if not agrees:
            agreed_rate(own, frame_rate)
    return times
