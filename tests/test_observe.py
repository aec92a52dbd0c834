"""From tracks to observations, on synthetic walkers whose every crossing is known."""

import numpy as np
import pandas as pd
import pytest
from support import walkers

import hughes_jax as hj

ENTRIES = (1.03 + np.arange(6)) / 1.25
EXITS = ENTRIES + 8 / 1.25


def observed(table, left="open", right="entrance", **options):
    return hj.observe(
        table, hj.Corridor((0, 8), 2.0, left, right), **{"frame_rate": 10, "start": "last-entry"} | options
    )


def summary(found):
    scenario = hj.Scenario(found.corridor, found.crowd, arrivals=found.arrivals)
    return found.summary(found.corridor, scenario.head_count(), found.arrivals) | {"people": scenario.head_count()}


REARRANGED = {
    "as it is": lambda t: t,
    "by frame": lambda t: t.sort_values(["frame", "id"]),
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "large ids": lambda t: t.assign(id=10**15 - 7919 * t["id"]),
    "names as ids": lambda t: t.assign(id="p" + t["id"].astype(str)),
    "gaps": lambda t: t[~t["frame"].between(40, 90)],
    "every tenth frame": lambda t: t[t["frame"] % 10 == 0],
    "times": lambda t: t.assign(Time=t["frame"] / 10).drop(columns="frame"),
    "repeated rows": lambda t: pd.concat([t, t.head(50)]),
}


@pytest.mark.parametrize("change", REARRANGED.values(), ids=REARRANGED)
def test_the_order_and_the_sampling_of_rows_change_nothing(change):
    found = observed(change(walkers()))
    np.testing.assert_allclose(found.egress.times, EXITS - ENTRIES[-1])
    assert summary(found)["people"] == pytest.approx(6)


def test_a_pedpy_object_gives_the_same():
    import pedpy

    found = observed(pedpy.TrajectoryData(data=walkers(), frame_rate=10), frame_rate=None)
    np.testing.assert_allclose(found.egress.times, EXITS - ENTRIES[-1])


def test_a_whole_run_has_arrivals_and_a_transit_time():
    found = observed(walkers(), start="first-entry", lines=[4.0])
    assert summary(found)["mean_transit_time"] == pytest.approx(6.4)
    assert found.arrivals.people[-1] == pytest.approx(5)
    assert found.lines[0].crossed[-1] == -6
    assert np.nanmedian(found.field.speed) == pytest.approx(1.25)


@pytest.mark.parametrize("line", [0.0, 4.0, 8.0])
@pytest.mark.parametrize("sway", [0.0, 0.2], ids=["stops on the line", "crosses back and forth"])
def test_whoever_lingers_on_a_line_is_counted_once(line, sway):
    x = np.concatenate(
        [np.arange(9, line, -0.125), line + sway * (-1.0) ** np.arange(1, 21), np.arange(line, -1, -0.125)]
    )
    found = observed(pd.DataFrame({"id": 1, "frame": np.arange(x.size), "x": x, "y": 0.0}), start=0.0, lines=[4.0])
    assert (found.egress.times.size, found.lines[0].crossed[-1]) == (1, -1)
    assert summary(found)["people"] == pytest.approx(1)


def test_people_inside_at_the_end_are_censored_not_dropped():
    with pytest.warns(hj.HughesWarning, match="2 people are still inside"):
        found = observed(walkers().query("frame <= 100"))
    shares, seen = found.egress.shares(6)
    np.testing.assert_allclose(shares, (np.arange(4) + 0.5) / 6)
    assert seen == pytest.approx(4 / 6)
    assert summary(found) == {
        "evacuation_time": None,
        "mean_egress_time": None,
        "still_inside": 2,
        "people": pytest.approx(6),
    }


def test_a_track_that_a_simulator_ends_at_the_exit_has_left():
    np.testing.assert_allclose(observed(walkers().query("x > 0")).egress.times, EXITS - ENTRIES[-1])


