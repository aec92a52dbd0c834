"""Scenarios against criteria, and designs over them. The hall's doors pass 1.3 people a metre and second."""

import json
import math
import re
import warnings

import pytest
import tomli_w
from shapely import box

import hughes_jax as hj
from experiments.validation import groups, hazards, levels
from experiments.validation.slices import Block, write_case
from hughes_jax.analysis.criteria import Verdict
from hughes_jax.analysis.remedies import remedies
from hughes_jax.display.wording import inputs_in_words, setting_in_words
from hughes_jax.floor.writing import write_numbers

HALL = {
    "preset": "imo",
    "building": {"exits": ["west", "east"]},
    "rooms": [
        {
            "name": "Hall",
            "size": [10, 10],
            "people": 195,
            "doors": [{"to": to, "width": 1.0} for to in ("west", "east")],
        }
    ],
    "hazards": [{"name": "fire", "rooms": "Hall", "at": 140}],
    "project": {"title": "<script>alert(1)</script>", "client": "A & B"},
    "scenarios": [
        {"name": "usual"},
        {"name": "<img src=x>", "shut": "east"},
        {"name": "no fire", "hazards": [], "set": {"rooms.Hall.people": 260}},
        {"name": "locked", "shut": ["*st"]},
    ],
    "criteria": {"evacuation_time": 100.5, "margin": 10, "clear": {"hall": 200}},
}


def reported(run, tmp_path, tables, *flags):
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(tables))
    status, out, err = run("report", "hall.toml", "--json", *flags)
    assert not status, err
    return json.loads(out)


@pytest.mark.slow
def test_verdicts_the_page_and_resuming(run, tmp_path):
    found = reported(run, tmp_path, HALL, "--out", "found")
    usual, one_door, no_fire, locked = found["scenarios"]
    assert [own["met"] for own in (usual, one_door, no_fire, locked, found)] == [True, False, True, False, False]
    assert one_door["criteria"]["margin"]["value"] == pytest.approx(140 - 150, abs=1)
    assert one_door["criteria"]["clear.Hall"]["met"] and locked["cut_off"] == {"Hall": 195}
    assert no_fire["criteria"]["evacuation_time"]["within_error"] and no_fire["criteria"]["margin"]["value"] is None
    best = found["what_to_change"]["changes"][0]
    assert "west" in best["change"] and best["effect"] == pytest.approx(150 / 1.2 - 150, abs=1)
    page = (tmp_path / "found" / "report.html").read_text()
    assert "<script" not in page and "<img src=x" not in page and "&lt;img src=x&gt;" in page
    assert all(words in page for words in ("could go either way", "people are cut off", "195 people", hj.__version__))

    (tmp_path / "found" / "scenarios" / "2.json").unlink()
    again = reported(run, tmp_path, HALL | {"criteria": {"margin": -20}}, "--out", "found")
    assert again["resumed"] == 2 and [own["met"] for own in again["scenarios"]] == [True, True, True, False]
    sooner = reported(run, tmp_path, HALL | {"hazards": [HALL["hazards"][0] | {"at": 70}]}, "--out", "found")
    assert sooner["resumed"] == 0 and sooner["scenarios"][0]["margin"] == pytest.approx(usual["margin"] - 70)


@pytest.mark.slow
def test_where_no_door_matters_the_report_says_what_does(run, tmp_path):
    sleepers = [HALL["rooms"][0] | {"people": 3, "delay": 300.0}]
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(HALL | {"rooms": sleepers, "scenarios": []}))
    assert "No single door matters" in (out := run("report", "hall.toml")[1]) and "does: 10% less pre-movement" in out


@pytest.mark.parametrize("kind", [hazards.room, hazards.hall])
def test_the_inputs_in_words_name_the_law_of_a_delay(kind):
    words = "".join(map(str, inputs_in_words(kind(delay=hj.Distribution("uniform", low=0.0, high=60.0)))))
    assert "200 people" in words and "uniform pre-movement time (from 0 s, to 60 s)" in words


