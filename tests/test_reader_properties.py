"""Seeded properties of the readers, over dialects and over damage."""

import contextlib
import gzip

import numpy as np
import pytest
from support import ROOT

import hughes_jax as hj

pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")


def in_some_dialect(columns, random):
    """The bytes of a table of numbers, with every choice of how to save it made at random."""

    def pick(*options):
        return options[random.integers(len(options))]

    separator = pick(",", ";", "\t", "|", " ", "   ", ", ", " ; ")
    mark, quote, case = (
        pick(".", "." if "," in separator else ","),
        pick("", "", '"'),
        pick(str.lower, str.upper, str.title),
    )
    names = list(random.permutation(list(columns)))
    rows = [[case(name) for name in names]]
    rows += [[f"{value:.2f}".replace(".", mark) for value in row] for row in zip(*map(columns.get, names), strict=True)]
    lines = [separator.join(f"{quote}{cell}{quote}" for cell in row) + pick("", " ") * (not quote) for row in rows]
    lines[0] = pick("", "" if quote else "# ") + lines[0]
    lines.insert(random.integers(len(lines) + 1), pick("", "# checked", "  "))
    title = pick([], ["Übung: the time of each count"], ["Place;Hall 2", "Width;2.4", ""])
    data = (pick("\n", "\r\n", "\r").join(title + lines) + pick("", "\n")).encode(
        pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    )
    return pick(bytes, gzip.compress)(data)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_in_any_dialect_reads_back_the_same(tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "file"
    for _ in range(25):
        rows = random.integers(1, 30)
        time, left, right = np.cumsum(random.uniform(0.01, 60, (3, rows)), axis=1).round(2)
        path.write_bytes(in_some_dialect({"time": time, "left": left, "right": right}, random))
        counts, _ = hj.read_counts(path)
        np.testing.assert_allclose([counts.times, *counts.by_side], [time, left, right])
        path.write_bytes(in_some_dialect({"id": np.arange(rows), "time": time}, random))
        np.testing.assert_allclose(hj.read_egress(path).times, time)
        path.write_bytes(in_some_dialect({"id": np.ones(rows), "time": time, "x": -left, "y": right}, random))
        np.testing.assert_allclose(hj.read_trajectories(path, unit="m")[["time", "x", "y"]].T, [time, -left, right])


SAMPLES = {
    "ditto-marks/sheet.csv": hj.read_egress,
    "date-and-time/sensor.csv": hj.read_egress,
    "line-column-with-unit/tally.csv": hj.read_counts,
    "units-row-above-header/hall_evac.csv": hj.read_counts,
    "spreadsheet/drill.xlsx": hj.read_counts,
    "negative-speeds/area.csv": hj.read_speed_density,
    "viswalk/corridor.pp": hj.read_trajectories,
    "vadere-last-step/postvis.traj": hj.read_trajectories,
    "height-unit-in-comment/heads.txt": hj.read_trajectories,
    "frame-first-no-header/scene.txt": lambda path: hj.read_trajectories(path, unit="m", frame_rate=2.5),
}
SPLINTERS = [
    *(bytes([byte]) for byte in b'",;\t\n\r #:.-e09(]\x00\xff\x1b'),
    b"1e999",
    b"nan",
    b"Total",
    b"9" * 400,
    b"",
]


@pytest.mark.parametrize("name", SAMPLES)
def test_mangled_text_gives_a_result_or_an_input_error(tmp_path, name, trials=40):
    random, whole, refused = np.random.default_rng(0), (ROOT / "tests" / "inputs" / name).read_bytes(), 0
    for _ in range(trials):
        data = whole[: random.integers(1, 3 * len(whole))]
        for _ in range(random.integers(1, 5)):
            at = int(len(data) * random.random() ** 2)
            data = data[:at] + SPLINTERS[random.integers(len(SPLINTERS))] + data[at + random.integers(4) :]
        (tmp_path / "file").write_bytes(data)
        refused += 1
        with contextlib.suppress(hj.InputError):
            SAMPLES[name](tmp_path / "file")
            refused -= 1
    assert refused > 0