def test_a_single_frame_gives_the_crowd_but_nothing_to_fit():
    with pytest.warns(hj.HughesWarning):
        found = observed(walkers().query("frame == 60"))
    assert summary(found)["people"] == pytest.approx(6)
    with pytest.raises(hj.InputError, match="single frame"):
        found.check(found.corridor, 6)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.assign(x=100 * t["x"]), {}, "centimetres"),
        (lambda t: t.assign(x=t["x"] / 100), {}, "unit"),
        (lambda t: t, {"axis": "y"}, "wrong axis"),
        (lambda t: t, {"left": "entrance", "right": "open"}, "other direction"),
        (lambda t: t, {"right": "wall", "start": "first-entry"}, '"entrance"'),
        (lambda t: t, {"frame_rate": None}, "frame rate is unknown"),
        (lambda t: t, {"start": 99.0}, "after the start"),
        (lambda t: t.assign(id=1), {}, "two places"),
        (lambda t: t.drop(columns="y"), {}, "'y'"),
        (lambda t: t.assign(x=t["x"].where(t["frame"] != 3)), {}, "missing"),
    ],
)
def test_mistakes_are_noticed_and_named(change, options, cause):
    with pytest.raises(hj.InputError, match=cause):
        observed(change(walkers()), **options)


def test_counts_that_decrease_or_exceed_the_crowd_are_refused():
    with pytest.raises(hj.InputError, match="left count decreases from 5 to 4 at 2 s"):
        hj.Counts([0, 1, 2], left=[0, 5, 4])
    with pytest.raises(hj.InputError, match="exceeds the crowd"):
        hj.Observation(counts=hj.Counts([0, 1], [0, 20], [0, 20])).check(hj.Corridor((0, 1)), 30)
    with pytest.raises(hj.InputError, match="no exit"):
        hj.Observation(counts=hj.Counts([0, 1], [0, 9])).check(hj.Corridor((0, 1), 1, "wall"), 30)


def stream(people=30):
    """Synthetic tracks: one person a second walks from x = 9 towards -x at 1.25 m/s."""
    rows = [(k, 10 * k + f, 9.03 - 0.125 * f, 0.3 + 0.4 * (k % 4)) for k in range(people) for f in range(85)]
    return pd.DataFrame(rows, columns=["id", "frame", "x", "y"])


BROKEN = {
    "lost": (lambda t: t[(t["id"] % 5 != 2) | (t["x"] > 4)], "6 people are lost"),
    "found late": (lambda t: t[(t["id"] % 5 != 2) | (t["x"] < 4)], "6 people are first seen inside"),
    "renamed": (
        lambda t: t.assign(id=t["id"] + 100 * ((t["id"] % 5 == 2) & (t["x"] < 4)))[~t["x"].between(3.2, 4.1)],
        "6 tracks break off",
    ),
    "laps": (lambda t: t.assign(id=t["id"] % 10), "20 passages are further laps"),
}


@pytest.mark.parametrize(("change", "words"), BROKEN.values(), ids=BROKEN)
def test_broken_tracks_give_the_figures_of_whole_ones(change, words):
    with pytest.warns(hj.HughesWarning, match=words):
        found = observed(change(stream()), start="first-entry")
    assert summary(found) == pytest.approx(
        {"people": 30, "evacuation_time": 35.4, "mean_egress_time": 20.9, "mean_transit_time": 6.4, "still_inside": 0}
    )


def test_the_last_person_is_not_estimated_if_lost():
    with pytest.warns(hj.HughesWarning, match="1 people are still inside"):
        found = observed(stream().query("id < 29 or x > 4"), start="first-entry")
    assert summary(found)["evacuation_time"] is None


def test_people_lost_in_a_stream_leave_with_their_neighbours():
    entries = np.arange(100.0) + 1
    lost = np.arange(100) % 10 == 3
    egress = hj.Egress(entries[~lost] + 8, last_seen=entries[lost] + 4)
    assert egress.in_stream(hj.Arrivals.from_times(entries), 100).times.mean() == pytest.approx(58.5, abs=0.2)


def test_two_streams_through_two_exits_are_named():
    table = stream()
    table = table.assign(x=np.where(table["id"] % 2, 8 - table["x"], table["x"]))
    with pytest.raises(hj.InputError, match="both directions"):
        observed(table, right="open")