def test_the_inputs_in_words_say_who_comes_and_what_closes():
    late = hj.Entry("late", [[1, 1], [1, 3]], hj.Arrivals.from_times([60.0, 70.0, 80.0]))
    floor = hazards.room(arrivals=[late], closures=[hj.Closure("gate", "door", 0.0, 55.0)])
    words = "".join(map(str, inputs_in_words(floor)))
    assert "3 people between 60 and 80 s" in words and "shuts door, from 0 s, until 55 s" in words
    stair = hj.Passage("stair", "top", "out", 10.0, 1.2, "stairs")
    tower = hj.Building(["out"], [stair], [hj.Room("room", (5, 5), 9, [hj.RoomDoor("top", 1.0)])])
    assert "stairs from top to out" in "".join(map(str, inputs_in_words(tower)))


def test_stairs_and_the_narrowest_cut_are_told_in_words():
    floor = hj.Floor(
        levels=[hj.Level(name, box(0, 0, 6, 6)) for name in ("L0", "L1")],
        stairways=levels.flights("west", 1, levels.upright(0, 2, 1.2), levels.upright(0, 2, 1.2), 9.5),
        exits=[hj.Exit("out", levels.upright(6, 2, 2), level="L0")],
        crowds=[hj.Group("all", 50, level="L1")],
    )
    assert "9.5 m long from L1 down to L0, width 1.2 m" in "".join(map(str, inputs_in_words(floor)))
    for problem, words in ((floor, "the stair west-1"), (hazards.room(), "the exit door"), (hazards.hall(), "of hall")):
        assert f"{words}, at " in hj.narrowest_cut(problem).in_view()[1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["floor", "building"])
def test_fewer_people_are_also_fewer_arrivals(kind):
    late = hj.Arrivals([0.0, 10.0], [0.0, 130.0])
    problem = hj.Building(
        ["out"], [hj.Passage("way", "in", "out", 6.0, 1.0)], arrivals=[hj.Inflow("in", late)], preset="imo"
    )
    if kind == "floor":
        entry, door = hj.Entry("in", [[0, 1], [0, 2]], late), hj.Exit("out", [[6, 0.5], [6, 2.5]])
        problem = hj.Floor(box(0, 0, 6, 3), [door], arrivals=[entry], preset="imo", cell=0.5)
    problem = problem.watched().as_arrays()
    solution = hj.simulate(problem, history=True)
    wait = float(solution.longest_wait)
    fewer = next(own for own in remedies(problem, solution.method, "longest_wait", wait, {}) if "fewer" in own.words)
    assert fewer.effect == pytest.approx(-0.1 * (wait + 10), rel=0.05)


def test_a_floors_arrivals_have_a_factor_which_a_new_file_keeps(tmp_path):
    tables = {
        "floor": {"outline": box(0, 0, 6, 3).wkt},
        "exits": [{"name": "out", "line": [[6, 0.5], [6, 2.5]]}],
        "arrivals": [{"line": [[0, 1], [0, 2]], "times": [5.0] * 30}],
    }
    (path := tmp_path / "f.toml").write_text(tomli_w.dumps(tables))
    with warnings.catch_warnings(action="error"):  # equal times are no slip
        floor = hj.with_parameters(hj.load_scenario(path), {"arrivals.entry.factor": 1.5})
    write_numbers(tables, floor, ["arrivals.entry.factor"])
    path.write_text(tomli_w.dumps(tables))
    assert floor.people == pytest.approx(45) and hj.load_scenario(path).people == pytest.approx(45)


def test_a_mistyped_detour_is_told_its_name():
    with pytest.raises(hj.InputError, match=r"Did you mean 'crowds\.all\.detour\.door'") as refusal:
        hj.with_parameters(hazards.room(), {"crowds.all.detour.dor": 5.0})
    assert "speed_factors" not in str(refusal.value)


@pytest.mark.slow
def test_a_preference_for_an_exit_is_among_the_changes():
    floor = groups.room([hj.Group("visitors", 240, detour={"west": 60.0})], cell=0.5)
    # Two equal queues share out the extra wait, so each metre less saves half of its walk.
    by_metre = -0.5 / float(floor.speed.free_speed)
    change = next(own for own in hj.sensitivity(floor).changes if own.parameter == groups.DETOUR)
    assert change.in_words.startswith("10 m less detour") and change.effect == pytest.approx(10 * by_metre, rel=0.3)
    best = remedies(floor, None, "evacuation_time", float(hj.simulate(floor).evacuation_time), {})
    assert {own.words: own.effect for own in best}["half of each preference for an exit"] == pytest.approx(
        30 * by_metre, rel=0.3
    )


