"""Each format on a small synthetic file, and the ways to state a layout."""

import datetime
import gzip
import sqlite3
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pytest
from support import walkers

import hughes_jax as hj

pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")
TRACKS = walkers(3, 2)
"""Two frames a second."""


def text(header, row):
    rows = (row.format(i=i, f=f, t=f / 2, x=x, y=y, cx=100 * x, cy=100 * y) for i, f, x, y in TRACKS.itertuples(False))
    return lambda path, rows=tuple(rows): path.write_text("\n".join([header, *rows]) + "\n", "utf-8")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("trajectory", data=TRACKS.to_records(index=False)).attrs["fps"] = 2.0


def sqlite(path):
    with sqlite3.connect(path) as database:
        TRACKS.rename(columns={"x": "pos_x", "y": "pos_y"}).to_sql("trajectory_data", database)
        database.executescript("create table metadata(key, value); insert into metadata values ('fps', '2.0')")
    database.close()


def vadere(path):
    steps = TRACKS[TRACKS["frame"] < TRACKS["frame"].max()].itertuples(False)
    rows = [f"{i} {f / 2} {f / 2 + 0.5} {x} {y} {x - 0.625} {y} 1" for i, f, x, y in steps]
    header = "pedestrianId simTime endTime-PID1 startX-PID1 startY-PID1 endX-PID1 endY-PID1 targetId-PID2"
    path.write_text("\n".join([header, *rows]))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


METRES = {"unit": "m", "frame_rate": 2}
WRITERS = {
    "PeTrack": (text("# framerate: 2 fps\n# id frame x/cm y/cm z/cm\nSecond day", "{i} {f} {cx} {cy} 170"), {}),
    "HDF5": (hdf5, {}),
    "JuPedSim": (sqlite, {}),
    "Vadere": (vadere, {}),
    "Pathfinder": (text('"t","id","name","x","y","v"\n"s","","","m","m","m/s"', '{t},{i},"0{i}",{x},{y},1'), {}),
    "crowd:it": (text("time,pedID,posX,posY", "{t},{i},{x},{y}"), {}),
    "Viswalk": (text("$VISION\n* COORDCENT: centre [m]\n$PEDESTRIAN:SIMSEC;NO;COORDCENT", "{t};{i};{x} {y} 0"), {}),
    "PedPy": (text(",id,frame,x,y,point", "7,{i},{f},{x},{y},POINT ({x} {y})"), METRES),
    "xlsx": (lambda path: workbook(path, Tracks=[TRACKS.columns, *TRACKS.itertuples(False)]), METRES),
    "a unit each": (text("id,frame,x [cm],y [m]", "{i},{f},{cx},{y}"), {"frame_rate": 2}),
    "units in a comment": (text("# x, y in cm, z in m; 2 fps\nid frame x y z", "{i} {f} {cx} {cy} 1.7"), {}),
    "no header": (text("", "{i} {f} {x} {y}"), METRES),
    "no header, time second": (text("", "{i} {t} {x} {y}"), {"unit": "m"}),
    "by name": (
        text("Bild;Kennung;Ort;y", "{f};{i};{x};{y}"),
        METRES | {"columns": {"id": "kennung", "frame": "Bild", "x": 3}},
    ),
    "by position": (text("", "{y} {x} 0 {f} {i}"), METRES | {"columns": {"id": 5, "frame": 4, "x": 2, "y": 1}}),
}


@pytest.mark.parametrize(("write", "stated"), WRITERS.values(), ids=WRITERS)
def test_every_format_gives_the_same_tracks(tmp_path, write, stated):
    write(tmp_path / "file")
    found = hj.read_trajectories(tmp_path / "file", **stated)
    assert found["id"].astype(int).tolist() == TRACKS["id"].tolist()
    np.testing.assert_allclose(found[["time", "x", "y"]], TRACKS[["frame", "x", "y"]] / np.array([2, 1, 1]), atol=1e-9)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{i} {f} {cx} {cy}", "centimetres"),
        ("{x} {y} {i} {f}", "one row a frame"),
        ("{i} {f} {t} {x} {y}", "No header"),
    ],
)
def test_headerless_rows_that_are_no_tracks_are_refused(tmp_path, row, cause):
    text("", row)(tmp_path / "file")
    with pytest.raises(hj.InputError, match=cause):
        hj.read_trajectories(tmp_path / "file", **METRES)


@pytest.fixture
def file(tmp_path):
    def write(content, name="file"):
        (tmp_path / name).write_text(content, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("content", "stated"),
    [
        ("#Frame rate:\t16.00\n#Time [s]\tCumulative pedestrians\n0.00\t0\n30.00\t7\n", {"columns": {"left": 2}}),
        ("s,AgentsInside,ExitCounter\nEVAC_Time,AllAgents,North\n0,7,0\n3.0E+01,0,7\n", {"columns": {"left": "North"}}),
        ("frame,left\n0,0\n750,7\n", {"frame_rate": 25}),
        ("ms,people\ntime,left\n0,0\n30000,7\n", {}),
        ("time,left\n[min],[-]\n0,0\n0.5,7\n", {}),
        ("# time in minutes, width in m\ntime,left\n0,0\n0.5,7\n", {}),
        ("time,left\n0,0\n30000,7\n", {"units": {"time": "ms"}}),
        ("door,time_s,people_out\nnorth,0,0\nnorth,30,7\n", {"exits": {"left": "north"}}),
        ("time,left\n09:59:00,0\n10:00:00,0\n10:00:30,7\nTotal,7\n", {"start": 36000}),
    ],
)
def test_counts_in_other_layouts(file, content, stated):
    counts, _ = hj.read_counts(file(content), **stated)
    assert (counts.times.tolist(), counts.left.tolist()) == ([0, 30], [0, 7])


