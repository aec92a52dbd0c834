"""Peak memory and time of `hughes-jax check` against the size of a file of synthetic tracks."""

import gzip
import itertools
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from experiments.benchmarks.processes import Finished, run_python
from experiments.tables import print_table

STUDY = """[[runs]]
trajectories = "tracks"
unit = "m"
frame_rate = 25
corridor = { extent = [0.0, 8.0], width = 3.0, left = "entrance", right = "open" }
"""
FRAMES = 200
ROW = [("id", int), ("frame", int), ("x", float), ("y", float)]
FORMS = ("text by person", "CSV by frame", "gzip", "HDF5", "SQLite")


def tracks(people: int, by_frame: bool) -> Iterator[tuple[int, int, float, float]]:
    """Someone enters every tenth frame. Rows come one at a time, since a child inherits this process's peak memory."""
    pairs = itertools.product(range(people), range(FRAMES))
    if by_frame:
        frames = range(10 * people + FRAMES)
        pairs = (
            (k, f - 10 * k) for f in frames for k in range(max(f - FRAMES + 10, 0) // 10, min(f // 10 + 1, people))
        )
    return ((k, 10 * k + step, 0.05 * step - 1, 0.4 * (k % 7)) for k, step in pairs)


def write(path: Path, form: str, people: int) -> int:
    """Write the file, and give its size unpacked."""
    path.unlink(missing_ok=True)
    rows = tracks(people, form in ("CSV by frame", "SQLite"))
    if form == "HDF5":
        with h5py.File(path, "w") as file:
            data = file.create_dataset("trajectory", (people * FRAMES,), ROW)
            for first in range(0, people * FRAMES, 2000):
                data[first : first + 2000] = np.array(list(itertools.islice(rows, 2000)), ROW)
    elif form == "SQLite":
        with sqlite3.connect(path) as database:
            database.executescript(
                "create table metadata(key, value); create table trajectory_data(id, frame, pos_x, pos_y)"
            )
            database.executemany("insert into trajectory_data values (?, ?, ?, ?)", rows)
        database.close()
    else:
        header, line = (
            ("id,frame,x,y\n", "{},{},{:.2f},{:.2f}\n") if "CSV" in form else ("", "{} {} {:.3f} {:.3f} 1.70\n")
        )
        with gzip.open(path, "wt", compresslevel=1) if form == "gzip" else path.open("w") as file:
            return file.write(header) + sum(file.write(line.format(*row)) for row in rows)
    return path.stat().st_size


def rows(folder: Path) -> Iterator[list[str]]:
    def check(form: str, people: int) -> tuple[int, Finished]:
        size = write(folder / "tracks", form, people)
        return size, run_python(["-m", "hughes_jax", "check", "study.toml", "--json"], folder, {})

    (folder / "study.toml").write_text(STUDY)
    for form in FORMS:
        _, small = check(form, 10)
        for people in (3_000, 30_000):
            size, large = check(form, people)
            memory, seconds = large.peak_bytes - small.peak_bytes, large.seconds - small.seconds
            yield [form, f"{size / 1e6:.0f}", f"{memory / 1e6:.0f}", f"{memory / size:.1f}", f"{seconds:.1f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print_table(
            ["file", "MB", "MB of memory beyond start-up", "ratio", "seconds beyond start-up"], rows(Path(name))
        )