def smoky(tmp_path, visibility, times, criteria):
    write_case(tmp_path / "fire", [Block((0, 10), (0, 10), 0.5)], {"SOOT VISIBILITY": visibility}, times)
    return {
        "preset": "imo",
        "floor": {"outline": "POLYGON ((0 0, 10 0, 10 10, 0 10, 0 0))", "cell": 0.5},
        "exits": [{"name": "door", "line": [[10, 4], [10, 6]]}],
        "crowds": [{"name": "all", "people": 78}],
        "hazards": [{"name": "fire", "fds": "fire/case.smv", "limits": {"visibility": 10}}],
        "criteria": criteria,
    }


@pytest.mark.slow
def test_what_may_happen_between_two_frames_is_in_the_error_of_an_exposure(run, tmp_path):
    tables = smoky(tmp_path, lambda x, y, time: 30 if time < 20 else 1, [0, 10, 100], {"exposure": 0})
    found = reported(run, tmp_path, tables)["scenarios"][0]["criteria"]["exposure"]
    assert found["met"] and found["within_error"] and found["error"] == pytest.approx(2.6 * 20**2 / 2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("end", [20, 40], ids=["before all are out", "soon after"])
def test_clear_slices_that_end_early_show_neither_that_a_margin_is_met_nor_that_it_is_missed(run, tmp_path, end):
    tables = smoky(tmp_path, lambda x, y, time: 30, range(0, end + 1, 2), {"margin": 30})
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(tables))
    assert "NOT SHOWN to be met" in (out := run("report", "hall.toml")[1]) and "NOT MET" not in out


def test_a_scenarios_setting_is_not_replaced_by_samples(run, tmp_path):
    uncertain = {"rooms.*.people": {"law": "uniform", "low": 30, "high": 60}}
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(HALL | {"uncertain": uncertain}))
    status, _, err = run("uncertainty", "hall.toml", "--scenario", "no fire")
    assert status == 2 and "sets rooms.Hall.people, which is uncertain" in err


@pytest.mark.slow
def test_a_sweep_says_that_it_replaces_a_scenarios_setting(run, tmp_path):
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(HALL))
    status, _, err = run(
        "sweep", "hall.toml", "--scenario", "no fire", "--vary", "rooms.Hall.people=50,60", "--out", "s"
    )
    assert not status and "take the place of those that the scenario 'no fire' sets" in err


@pytest.mark.parametrize(("written", "words"), [("1.200", "you mean 1200"), ("1.2", r"1\.2 is not whole")])
def test_likely_slips_in_scenarios_are_warned_of(run, tmp_path, written, words):
    few = {"name": "a", "hazards": [], "set": {"rooms.Hall.people": 1.2, "rooms.Hall.doors.west": 0.5}}
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(HALL | {"scenarios": [few]}).replace("1.2", written))
    status, out, _ = run("check", "hall.toml", "--json")
    count, width, hazard = json.loads(out)["warnings"]
    assert not status and re.search(rf"scenarios\.a.*{words}", count) and re.search("scenario 'a'.*0.5", width)
    assert "'fire' holds in no scenario" in hazard


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("crowds.ALL.people", "crowd all: 2 people"),
        ("crowds.*.speed_factor", "crowd all: speed factor 2"),
        ("crowds.all.detour.door", "crowd all: detour door 2 m"),
        ("exits.*.width", "exit door: width 2 m"),
        ("hazards.*.at", "hazard fire: from 2 s"),
        ("alarm.warning", "alarm: warning 2 s"),
        ("speed.free_speed", "walking speed when alone (m/s): 2"),
    ],
)
def test_what_a_scenario_sets_is_told_in_words(name, words):
    assert setting_in_words(hazards.room(alarm=hj.Alarm(1.0, 1.0)), name, 2.0) == words


def test_a_scenario_without_hazards_has_no_margin_to_sample(run, tmp_path):
    uncertain = {"hazards.fire.at": {"law": "uniform", "low": 30, "high": 60}}
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(HALL | {"uncertain": uncertain}))
    status, _, err = run("uncertainty", "hall.toml", "--scenario", "no fire", "--of", "margin")
    assert status == 2 and "No hazard holds" in err


