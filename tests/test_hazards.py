"""The alarm, margins, exposure and waits, against hand calculations. All is synthetic."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import tomli_w
from shapely import box

import hughes_jax as hj
from experiments.validation import hazards
from experiments.validation.hazards import hall, room
from hughes_jax.numerics.watching import Waited

FLOW = 1.3 * 1.2
both_kinds = pytest.mark.parametrize("kind", [room, hall], ids=["floor", "building"])


@both_kinds
def test_a_queue_in_a_room_that_is_lost(kind):
    solution, end = hj.simulate(kind()), 200 / FLOW
    assert solution.margin == pytest.approx(60 - end, abs=1)
    assert solution.exposure == pytest.approx(FLOW * (end - 60) ** 2 / 2, rel=0.01)
    # The last person walks at most 11 m of that time.
    assert end - 13 < solution.longest_wait < end and "door" in next(iter(solution.waits()))


@pytest.mark.slow
@both_kinds
def test_slopes_by_the_door(kind):
    margin, exposure, wait = hazards.figures_and_slopes(kind)[1]
    assert exposure == pytest.approx(-8344, rel=0.02)
    assert (margin, wait) == pytest.approx((106.8, -106.8), rel=0.15)


@pytest.mark.slow
@both_kinds
def test_exposure_falls_by_those_inside_as_the_hazard_comes_later(kind):
    slope = jax.grad(lambda at: hj.simulate(hj.with_parameters(kind(), {"hazards.fire.at": at})).exposure)(60.0)
    assert slope == pytest.approx(-(200 - 60 * FLOW), rel=0.02)


def test_sleepers_are_caught_in_every_cell():
    maps = hj.simulate(room(10, 120.0, 180.0), history=True).maps()
    assert np.all(maps["available"] == 120) and -72 < maps["margin"].min() <= maps["margin"].max() <= -59.5


@pytest.mark.slow
def test_one_late_sleeper_counts_long_after_a_crowd():
    crowds = [hj.Group("all", 150), hj.Group("sleeper", 1, box(0, 0, 2, 2), delay=400.0)]
    corner = hj.Hazard("corner", area=box(0, 0, 1, 1), at=300.0)
    floor = hj.Floor(box(0, 0, 10, 10), [hj.Exit("door", [[10, 4.4], [10, 5.6]])], crowds, hazards=[corner])
    solution = hj.simulate(floor)
    assert -105 < solution.margin < -100 and solution.exposure == pytest.approx(100 / 4, rel=0.05)
    assert 407 < solution.figure("clear.room-1") < 412


def test_a_queue_at_the_door_hides_no_late_person_elsewhere():
    crowds = [hj.Group("guests", 290, box(0, 0, 12, 12)), hj.Group("staff", 1, delay=30.0)]
    door, east = hj.Exit("door", [[0, 5.25], [0, 6.75]]), hj.Hazard("fire", area=box(14, 0, 30, 12), at=26.0)
    floor = hj.Floor(box(0, 0, 30, 12), [door], crowds, preset="imo", hazards=[east])
    assert hj.simulate(floor).margin == pytest.approx(26 - 30 - 17 / 1.2, abs=4)


def test_newcomers_do_not_shorten_the_longest_wait():
    crowds = [hj.Group("first", 150), hj.Group("second", 100, delay=80.0)]
    floor = hj.Floor(box(0, 0, 20, 10), [hj.Exit("door", [[0, 4.5], [0, 5.5]])], crowds, preset="imo")
    solution = hj.simulate(floor.watched(), history=True)
    last = float(solution.crowds()["first"]["evacuation_time"])
    assert 150 / 1.3 < last - 21 / 1.2 < solution.longest_wait < last


@pytest.mark.slow
def test_a_trickle_through_part_of_a_small_room_counts_after_a_crowd():
    outline, hall = box(0, 0, 10, 10) | box(10, 4.5, 10.2, 5.5) | box(10.2, 3.5, 14, 6.5), box(0, 0, 10, 10)
    late = hj.Group("late", 4, hall, delay=hj.Distribution("uniform", low=0.0, high=1000.0))
    door, strip = hj.Exit("door", [[14, 4.25], [14, 5.75]]), hj.Hazard("strip", area=box(11, 3.5, 12, 6.5), at=400.0)
    floor = hj.Floor(outline, [door], [hj.Group("all", 100, hall), late], preset="imo", cell=0.5, hazards=[strip])
    # The last quarter of a person starts after 15/16 of the time.
    assert hj.simulate(floor).margin == pytest.approx(400 - 1000 * 15 / 16, abs=20)


def corridor_in(parts):
    ends = [*(f"j{k}" for k in range(parts)), "out"]
    return hj.Building(
        ["out"],
        [
            hj.Passage(
                f"c{k}", *ends[k : k + 2], 40 / parts, 3.0, people=240 / parts, to_door=1.0 if k == parts - 1 else None
            )
            for k in range(parts)
        ],
        preset="imo",
    )


def hall_and_lobby():
    outline, crowd = (
        box(0, 0, 10, 10) | box(10, 4, 10.2, 6) | box(10.2, 2, 16, 8),
        hj.Group("all", 240, box(0, 0, 10, 10)),
    )
    return hj.Floor(outline, [hj.Exit("door", [[16, 4.5], [16, 5.5]])], [crowd], preset="imo")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "metres"), [(lambda: corridor_in(4), 40), (hall_and_lobby, 17)], ids=["building", "floor"]
)
def test_a_queue_that_reaches_back_is_one_wait(kind, metres):
    solution = hj.simulate(kind().watched())
    assert solution.longest_wait == pytest.approx(240 / 1.3 - metres / 1.2, rel=0.1)
    assert next(iter(solution.waits())).endswith("door")


@pytest.mark.slow
@pytest.mark.parametrize("is_floor", [True, False], ids=["floor", "building"])
def test_arrivals_wait_from_when_they_come(is_floor):
    arrivals = hj.Arrivals([0.0, 10.0], [0.0, 130.0])
    if is_floor:
        door, entry = hj.Exit("door", [[5, 0], [5, 3]]), hj.Entry("late", [[0, 1], [0, 2]], arrivals)
        problem = hj.Floor(box(0, 0, 5, 3), [door], arrivals=[entry], preset="imo")
    else:
        way = hj.Passage("way", "in", "out", 5.0, 1.0)
        problem = hj.Building(["out"], [way], arrivals=[hj.Inflow("in", arrivals)], preset="imo")
    solution = hj.simulate(problem.watched())
    # The last came at 10 s, and would walk 5 m in 4 s.
    assert solution.evacuation_time > 100
    assert solution.longest_wait == pytest.approx(float(solution.evacuation_time) - 14, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize(("until", "wait"), [(1.0, 0), (300.0, 300)])
def test_the_first_to_arrive_waits_for_a_whole_closure_and_nobody_for_a_gap(until, wait):
    arrivals = hj.Inflow("in", hj.Arrivals([2.0, 100.0, 500.0, 600.0], [0.0, 30.0, 30.0, 60.0]))
    way, closure = hj.Passage("way", "in", "out", 5.0, 2.0), hj.Closure("gate", "way", 0.0, until)
    building = hj.Building(["out"], [way], arrivals=[arrivals], closures=[closure], preset="imo")
    assert hj.simulate(building.watched()).longest_wait == pytest.approx(wait, abs=6)


@pytest.mark.slow
def test_a_strongly_avoided_patch_leaves_the_derivatives_right_and_is_warned_of(run, tmp_path):
    fire = {"name": "fire", "area": box(7, 3, 10, 7).wkt, "at": 5.0, "avoid": 900.0}
    (tmp_path / "f.toml").write_text(
        tomli_w.dumps(FLOOR | {"floor": FLOOR["floor"] | {"cell": 0.5}, "hazards": [fire]})
    )
    assert "Compare with avoid = 0" in run("simulate", "f.toml")[2]
    floor = hj.load_scenario(tmp_path / "f.toml")

    def time(avoid, at):
        changed = {"hazards.fire.avoid": avoid, "hazards.fire.at": at}
        return hj.simulate(hj.with_parameters(floor, changed)).evacuation_time

    # Nobody starts before 20 s, and all keep to the shortest way through it.
    np.testing.assert_allclose(jax.grad(time, (0, 1))(900.0, 5.0), 0, atol=0.02)


@pytest.mark.slow
def test_derivatives_by_the_alarm_and_the_hazard_hold_where_people_turn_round():
    floor = hazards.two_stairs()

    @jax.jit
    def figures(numbers):
        names = ("hazards.fire.at", "alarm.detection", "hazards.fire.avoid")
        solution = hj.simulate(hj.with_parameters(floor, dict(zip(names, numbers, strict=True))))
        return jnp.stack([solution.evacuation_time, solution.margin, solution.exposure])

    slopes = jax.jit(jax.jacrev(figures))
    for at in (33.0, 35.0, 36.37):
        numbers = np.array([at, 10.0, 20.0])
        wide = np.transpose([(figures(numbers + step) - figures(numbers - step)) / 4 for step in 2 * np.eye(3)])
        np.testing.assert_allclose(slopes(numbers), wide, rtol=0.15, atol=0.2)


IN_A_LARGE_BATCH = """
import jax, jax.numpy as jnp, numpy as np
from hughes_jax.core.findings import NEVER, Findings