def test_counts_of_each_door_in_a_file_of_its_own(file):
    counts, _ = hj.read_counts([file("time,left\n0,0\n10,4\n", "a"), file("time,right\n5,3\n20,9\n", "b")])
    assert (counts.times.tolist(), counts.by_side.tolist()) == ([0, 5, 10, 20], [[0, 2, 4, 4], [0, 3, 5, 9]])


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (["2026-03-14T23:59:55Z", "2026-03-15T00:00:05.5Z"], 86390),
        (["2026-03-29T01:59:55+01:00", "2026-03-29T03:00:05.5+02:00"], datetime.datetime(2026, 3, 29, 1, 59, 50)),
        (["03.04.2026 23:59:55", "04.04.2026 00:00:05.5"], datetime.datetime(2026, 4, 3, 23, 59, 50)),
        (["3/14/2026 12:59:55 PM", "3/14/2026 1:00:05.5 PM"], 46790),
        (["23:59:55", "00:00:05.5"], 86390),
        (["0 days 00:00:05", "0 days 00:00:15.500000"], 0),
        (["5 s", "15.5 s"], 0),
    ],
)
def test_times_with_dates_zones_and_midnights(file, times, start):
    assert hj.read_egress(file("\n".join(["time", *times])), start=start).times.tolist() == [5, 15.5]


@pytest.mark.parametrize(
    "foot", ["Average,3.5,", ",17.5,", "Totaal,17.5,", "x,3.5,Mean", "Max,6,\nMin,1,", "Noted by hand,,"]
)
def test_totals_and_averages_are_not_people(file, foot):
    path = file(f'person,time,remark\n1,1,\n2,2.5,"two\nlines"\n3,3,"\n4,5,"\n5,6,\n{foot}\n')
    with pytest.warns(hj.HughesWarning, match="Left out"):
        assert hj.read_egress(path).times.tolist() == [1, 2.5, 3, 5, 6]


def test_a_person_may_be_called_max(file):
    assert hj.read_egress(file("name,time\nAnna,1\nMax,2\n")).times.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (hj.read_counts, "time,left,middle\n0,0,0\n1,2,1\n2,3,5\n", "'middle' looks like a count"),
        (hj.read_egress, "trial,time\nA,1\nA,2\nB,1.5\n", "'trial' holds 'A', 'B'"),
        (hj.read_egress, "id,time\n1,1\n2,2\n1,3.5\n", "more than one row"),
        (hj.read_egress, "id,time\n1,1\n#2,2\n", "line 3"),
    ],
)
def test_what_bears_on_the_result_is_not_dropped_unsaid(file, read, content, words):
    with pytest.warns(hj.HughesWarning, match=words):
        read(file(content))


def test_whoever_leaves_after_the_end_makes_the_run_unfinished(file):
    counts, _ = hj.read_counts(file("time,left\n0,0\n10,199\n90,200\n"), end=30)
    egress = hj.read_egress(file("time\n" + "1\n" * 199 + "90\n"), end=30)
    for observation in (hj.Observation(counts=counts), hj.Observation(egress=egress)):
        summary = observation.summary(hj.Corridor((0, 1), 1, "open", "wall"), 200, None)
        assert (summary["evacuation_time"], summary["still_inside"]) == (None, 1)


@pytest.mark.parametrize(
    "content",
    [
        "#framerate:\t16.00\n\n#Frame \t Voronoi density(m^(-2))\t\tVoronoi velocity(m/s)\n1\t0.0\t0.0\n2\t2.0\t0.5\n",
        "frame,density,speed\n1,0.0,\n2,2.0,0.5\n",
        "density [P/m²];speed [km/h]\n2;1,8\n",
    ],
)
def test_speed_and_density_in_other_layouts(file, content):
    table = hj.read_speed_density(file(content))
    assert (table.density.tolist(), table.speed.tolist()) == ([2], [pytest.approx(0.5)])


def test_a_sheet_is_found_or_chosen_and_never_guessed(tmp_path):
    clock = [["time"], [datetime.time(0, 1, 2, 500000)], [datetime.timedelta(seconds=70)]]
    assert hj.read_egress(workbook(tmp_path / "one.xlsx", East=clock)).times.tolist() == [62.5, 70]
    path = workbook(tmp_path / "two.xlsx", East=clock, West=[[], [None, "Time"], [None, 1.234], [None, 300]])
    assert hj.read_egress(path, sheet="west").times.tolist() == [1.234, 300]
    with pytest.raises(hj.InputError, match="'East', sheet 'West'"):
        hj.read_egress(path)


def test_small_files_that_declare_huge_ones_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("trajectory", (40_000_000,), TRACKS.to_records(index=False).dtype, chunks=(1000,))
    (tmp_path / "b.gz").write_bytes(gzip.compress(b"\n" * 30_000_000))
    for name in ("a.h5", "b.gz"):
        with pytest.raises(hj.InputError, match="bytes unpacked from"):
            hj.read_trajectories(tmp_path / name, frame_rate=2)


def test_reading_leaves_the_root_logger_alone(tmp_path):
    hdf5(tmp_path / "a.h5")
    program = (
        "from logging import root; import hughes_jax as hj; hj.read_trajectories('a.h5'); print(root, root.handlers)"
    )
    printed = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True).stdout
    assert printed.strip() == "<RootLogger root (WARNING)> []"
