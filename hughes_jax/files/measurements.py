"""Files of counts, egress times, and speed against density."""

import re
from pathlib import Path

import numpy as np

from hughes_jax.analysis.observations import SIDES, Counts, Egress, LineCounts, SpeedDensity
from hughes_jax.errors import InputError
from hughes_jax.files.tables import TextTable, parse_table
from hughes_jax.files.text import located, read_text

_TIME: dict[str, str] = dict.fromkeys(("t", "seconds", "egresstime"), "time")
_LINE = re.compile(r"x=([-+]?\d+(?:[.,]\d+)?)")


def _window(table: TextTable, start: float, end: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Times from `start`, and which of them lie before `end`."""
    times = table.seconds("time")
    if times.min() < start:
        line = table.cells.index[times.argmin()]
        raise InputError(f"line {line}: the time {times.min():g} s is before the run's start at {start:g} s.")
    return times - start, times <= (np.inf if end is None else end)


def read_counts(
    path: str | Path, *, start: float = 0.0, end: float | None = None
) -> tuple[Counts, tuple[LineCounts, ...]]:
    """Columns time, left and right: people out so far. A column such as `x=12.5` counts at a line inside."""
    with located(path):
        table = parse_table(
            read_text(Path(path)),
            _TIME,
            lambda names: "time" in names and bool(names & set(SIDES)),
            "time, left, right",
        )
        times, kept = _window(table, start, end)
        counts = Counts(times[kept], **{side: table.numbers(side)[kept] for side in SIDES if side in table.cells})
        order = np.flatnonzero(kept)[np.argsort(times[kept], kind="stable")]
        lines = tuple(
            LineCounts(float(found[1].replace(",", ".")), times[order], table.numbers(column)[order])
            for column in table.cells
            if (found := _LINE.fullmatch(str(column))) and isinstance(column, str)
        )
        return counts, lines


def read_egress(path: str | Path, *, start: float = 0.0, end: float | None = None) -> Egress:
    """Columns time and exit, a row for each person. The exit is left or right, and may be left out."""
    with located(path):
        table = parse_table(read_text(Path(path)), _TIME, lambda names: "time" in names, "time, exit")
        times, kept = _window(table, start, end)
        exits = None
        if "exit" in table.cells:
            names = table.text("exit").str.lower()
            if (unknown := ~names.isin(SIDES).to_numpy()).any():
                row = int(unknown.argmax())
                raise InputError(f'line {names.index[row]}: an exit is "left" or "right", not {names.iloc[row]!r}.')
            exits = names.to_numpy()[kept]
        return Egress(times[kept], exits, end=None if end is None else end - start)


def read_speed_density(path: str | Path, *, lane_width: float | None = None, name: str | None = None) -> SpeedDensity:
    """Columns density and speed. For single-file walking, in people per metre, give the lane's width in metres."""
    aliases = {"rho": "density", "ρ": "density", "velocity": "speed", "v": "speed"}
    with located(path):
        table = parse_table(
            read_text(Path(path)), aliases, lambda names: {"density", "speed"} <= names, "density, speed"
        )
        return SpeedDensity(
            table.numbers("density") / (lane_width or 1), table.numbers("speed"), name or Path(path).stem
        )
