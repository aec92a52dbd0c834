import gzip

import numpy as np
import openpyxl
import pytest
from support import SCENARIO_FILE, walkers

import hughes_jax as hj
from hughes_jax import limits

COUNTS = "time,left,right\n0,0,0\n1.5,2,1.25\n83.5,40,30\n"
ENCODED = {
    "plain": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("# Übung\n" + text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
TYPED = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "blanks": lambda text: text.replace(",", "   ").replace(".", ",").encode(),
    "padding": lambda text: text.replace(",", " , ").encode(),
    "title": lambda text: ("Drill of 3 May, hall 2\n,,\n" + text + ",,\n").encode(),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.split()).encode(),
    "trailing separators": lambda text: text.replace("\n", ",\n").encode(),
}
however_saved = pytest.mark.parametrize("save", (ENCODED | TYPED).values(), ids=ENCODED | TYPED)


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@however_saved
def test_counts_read_the_same_however_saved(file, save):
    counts, _ = hj.read_counts(file(save(COUNTS)))
    assert (counts.times.tolist(), counts.by_side.tolist()) == ([0, 1.5, 83.5], [[0, 2, 40], [0, 1.25, 30]])


@however_saved
def test_egress_times_read_the_same_however_saved(file, save):
    egress = hj.read_egress(file(save("time,exit\n00:01:23.5,Left\n2.5,RIGHT\n1:02,left\n")))
    assert (egress.times.tolist(), egress.exits.tolist()) == ([2.5, 62, 83.5], ["right", "left", "left"])


@however_saved
@pytest.mark.parametrize("clock", ["frame", "time"])
def test_trajectories_read_the_same_however_saved(file, save, clock):
    table = walkers(2, 1).round(3)
    text = table.assign(frame=table["frame"] / (4 if clock == "time" else 1)).rename(columns={"frame": clock})
    tracks = hj.read_trajectories(file(save(text.to_csv(index=False, lineterminator="\n"))), unit="cm", frame_rate=4)
    np.testing.assert_allclose(tracks[["time", "x", "y"]], table[["frame", "x", "y"]] / np.array([4, 100, 100]))


@pytest.mark.parametrize("save", ENCODED.values(), ids=ENCODED)
def test_a_scenario_reads_the_same_however_saved(file, save):
    scenario = hj.load_scenario(file(save(SCENARIO_FILE)))
    assert isinstance(scenario.speed, hj.Greenshields) and scenario.crowd.density.tolist() == [0.3, 0.7]


@pytest.mark.parametrize(
    "header", ["# framerate: 25 fps\n# id frame x/cm y/cm z/cm", "#framerate: 25\n#X,Y,Z: coordinates (in cm)"]
)
def test_a_header_gives_the_rate_and_the_unit_and_must_not_be_contradicted(file, header):
    path = file(f"{header}\n7\t50\t150.0\t20\t170\n7\t51\t155.0\t20\t170\n")
    np.testing.assert_allclose(hj.read_trajectories(path)[["time", "x"]], [[2, 1.5], [2.04, 1.55]])
    for stated in ({"unit": "m"}, {"frame_rate": 16}):
        with pytest.raises(hj.InputError, match="contradicts"):
            hj.read_trajectories(path, **stated)


@pytest.mark.parametrize(
    ("stated", "cause"), [({"unit": "m"}, "frame rate is unknown"), ({"frame_rate": 16}, "unit is unknown")]
)
def test_what_a_file_does_not_say_must_be_stated(file, stated, cause):
    with pytest.raises(hj.InputError, match=cause):
        hj.read_trajectories(file("1 43 79.0 774.0 183.0\n"), **stated)