def figures(row):
    found = Findings(row, row, row[0], row, 2 * row, row + NEVER, row[0])
    return found.of_hazards("margin"), found.margin_at_most, found.longest_wait

found = np.array(jax.jit(jax.vmap(figures))(jnp.ones((16, 1024)).at[-1].set(jnp.nan)))
assert (found[:, :-1] == 1).all() and np.isnan(found[:, -1]).all(), found
"""


def test_a_failed_solve_has_no_margin_or_wait_in_a_large_batch():
    # Only with XLA's default flags, which these tests do not have, does a minimum skip NaNs.
    assert not subprocess.run([sys.executable, "-c", IN_A_LARGE_BATCH], env=os.environ | {"XLA_FLAGS": ""}).returncode


def test_arrivals_at_plain_times_take_any_factor():
    late = hj.Inflow("in", hj.Arrivals.from_times(np.arange(1.0, 11.0, 0.5)))
    building = hj.Building(["out"], [hj.Passage("way", "in", "out", 10.0, 2.0)], arrivals=[late])
    table = hj.sweep(building, {"arrivals.in.factor": np.linspace(0.5, 2.5, 21)}).table
    assert set(table["status"]) == {"finished"}


def test_people_avoid_a_passage_from_the_moment_that_it_is_lost():
    ways = [hj.Passage("short", "fork", "east", 4.0, 2.0), hj.Passage("long", "fork", "west", 50.0, 2.0)]
    rooms, fire = (
        [hj.Room("hall", (10, 10), 130, [hj.RoomDoor("fork", 1.0)])],
        hj.Hazard("f", "short", 40.0, avoid=1000.0),
    )
    solution = hj.simulate(hj.Building(["east", "west"], ways, rooms, preset="imo", hazards=[fire]))
    assert solution.margin == pytest.approx(-4 / 1.2, abs=0.15)
    assert solution.exposure == pytest.approx(1.3 * (4 / 1.2) ** 2 / 2, rel=0.02)


@pytest.mark.slow
def test_a_long_wait_outside_is_not_hidden_by_two_other_streams():
    def entry(name, line, seconds, people):
        return hj.Entry(name, line, hj.Arrivals([0.0, seconds], [0.0, people]))

    entries = [
        entry("few", [[2, 0], [2.6, 0]], 1.0, 78.0),
        entry("more", [[5, 8], [7, 8]], 70.0, 260.0),
        entry("most", [[0, 1], [0, 7]], 120.0, 360.0),
    ]
    floor = hj.Floor(box(0, 0, 12, 8), [hj.Exit("door", [[12, 1], [12, 7]])], arrivals=entries, preset="imo", cell=0.5)
    place, wait = next(iter(hj.simulate(floor.watched()).waits().items()))
    assert place == "the entrance of few" and wait == pytest.approx(78 / (1.3 * 0.6) - 1, rel=0.03)


@pytest.mark.parametrize(
    ("avoid", "columns", "is_warned"),
    [
        (10.0, {"exposure": [0.0, 50.0]}, True),
        (10.0, {"exposure": [0.0, 0.2]}, False),
        (0.0, {"exposure": [50.0, 50.0]}, False),
        (0.0, {"exposure": [50.0, 50.0], "hazards.fire.avoid": [0.0, 10.0]}, True),
        (0.0, {"exposure": [50.0, 0.0], "hazards.fire.avoid": [0.0, 10.0]}, False),
    ],
)
def test_a_sweep_is_warned_of_where_people_cross_what_they_avoid(avoid, columns, is_warned):
    floor = hj.with_parameters(room(), {"hazards.fire.avoid": avoid})
    assert bool(floor.doubts(pd.DataFrame(columns))) == is_warned


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("78", "1.000", "crowds.all.people = 1.000 is read as 1. If you mean 1000"),
        ("78", "1.2", "crowds.all.people = 1.2 is not whole"),
        ("20.0", "1.800", "crowds.all.delay = 1.800"),
        ("20.0", '{ law = "lognormal", median = 1.200, sigma = 0.5 }', "crowds.all.delay.median = 1.200"),
        ("20.0", '{ law = "lognormal", median = 30.0, sigma = 1.025 }', None),
    ],
)
def test_a_point_that_may_group_thousands_is_warned_of_on_a_floor(run, tmp_path, old, new, words):
    (tmp_path / "f.toml").write_text(tomli_w.dumps(FLOOR).replace(old, new))
    notes = json.loads(run("check", "f.toml", "--json")[1])["warnings"]
    assert [words in note for note in notes] == [True] * bool(words)


@pytest.mark.slow
def test_avoiding_the_only_way_out_holds_nobody_back():
    fire = hj.Hazard("fire", area=box(15, 0, 20, 10), at=20.0, avoid=1000.0)
    door, crowd = hj.Exit("door", [[20, 4.5], [20, 5.5]]), hj.Group("all", 130)
    solution = hj.simulate(hj.Floor(box(0, 0, 20, 10), [door], [crowd], preset="imo", cell=0.5, hazards=[fire]))
    assert solution.evacuation_time == pytest.approx(100, abs=4)
    assert solution.exposure == pytest.approx(1.3 * 80**2 / 2, rel=0.05)


@pytest.mark.parametrize("late", [0.05, 0.5, 0.95])
def test_the_longer_of_two_waits_is_found_in_any_mixture(late):
    sums = Waited(*(jnp.asarray(7 * (late * 100.0**k + (1 - late) * 40.0**k)) for k in (1, 2, 3)))
    assert 98 < sums.longest(jnp.asarray(7.0)) <= 100.5


@pytest.mark.slow
@both_kinds
@pytest.mark.parametrize("delay", [None, hj.Distribution("lognormal", median=20.0, sigma=0.5)], ids=["prompt", "late"])
def test_the_alarm_comes_before_every_delay(kind, delay):
    before, after = (hj.simulate(kind(delay=delay, alarm=alarm)) for alarm in (None, hj.Alarm(30.0, 15.0)))
    assert after.evacuation_time - before.evacuation_time == pytest.approx(45, abs=0.3)
    assert after.mean_egress_time - before.mean_egress_time == pytest.approx(45, abs=0.3)


@pytest.mark.slow
def test_a_floors_slope_by_its_alarm_is_one_wherever_the_steps_fall():
    def margin(detection):
        return hj.simulate(hj.with_parameters(room(alarm=hj.Alarm()), {"alarm.detection": detection})).margin

    np.testing.assert_allclose([jax.grad(margin)(30 + 0.04 * k) for k in range(4)], -1, rtol=0.01)


def test_with_nobody_inside_all_the_time_available_is_margin():
    assert hj.simulate(hall(0.0)).margin == 60


def two_ways(avoid):
    ways = [hj.Passage("short", "fork", "near", 10.0, 2.0), hj.Passage("long", "fork", "far", 40.0, 2.0)]
    office = hj.Room("office", (5, 5), 20, [hj.RoomDoor("fork", 1.0)])
    return hj.Building(["near", "far"], ways, [office], hazards=[hj.Hazard("fire", "short", 0.0, avoid=avoid)])


def two_wings(avoid):
    exits = [hj.Exit(name, [[x, 0], [x, 2]], open=True) for name, x in (("near", 0), ("far", 30))]
    fire = hj.Hazard("fire", area=box(0, 0, 4, 2), at=0.0, avoid=avoid)
    return hj.Floor(box(0, 0, 30, 2), exits, [hj.Group("all", 20, box(6, 0, 11, 2))], hazards=[fire])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [two_ways, two_wings])
def test_people_keep_out_only_if_they_avoid_it(kind):
    careless, careful = (hj.simulate(kind(avoid)) for avoid in (0.0, 20.0))
    assert careless.out["near"] > 15 and careless.exposure > 50 and careless.margin < -5
    assert careful.out["near"] < 0.01 and careful.exposure < 0.1 and careful.margin > -0.5


def test_a_hazard_changes_nobodys_walk_and_can_be_left_out():
    plain = hj.Building(["door"], [], [hj.Room("hall", (10, 10), 200, [hj.RoomDoor("door", 1.2)])], preset="imo")
    without = hj.simulate(hall().with_hazards())
    assert without.evacuation_time == pytest.approx(float(hj.simulate(plain).evacuation_time))
    assert (without.margin, without.exposure) == (np.inf, 0)
    assert hj.simulate(plain).figure("clear.hall") == pytest.approx(200 / FLOW, abs=0.5)
    with pytest.raises(hj.InputError, match="needs .*hazards"):
        hj.simulate(plain).figure("margin")


@pytest.mark.slow
def test_sweeps_and_samples_take_the_figures():
    table = hj.sweep(hall().measuring(["clear.HALL"]), {"hazards.fire.at": [60.0, 150.0]}).table
    np.testing.assert_allclose(table[["margin", "clear.hall"]], [[-68.2, 128.2], [21.8, 128.2]], atol=0.5)
    at = {"hazards.fire.at": hj.Distribution("uniform", low=100.0, high=200.0)}
    spread = hj.uncertainty(hall(), at, of="margin", limit=0.0, samples=128)
    assert spread.exceedance == pytest.approx(0.28, abs=0.03) and spread.quantiles["0.5"] == pytest.approx(21.8, abs=2)


@pytest.mark.slow
def test_sensitivity_of_the_exposure():
    found = hj.sensitivity(hall(), of="exposure")
    assert found.parameters["rooms.hall.doors.door"] == pytest.approx(-8344, rel=0.02)
    assert "takes away" in found.changes[0].in_words and "person-seconds" in found.changes[0].in_words


FLOOR = {
    "preset": "imo",
    "floor": {"outline": box(0, 0, 10, 10).wkt},
    "exits": [{"name": "door", "line": [[10, 4.4], [10, 5.6]]}],
    "crowds": [{"name": "all", "people": 78, "delay": 20.0}],
}


@pytest.mark.slow
def test_simulate_splits_the_time_and_draws_the_margin(run, tmp_path):
    more = {"alarm": {"detection": 30, "warning": 15}, "hazards": [{"name": "fire", "rooms": "*", "at": 100}]}
    (tmp_path / "f.toml").write_text(tomli_w.dumps(FLOOR | more))
    status, out, err = run("simulate", "f.toml", "--json", "--out", "found")
    assert not status, err
    found, maps = json.loads(out), np.load(tmp_path / "found" / "maps.npz")
    assert found["required"] == pytest.approx({"detection": 30, "warning": 15, "pre_movement": 20, "travel": 50}, abs=1)
    assert found["flows"]["door"] == pytest.approx(FLOW, rel=0.02) and found["longest_wait_at"] == "door"
    assert maps["margin"].min() == pytest.approx(found["margin"]) == pytest.approx(100 - found["clear"]["room-1"])
    assert (tmp_path / "found" / "margin.png").is_file()


@pytest.mark.parametrize(
    ("hazard", "words"),
    [
        ({"rooms": "stor", "at": 9}, "no room 'stor'"),
        ({"rooms": "*"}, "the time at which"),
        ({"at": 9}, "its rooms or its area"),
        ({"rooms": "*", "area": box(0, 0, 1, 1).wkt, "at": 9}, "not both"),
        ({"area": box(20, 0, 21, 1).wkt, "at": 9}, "does not lie on the floor"),
        ({"rooms": "*", "at": 9, "height": 2}, "height would be ignored"),
        ({"rooms": "*", "at": 9e5}, "more than a day"),
        ({"fds": "none.smv"}, "none.smv"),
    ],
)
def test_slips_are_named(tmp_path, hazard, words):
    (tmp_path / "f.toml").write_text(tomli_w.dumps(FLOOR | {"hazards": [{"name": "fire"} | hazard]}))
    with pytest.raises(hj.InputError, match=words):
        hj.load_scenario(tmp_path / "f.toml")
