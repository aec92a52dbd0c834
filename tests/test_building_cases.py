"""Synthetic buildings of kinds that go wrong in simulators. Each folder's expected.json has the hand calculation."""

import functools
import json

import pytest
from support import ROOT

import hughes_jax as hj

CASES = sorted((ROOT / "tests" / "buildings").iterdir())
OFFICE = """
preset = "imo"
[building]
exits = ["street"]
[[rooms]]
name = "office"
size = [30.0, 20.0]
people = 100
doors = [{ to = "landing-1", width = 0.9 }]
[[passages]]
name = "stair"
from = "landing-1"
to = "street"
length = 10.0
width = 1.2
kind = "stairs"
"""
STAIR = '[[passages]]\nname = "{0}"\nfrom = "{1}"\nto = "{2}"\nlength = 9.0\nwidth = 1.2\nkind = "stairs"\n'


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_building_gives_its_hand_calculation_or_names_the_cause(run, case):
    expected = json.loads((case / "expected.json").read_text())
    command, file, *options = expected["command"]
    expect = expected["expect"]
    status, out, err = run(command if "json" in expect else "check", case / file, *options, "--json")
    if "refused" in expect:
        assert status == 2 and all(repr(name) in err for name in expect["refused"]), err
        return
    assert status == 0, err
    found = json.loads(out)
    assert bool(found["warnings"]) == ("warns" in expect)
    assert all(name in " ".join(found["warnings"]) for name in expect.get("warns", ()))
    for key, (low, high) in expect.get("json", {}).items():
        value = functools.reduce(lambda part, name: part[int(name) if name.isdigit() else name], key.split("."), found)
        assert low <= value <= high and found["least_time"] <= found["evacuation_time"], key


@pytest.fixture
def checked(run, tmp_path):
    def check(text, *options):
        (tmp_path / "b.toml").write_text(text)
        return run("check", "b.toml", *options)

    return check


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (OFFICE.replace("1.2", "1200"), "passages.stair.width is 1200 m"),
        (OFFICE.replace("100", "1.200"), "If you mean 1200"),
        (OFFICE.replace("100", "1.000"), "If you mean 1000"),
        (OFFICE.replace("people", "delay = 1.800\npeople"), "If you mean 1800"),
        (OFFICE.replace("people", 'delay = { law = "lognormal", median = 60.0, sigma = 2.0 }\npeople'), "hours"),
        (OFFICE + STAIR.format("cellar", "landing-1", "nowhere"), "'cellar' ends at 'nowhere'"),
        (OFFICE.replace("}]", '}, { to = "porch", width = 1.0 }]'), "A door of 'office' ends at 'porch'"),
        (
            OFFICE + "[[arrivals]]\nat = 'office'\ntimes = [0, 10, 20, 30]\npeople = [10, 10, 10, 10]",
            "10 arrive in all, and not 40",
        ),
        (
            OFFICE.replace('["street"]', '["street", "yard"]')
            + STAIR.format("upper", "landing-3", "landing-2")
            + STAIR.format("back", "landing-3", "yard")
            + '[[rooms]]\nname = "attic"\nsize = [5, 5]\npeople = 5\ndoors = [{ to = "landing-2", width = 1 }]',
            "down to 'landing-2' and go on from 'landing-1'",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_slip_gets_one_warning(checked, text, words):
    status, out, err = checked(text, "--json")
    (warning,) = json.loads(out)["warnings"]
    assert status == 0 and words in warning and warning in err


def test_a_delay_of_years_is_refused_by_name(checked):
    status, _, err = checked(OFFICE.replace("people", 'delay = { law = "lognormal", median = 60, sigma = 30 }\npeople'))
    assert status == 2 and "rooms.office: Its delay" in err and "sigma" in err


def test_check_shows_the_routes_the_cut_and_the_laws_and_draws_them(checked, tmp_path):
    found = json.loads(checked(OFFICE, "--json")[1])
    assert (found["people"], found["least_time"], found["warnings"]) == (100, pytest.approx(100 / (0.9 * 1.3)), [])
    assert found["narrowest_cut"]["names"] == ["rooms.office.doors.landing-1"] and found["laws"]["preset"] == "imo"
    (route,) = found["routes"]
    assert (route["by"], route["exit"]) == (["stair"], "street")
    assert route["seconds"] == pytest.approx((30 + 10 * 1.3 / 1.1) / 1.2)
    status, out, _ = checked(OFFICE.replace('preset = "imo"', ""))
    assert status == 0 and "Laws (no preset): speed weidmann" in out and "cannot take less than" in out
    assert (tmp_path / "hughes-jax-check" / "check.png").stat().st_size > 5_000


def test_the_narrowest_cut_may_hold_only_some_of_the_people():
    rooms = [
        hj.Room("full", (10, 10), 130, [hj.RoomDoor("hall", 0.8), hj.RoomDoor("hall", 1.2)]),
        hj.Room("thin", (10, 10), 50, [hj.RoomDoor("hall", 3.0)]),
    ]
    building = hj.Building(["out"], [hj.Passage("way", "hall", "out", 9.0, 4.0)], rooms, preset="imo")
    assert (hj.narrowest_cut(building).people, hj.narrowest_cut(building).time) == pytest.approx((130, 50))
    narrow = hj.narrowest_cut(hj.with_parameters(building, {"passages.way.width": 2.0}))
    assert narrow.names == ("passages.way",) and narrow.time == pytest.approx(180 / 2.6)