def test_units_in_a_header_lines_and_a_clock_start(file):
    counts, (line,) = hj.read_counts(file("Time (min),left,x=4.5\n600,0,0\n600.5,3,-7\n"), start=36000)
    assert (counts.times.tolist(), line.position, line.crossed.tolist()) == ([0, 30], 4.5, [0, -7])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time,left,right\n", "no rows"),
        ("when,a,b\n1,2,3\n", "No header.*'when', 'a', 'b'"),
        ("time,left,right\n0,0,0\n1,5,2,3\n", "line 3 has more cells"),
        ("time,left,right\n0,0,0\n\n1,NaN,2\n", "line 4, column left"),
        ("time,left,right\n0,0,0\n1,,2\n", "line 3, column left"),
        ('time,left,right\n0,0,0\n1,"1,234",2\n', "ambiguous"),
        ("time,left\n0,0\n#DIV/0!,1\n", "line 3, column time"),
        ("time,left,left\n0,0,0\n", "two columns"),
        ("time,left\n0:99,1\n", "not a time"),
        ("time,left\n0,0\n1,999\n2,1.000\n", "ambiguous"),
        ("time (px),left\n0,0\n", "pixels"),
        ("time (ticks),left\n0,0\n", "ticks"),
        ('time,left,note\n0,0,"big\n1,2,\n2,3,tall"\n', "line 2: a quotation mark"),
        ("time left right\n0 0 0\n1 2\n", "line 3 has only 2"),
        ("time,count\n0,0\n", "which exit"),
        (b"PK\x03\x04\x14\x00", "spreadsheet"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(file, text, cause):
    with pytest.raises(hj.InputError, match=cause):
        hj.read_counts(file(text))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(limits.DATA_FILE_BYTES + 1)
    with pytest.raises(hj.InputError, match="2,000,000,001 bytes is more than the limit of 2,000,000,000"):
        hj.read_trajectories(tmp_path / "huge.csv")


def test_vadere_footsteps_pass_through_pedpys_samples(data):
    import pedpy

    path = data / "formats" / "vadere_postvis.traj"
    theirs, ours = pedpy.load_trajectory_from_vadere(trajectory_file=path, frame_rate=10.0), hj.read_trajectories(path)
    for person, track in theirs.data.groupby("id"):
        own = ours[ours["id"] == str(person)]
        np.testing.assert_allclose(np.interp(track["frame"] / 10, own["time"], own["y"]), track["y"], atol=0.03)


@pytest.mark.parametrize(
    ("name", "loader", "stated"),
    [
        ("bottleneck/040_c_56_h-.txt", "txt", {}),
        ("bottleneck/00_01a.h5", "ped_data_archive_hdf5", {}),
        ("formats/trajectories.sqlite", "jupedsim_sqlite", {}),
        ("formats/pathfinder.csv", "pathfinder_csv", {}),
        ("formats/crowdit.csv.gz", "crowdit", {}),
    ],
)
def test_sample_files_read_as_pedpy_reads_them(data, name, loader, stated):
    import pedpy

    theirs = getattr(pedpy, f"load_trajectory_from_{loader}")(trajectory_file=data / name, **stated)
    ours = hj.read_trajectories(data / name)
    assert (len(ours), ours["id"].nunique()) == (len(theirs.data), theirs.data["id"].nunique())
    assert (ours["x"].mean(), ours["y"].mean()) == pytest.approx((theirs.data["x"].mean(), theirs.data["y"].mean()))
    assert np.ptp(ours["time"]) == pytest.approx(np.ptp(theirs.data["frame"]) / theirs.frame_rate, rel=0.01)


@pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")
@pytest.mark.parametrize(
    ("name", "unit", "corridor", "people"),
    [
        ("formats/traj_UNI_CORR_500_01.txt", "m", ((-4, 4), 5, "open", "entrance"), 148),
        ("bottleneck/040_c_56_h-.txt", None, ((0, 7), 5.6, 0.5, "wall"), 75),
        ("bottleneck/00_01a.h5", None, ((0, 7), 5, 0.8, "entrance"), 46),
    ],
)
def test_everyone_in_a_measured_run_is_seen_to_leave(data, name, unit, corridor, people):
    assert hj.observe(hj.read_trajectories(data / name, unit=unit), hj.Corridor(*corridor)).egress.times.size == people


def test_a_measured_speed_density_table(data):
    table = hj.read_speed_density(data / "speed_density" / "rho_v_UX_15_ped_2ColData.txt", lane_width=0.5)
    raw = np.loadtxt(data / "speed_density" / "rho_v_UX_15_ped_2ColData.txt")
    np.testing.assert_allclose(np.stack([table.density, table.speed], axis=1), raw * np.array([2, 1]))


TEN = [1.5, 2.25, 3.5, 4.75, 5.5, 6.25, 7.5, 8.75, 9.5, 10.25]
NAMES = ["Ann", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Ida", "Max"]


@pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")
@pytest.mark.parametrize(
    ("labels", "foot"),
    [
        (NAMES, ""),
        (NAMES, "Max,10.25\nMin,1.5\nAverage,5.975\n"),
        (NAMES, "\nMean,5.975\nSD,3.1\nn,10\n"),
        ([f"P{k:02}" for k in range(10)], "Schnitt,5.975\nLetzter,10.25\n"),
        ([""] * 10, ",5.975\n,10.25\n"),
    ],
)
def test_rows_of_statistics_are_no_people_and_max_is_one(tmp_path, labels, foot):
    rows = "".join(f"{label},{time}\n" for label, time in zip(labels, TEN, strict=True))
    (tmp_path / "t.csv").write_text(f"participant,time\n{rows}{foot}")
    assert hj.read_egress(tmp_path / "t.csv").times.tolist() == TEN


@pytest.mark.parametrize(
    "header", ["Exit time  Bib number", "Exit time\tBib", "Crossing time\tBib", "Crossing time Bib"]
)
def test_blanks_in_a_title_do_not_shift_the_columns(tmp_path, header):
    gap = "\t" if "\t" in header else "  "
    (tmp_path / "t.txt").write_text(f"{header}\n" + "".join(f"{time}{gap}{40 - k}\n" for k, time in enumerate(TEN)))
    if header.startswith("Exit"):
        assert hj.read_egress(tmp_path / "t.txt").times.tolist() == TEN
    else:
        with pytest.raises(hj.InputError, match="No header was found"):
            hj.read_egress(tmp_path / "t.txt")


def test_a_formula_with_no_stored_value_is_refused_where_it_matters(tmp_path):
    def saved(rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    with pytest.raises(hj.InputError, match="line 8.*formula whose value is not stored"):
        hj.read_egress(saved([["time"], *([time] for time in TEN[:6]), *([f"=A{k}+1"] for k in range(7, 11))]))
    assert hj.read_egress(saved([["time", "gap"], *([time, "=1+1"] for time in TEN)])).times.tolist() == TEN
