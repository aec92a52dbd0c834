"""Trajectory files of any known format, as a table of id, time in seconds, and x and y in metres."""

import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hughes_jax.analysis.tracks import tidy_tracks
from hughes_jax.errors import InputError
from hughes_jax.files.tables import TextTable, parse_table
from hughes_jax.files.text import located, read_text, require_file

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
VADERE_FRAME_RATE = 10.0
"""Vadere records footsteps, not frames. PedPy samples them at this rate unless `frame_rate` gives another."""
_ALIASES = {
    **dict.fromkeys(("persid", "pedid", "personid", "pedestrianid", "person", "agent", "agentid"), "id"),
    **dict.fromkeys(("fr", "frames", "frameid"), "frame"),
    **dict.fromkeys(("t", "seconds"), "time"),
    "posx": "x",
    "posy": "y",
}
_UNIT_WORDS = r"(m|cm|mm|met(?:er|re)s?|centimet(?:er|re)s?|millimet(?:er|re)s?)"


def _agreed(name: str, in_file: Any, stated: Any, cure: str) -> Any:
    if in_file is None and stated is None:
        raise InputError(f"The {name.replace('_', ' ')} is unknown: the file does not say. Add {cure} to the run.")
    if in_file is not None and stated is not None:
        same = in_file == stated if isinstance(stated, str) else np.isclose(in_file, stated, rtol=2e-3)
        if not same:
            raise InputError(f"{name} = {stated!r} contradicts the file, which says {in_file!r}. Remove or correct it.")
    return stated if in_file is None else in_file


def _by_pedpy(loader: Callable[[Any], Any], kind: str) -> Any:
    import pedpy  # slow to import, and needed only here

    try:
        with warnings.catch_warnings(action="ignore"):
            return loader(pedpy)
    except Exception as error:  # PedPy passes on whatever pandas, h5py or sqlite3 raise
        raise InputError(f"PedPy cannot read this as {kind}: {error}") from error


def _unit_in(table: TextTable) -> str | None:
    if "x" in table.units:
        if table.units["x"] not in METRES or table.units.get("y", table.units["x"]) != table.units["x"]:
            raise InputError("x and y must both be in m, cm or mm.")
        return table.units["x"]
    pattern = rf"(?:\bx/|\bunits?\s*[:=]\s*|\b(?:coordinates|positions?|x|y|z)\b[^\n]*?\bin\s+){_UNIT_WORDS}\b(?!/)"
    found = re.search(pattern, table.preamble, re.IGNORECASE)
    if found is None:
        return None
    word = found[1].lower()
    return "cm" if word.startswith("c") else "mm" if word.startswith(("mm", "mi")) else "m"


def _rate_in(table: TextTable) -> float | None:
    found = re.search(r"\b(?:frame[ _]?rate|fps)\b[^\w\n]*(\d+(?:[.,]\d+)?)", table.preamble, re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def _from_table(text: str, folder: Path, unit: str | None, frame_rate: float | None) -> pd.DataFrame:
    table = parse_table(
        text,
        _ALIASES,
        lambda names: {"id", "x", "y"} <= names and bool({"frame", "time"} & names),
        "id, time or frame, x, y",
        headless=("id", "frame", "x", "y"),
    )
    crowdit = "pedid" in table.preamble.lower() and "posx" in table.preamble.lower()
    metres = METRES[_agreed("unit", _unit_in(table) or ("m" if crowdit else None), unit, 'unit = "m" or unit = "cm"')]
    ids = table.identifiers("id")
    places = {axis: table.numbers(axis) * metres for axis in "xy"}
    if "time" in table.cells:
        # PedPy would round these files' rate to whole frames a second, which distorts the times of slow recordings.
        time = table.seconds("time")
        if frame_rate is not None and np.ptp(time) > 0:
            frames = table.numbers("frame") if "frame" in table.cells else None
            if frames is not None and not np.isclose(np.ptp(frames) / np.ptp(time), frame_rate, rtol=0.01):
                _agreed("frame_rate", float(np.ptp(frames) / np.ptp(time)), frame_rate, "")
            interval = np.median(np.diff(np.unique(time))) * frame_rate
            if frames is None and abs(interval - max(round(interval), 1)) > 0.1:
                _agreed("frame_rate", float(frame_rate / interval), frame_rate, "")
        return tidy_tracks(pd.DataFrame({"id": ids, "time": time, **places}))

    rate = _agreed("frame_rate", _rate_in(table), frame_rate, "frame_rate, in frames a second,")
    frames = table.numbers("frame")
    if np.any(frames % 1):
        line = table.cells.index[np.argmax(frames % 1 > 0)]
        raise InputError(f"line {line}: a frame must be a whole number. If the column holds seconds, name it time.")
    # PedPy reads one spelling of the format, so it gets the cleaned rows.
    codes, names = pd.factorize(ids)
    clean = folder / "clean.txt"
    columns = (column.tolist() for column in (codes, frames.astype(int), *places.values()))
    clean.write_text("".join(map("{} {} {:.12g} {:.12g}\n".format, *columns)), encoding="utf-8")
    tracks = _by_pedpy(
        lambda pedpy: pedpy.load_trajectory_from_txt(
            trajectory_file=clean, default_frame_rate=rate, default_unit=pedpy.TrajectoryUnit.METER
        ),
        "text",
    ).data
    return tidy_tracks(tracks.assign(id=np.asarray(names)[tracks["id"]]), rate)


def read_trajectories(path: str | Path, *, unit: str | None = None, frame_rate: float | None = None) -> pd.DataFrame:
    """Read PeTrack text, CSV, the archive's HDF5, or the output of JuPedSim, Vadere, Pathfinder or crowd:it.

    The contents decide the format. `unit` ("m", "cm" or "mm") and `frame_rate` are needed where the file does not say,
    and must agree with it where it does.
    """
    path = Path(path)
    with located(path), tempfile.TemporaryDirectory() as folder:
        if unit not in (None, *METRES):
            raise InputError(f'unit is "m", "cm" or "mm", not {unit!r}.')
        require_file(path)
        with path.open("rb") as file:
            signature = file.read(16)
        if signature.startswith(b"\x89HDF"):
            tracks = _by_pedpy(lambda p: p.load_trajectory_from_ped_data_archive_hdf5(trajectory_file=path), "HDF5")
        elif signature.startswith(b"SQLite format 3"):
            tracks = _by_pedpy(
                lambda p: p.load_trajectory_from_jupedsim_sqlite(trajectory_file=path), "JuPedSim output"
            )
        else:
            text = read_text(path)
            if not (header := re.search(r"(?m)^pedestrianId\s+simTime\b", text[:10_000])):
                return _from_table(text, Path(folder), unit, frame_rate)
            clean = Path(folder) / "clean.traj"
            clean.write_text("#IDXCOL=2,DATACOL=6,SEP=' '\n" + text[header.start() :], encoding="utf-8")
            rate = frame_rate or VADERE_FRAME_RATE
            tracks = _by_pedpy(
                lambda p: p.load_trajectory_from_vadere(trajectory_file=clean, frame_rate=rate), "Vadere"
            )
        _agreed("unit", "m", unit, "")
        return tidy_tracks(tracks, frame_rate)
