"""Tracks on a floor: what is made of them, and a fit to them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from shapely import box

import hughes_jax as hj
from experiments.validation import measured_floors

FILE = """
[floor]
outline = "POLYGON ((0 0, 6 0, 6 1.2, 0 1.2, 0 0))"
cell = 0.3
[[exits]]
name = "End"
line = [[6, 0], [6, 1.2]]
open = true
"""


def hall(length=6.0, **parts):
    return hj.Floor(box(0, 0, length, 1.2), [hj.Exit("end", [[length, 0], [length, 1.2]], open=True)], **parts)


def walkers(first=0.0, last=7.0, speed=1.2):
    """Synthetic: twelve people, one every 4 s, walk towards +x. Each is at x = 0 at a multiple of 4 s after 10 s."""
    x = np.arange(first, last, 0.1)
    tracks = [
        pd.DataFrame({"id": k, "time": 10 + 4 * k + x / speed, "x": x, "y": 0.3 + 0.6 * (k % 2)}) for k in range(12)
    ]
    return pd.concat(tracks, ignore_index=True)


def observed(tracks, floor=None, **options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        run = hj.observe(tracks, floor or hall(), **options)
    return run, run.observed_in(run.building), " ".join(str(note.message) for note in notes)


@pytest.mark.parametrize(
    "tracks", [walkers(), walkers(-2.0), walkers(last=5.5)], ids=["whole", "from outside", "short"]
)
def test_each_square_holds_the_time_that_it_takes_to_cross(tracks):
    run, figures, notes = observed(tracks)
    assert (run.building.head_count(), run.start, notes) == (12, pytest.approx(10), "")
    assert figures["mean_transit_time"] == pytest.approx(5) and figures["evacuation_time"] == pytest.approx(49)
    np.testing.assert_allclose(run.person_seconds, 6 * 0.5, rtol=0.03)


def test_broken_tracks_are_joined_or_carried_on_and_a_second_lap_is_a_new_person():
    tracks = walkers()
    tracks.loc[(tracks["id"] == 2) & (tracks["x"] > 3), "id"] = 99
    tracks = tracks[~((tracks["id"] == 5) & (tracks["x"] > 2))].replace({"id": {8: 0}})
    run, figures, notes = observed(tracks)
    assert (run.building.head_count(), run.lost) == (12, 1) and figures["mean_transit_time"] == pytest.approx(5)
    assert "1 tracks break off" in notes and "1 people are lost" in notes


def test_a_camera_that_sees_part_of_the_floor_gives_a_time_in_view_and_no_evacuation_time():
    run, figures, notes = observed(walkers(last=6.05), hall(12.0))
    assert "50% of the floor" in notes and np.isnan(run.person_seconds).sum() == 20 and not run.tallies
    assert figures["mean_time_in_view"] == pytest.approx(5, rel=0.01) and figures["evacuation_time"] is None
    stated = observed(walkers(), view=box(0, 0, 3, 2))[1]
    assert stated["mean_time_in_view"] == pytest.approx(2.5, rel=0.01)


def test_a_window_of_the_recording_starts_with_those_inside_and_is_unfinished():
    run, figures, _ = observed(walkers(), start=12.5, end=20.0)
    assert run.is_cut and figures["evacuation_time"] is None and run.building.head_count() == 3
    assert np.sum(run.person_seconds) == pytest.approx(2.5 + 5 + 2, abs=0.1)


def test_a_floors_own_crowd_is_kept_and_openings_are_counted():
    floor = hall(crowds=[hj.Group("all", 12)], openings=[hj.Opening("gate", [[3, 0], [3, 1.2]])])
    run = observed(walkers(), floor)[0]
    assert run.building.entrants is None
    np.testing.assert_allclose(run.tallies["gate"].times, 2.5 + 4 * np.arange(12))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(x=100 * t["x"], y=100 * t["y"]), "120 m/s.*Check the unit"),
        (lambda t: t.assign(x=t["x"] / 100, y=t["y"] / 100), "0.012 m/s.*Check the unit"),
        (lambda t: t.assign(x=t["x"] + 50), "outside the plan.*x from 50 to 56.9"),
        (lambda t: t.assign(x=5.9 - t["x"]), "walk off the plan by no exit"),
        (lambda t: t.assign(y=t["y"] + 1.5 * t["x"].between(1, 5)), "points lie outside the plan"),
        (lambda t: t[t["x"] < 1 + t["id"] % 4], "break off short of any exit"),
    ],
)
def test_tracks_that_do_not_fit_the_floor_are_refused_with_the_cause(change, cause):
    with pytest.raises(hj.InputError, match=cause):
        observed(change(walkers()))


@pytest.mark.parametrize(
    ("run_keys", "cause"),
    [
        ('floor = "f.toml"\ntrajectories = "t.csv"\naxis = "x"', "axis would be ignored"),
        ('floor = "f.toml"\negress = "t.csv"', "where people stood"),
        ('floor = "none.toml"\ntrajectories = "t.csv"', "none.toml"),
        ('trajectories = "t.csv"\nview = "POLYGON EMPTY"\ncorridor.extent = [0, 6]', "view would be ignored"),
    ],
)
def test_a_bad_run_on_a_floor_is_refused(run, tmp_path, run_keys, cause):
    for name, text in {"f.toml": FILE, "t.csv": walkers().to_csv(), "s.toml": f"[[runs]]\n{run_keys}"}.items():
        (tmp_path / name).write_text(text)
    status, _, err = run("check", "s.toml", "--json")
    assert status == 2 and cause in err


def test_a_fit_finds_the_pace_of_lone_walkers_and_writes_their_maps(run, tmp_path):
    study = (
        'floor = "f.toml"\n[fit]\nfree = ["speed.free_speed"]\nstarts = 1\n[speed]\ngamma = 9\n[routing]\nwalls = 0\n'
    )
    for name, tracks in {"a/b": walkers(speed=1.0), "cut": walkers(speed=1.0).query("time < 44")}.items():
        tracks.to_csv(tmp_path / f"{len(tracks)}.csv", index=False)
        study += f'[[runs]]\nname = "{name}"\ntrajectories = "{len(tracks)}.csv"\nunit = "m"\n'
    (tmp_path / "f.toml").write_text(FILE)
    (tmp_path / "s.toml").write_text(study)
    status, out, err = run("fit", "s.toml", "--json", "--out", "out")
    assert status == 0, err
    found, maps = json.loads(out), np.load(tmp_path / "out" / "maps" / "a_b.npz")
    assert found["parameters"]["speed.free_speed"] == pytest.approx(1.0, rel=0.04)
    assert maps["person_seconds"].sum() == pytest.approx(12 * 6, rel=0.02) and maps["area"].sum() == pytest.approx(7.2)
    # Past the blur of their entry, each 0.3 m of the hall holds twelve people for 0.3 s.
    np.testing.assert_allclose(maps["person_seconds"].reshape(20, 4).sum(axis=1)[3:], 3.6, rtol=0.04)
    assert 0 < found["runs"][0]["predicted"]["misplaced"] < 0.6 / 6
    assert found["runs"][1]["observed"]["evacuation_time"] is None
    assert "observed, predicted, and the difference" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert hj.load_fit(tmp_path / "out" / "fit.toml").routing.walls == 0


def test_the_junctions_tracks_give_their_published_figures(data):
    runs = measured_floors.runs_in(data / "t_junction", measured_floors.junction())
    assert [run.building.head_count() for run in runs] == [134, 208, 305, 303]
    # The tracks are thinned to a quarter of a second, and people appear at their first point on the floor.
    transits = [run.observed_in(run.building)["mean_transit_time"] + 0.125 for run in runs]
    np.testing.assert_allclose(transits, [4.57, 7.78, 11.70, 12.38], rtol=0.005)


@pytest.mark.slow
def test_the_preset_is_the_fit_to_the_corner(data):
    runs = measured_floors.runs_in(data / "corner", measured_floors.corner(cell=0.3))
    fit = hj.fit(measured_floors.corner(), runs, starts=1, predict_next=False)
    preset = measured_floors.corner(preset="hermes")
    assert fit.parameters == pytest.approx(
        {n: float(hj.get_parameter(preset, n)) for n in measured_floors.FREE}, rel=0.03
    )
    assert fit.errors()["fit"]["mean_transit_time"] < 0.05
    assert np.mean([run.predicted["misplaced"] for run in fit.runs]) < 0.095