@pytest.mark.parametrize(("known", "is_open"), [(5.0, True), (50.0, False)])
def test_the_known_part_can_show_that_a_limit_is_missed_but_never_that_it_is_met(known, is_open):
    verdict = Verdict("exposure", math.nan, 20.0, math.nan, known)
    assert not verdict.met and verdict.is_open == is_open


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scenarios": [{"name": "a", "shut": ["north"]}]}, "scenario 'a'.*north"),
        ({"scenarios": [{"name": "a", "hazards": ["fier"]}]}, "Did you mean 'fire'"),
        ({"scenarios": [{"name": "a", "set": {"rooms.Hall.people": 9000}}]}, "More people than fit"),
        ({"scenarios": [{"name": "a", "hazards": [], "set": {"hazards.fire.at": 9}}]}, "not among its hazards"),
        ({"scenarios": [{"name": "a", "set": {"alarm.detection": 9}}]}, "only once it is stated"),
        ({"scenarios": [{"name": "a"}, {"name": "A"}]}, "repeated among the scenarios"),
        ({"criteria": {"clear": {"foyer": 9}}}, "criteria.*clear.foyer"),
        ({"hazards": [], "scenarios": []}, "needs"),
        ({"scenarios": [], "design": {"free": {"rooms.Hall.doors.west": [1, 2]}, "over": "scenarios"}}, "needs"),
    ],
)
@pytest.mark.parametrize("command", ["check", "report"])
def test_slips_are_refused_before_any_solve(run, tmp_path, command, tables, words):
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(HALL | tables))
    status, _, err = run(command, "hall.toml", "--json")
    assert status == 2 and re.search(words, err), err


@pytest.mark.slow
def test_a_design_over_scenarios_comes_in_steps(run, tmp_path):
    design = {"free": {"rooms.Hall.doors.west": [0.8, 2.0]}, "of": "margin", "target": 10, "over": "scenarios"}
    tables = HALL | {"scenarios": HALL["scenarios"][:3], "design": design | {"step": 0.1}}
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(tables))
    status, out, err = run("design", "hall.toml", "--json", "--out", "found")
    assert not status, err
    # Alone, the door must pass 195 people in 130 s, which takes 1.154 m.
    assert (
        json.loads(out)["parameters"] == {"rooms.Hall.doors.west": 1.2} and (tmp_path / "found/changed.png").is_file()
    )
    assert json.loads(out)["value"] == pytest.approx(140 - 195 / 1.56, abs=1)
    assert json.loads(out)["cases"]["no fire"] is None


@pytest.mark.slow
def test_a_design_for_no_exposure():
    found = hj.design(hazards.hall(at=100.0), {"rooms.hall.doors.door": (1.0, 2.5)}, of="exposure", target=0.0)
    assert found.met and found.total == pytest.approx(200 / 130, rel=0.02)


@pytest.mark.slow
def test_a_design_over_losses_gives_each_door_the_whole_crowd():
    own = hj.Room("hall", (10, 10), 195, [hj.RoomDoor(name, 1.0) for name in ("west", "east")])
    free = {f"rooms.hall.doors.{name}": (0.8, 2.0) for name in ("west", "east")}
    building, grid = hj.Building(["west", "east"], [], [own], preset="imo"), hj.Grid(60)
    found = hj.design(building, free, target=110.0, over="losses", step=0.05, method=grid)
    assert list(found.parameters.values()) == [1.4, 1.4]  # 195 / 1.3 / 110 is 1.364


@pytest.mark.slow
def test_samples_of_a_margin_that_is_only_a_bound_say_so(run, tmp_path):
    uncertain = {"crowds.all.people": {"law": "uniform", "low": 20, "high": 40}}
    laws = {"crowds.all.people": hj.Distribution("uniform", low=20, high=40)}
    tables = smoky(tmp_path, lambda x, y, time: 30, range(0, 61, 2), {}) | {"uncertain": uncertain}
    (tmp_path / "hall.toml").write_text(tomli_w.dumps(tables))
    status, _, err = run("uncertainty", "hall.toml", "--of", "margin", "--samples", "32")
    assert not status and "In 32 of 32 runs the end of the slices may decide" in err
    assert "In 2 of 2 runs the end" in run("sweep", "hall.toml", "--vary", "crowds.all.people=20,40", "--out", "s")[2]
    spread = hj.uncertainty(hj.load_scenario(tmp_path / "hall.toml"), laws, samples=32, of="margin")
    assert "In 32 of 32 runs" in spread.warnings[0]
