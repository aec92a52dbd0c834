"""Buildings that are written short: repeated tables, and names with a `*`."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from support import ROOT

import hughes_jax as hj
from experiments.validation.buildings import tower_tables

TOWER = """
preset = "imo"
[building]
exits = ["street"]
[[rooms]]
name = "office-{n}"
storeys = [1, 3]
size = [20.0, 12.0]
people = 60
doors = [{ to = "landing-{n}", width = 0.9 }]
[[passages]]
name = "stair-{n}"
storeys = [1, 3]
from = "landing-{n}"
to = "landing-{n-1}"
length = 9.0
width = 1.25
kind = "stairs"
[[passages]]
name = "hall"
from = "landing-0"
to = "street"
length = 10.0
width = 2.5
to_door = 2.0
"""
STAIR, COARSE = "passages.stair-*.width", ("--cells", "100")
pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "b.toml").write_text(text)
        return hj.load_scenario(tmp_path / "b.toml")

    return loaded


def numbers(building):
    return {name: np.asarray(value).tolist() for name, value in hj.named_values(building).items()}


def test_storeys_are_the_building_spelt_out_and_a_later_table_overrides_one(load):
    short, long = load(TOWER), load(tomli_w.dumps(tower_tables(3, "imo", exit_door=2.0)))
    assert short.plan == long.plan and numbers(short) == numbers(long)
    changed = load(TOWER + '[[rooms]]\nname = "Office-2"\npeople = 7\ndelay = 5.0')
    assert numbers(changed) == numbers(short) | {"rooms.office-2.people": 7, "rooms.office-2.delay": 5}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"office-{n}"', '"office"', r"rooms\[0\]: 'office': With storeys, the name needs"),
        ("storeys = [1, 3]\nsize", "storeys = [3, 1]\nsize", "the first and the last"),
        ("storeys = [1, 3]\nsize", "storeys = [1, 1000000000]\nsize", "limit of 1,000"),
        ("{n-1}", "{m}", "cannot be filled in"),
        ("width = 1.25", "width = 0.0", r"passages\[0\], storey 1: 'stair-1': width"),
        (
            "to_door = 2.0",
            '[[rooms]]\nname = "office-3"\npeple = 3',
            r"storey 3, with rooms\[1\].*Did you mean 'people'",
        ),
        ("to_door = 2.0", '[[rooms]]\nname = "office-4"\npeople = 3', "'office-4': size: This key is missing"),
    ],
)
def test_errors_name_the_table_and_the_storey(load, old, new, cause):
    with pytest.raises(hj.InputError, match=cause):
        load(TOWER.replace(old, new))


def test_a_pattern_moves_all_that_match_and_must_match_one_kind(load):
    tower = hj.with_parameters(load(TOWER), {STAIR: 1.5, "rooms.*.size[1]": 13.0, "passages.stair-3.width": 1.8})
    assert [numbers(tower)[f"passages.stair-{n}.width"] for n in (1, 2, 3)] == [1.5, 1.5, 1.8]
    assert numbers(tower)["rooms.office-2.size"] == [20, 13] and hj.get_parameter(tower, STAIR) == pytest.approx(1.6)
    assert hj.get_derivative(tower, STAIR) == pytest.approx(4.8)
    for act, cause in (
        (lambda: hj.with_parameters(tower, {"passages.lift-*.width": 1.0}), "matches no parameter"),
        (lambda: hj.with_parameters(tower, {"passages.hall.*": 1.0}), "different kinds"),
        (lambda: hj.sweep(tower, {STAIR: [1.0], "passages.stair-1.width": [1.0]}), "both stand for"),
        (lambda: tower.with_shut("lift-*"), "no exit, passage or door"),
    ):
        with pytest.raises(hj.InputError, match=cause):
            act()


def test_a_pattern_is_swept_from_the_command_line_and_from_a_table(run, load, tmp_path):
    spelt_out = [load(TOWER.replace("1.25", width)) for width in ("1.0", "1.5")]
    expected = [float(hj.simulate(each, method=hj.Grid(100)).evacuation_time) for each in spelt_out]
    (tmp_path / "cases.csv").write_text(f"{STAIR}\n1.0\n1.5\n")
    for how in (("--vary", f"{STAIR}=1,1.5"), ("--table", "cases.csv")):
        assert run("sweep", "b.toml", *COARSE, *how, "--out", how[0][2:])[0] == 0
        times = pd.read_csv(tmp_path / how[0][2:] / "sweep.csv")["evacuation_time"]
        assert times.tolist() == pytest.approx(expected) and times[0] > times[1] + 50


def test_a_design_is_written_back_as_short_as_it_can_be(run, load, tmp_path):
    free = f'free = {{ "{STAIR}" = [1.0, 1.6], "rooms.office-2.doors.landing-2" = [1.0, 1.2] }}'
    load(f'{TOWER}[[rooms]]\nname = "office-3"\npeople = 20\n[design]\n{free}\ntotal = 2.6')
    status, out, err = run("design", "b.toml", *COARSE, "--out", "out", "--json")
    assert status == 0, err
    found, written = json.loads(out)["parameters"], tomllib.loads((tmp_path / "out" / "designed.toml").read_text())
    assert found[STAIR] == pytest.approx(1.6, abs=0.01) and written["passages"][0]["width"] == found[STAIR]
    assert [table["name"] for table in written["passages"]] == ["stair-{n}", "hall"]
    assert [list(table)[1] for table in written["rooms"]] == ["storeys", "doors", "people"]
    designed = hj.with_parameters(hj.load_scenario(tmp_path / "b.toml"), found)
    assert numbers(hj.load_scenario(tmp_path / "out" / "designed.toml")) == numbers(designed)


@pytest.mark.slow
def test_a_pattern_is_fitted_saved_and_drawn(run, load, tmp_path):
    truth = hj.simulate(hj.with_parameters(load(TOWER), {STAIR: 1.5}), method=hj.Grid(100))
    (tmp_path / "out.csv").write_text("time\n" + "\n".join(f"{time:.2f}" for time in truth.egress_times()))
    study = f'[fit]\nfree = ["{STAIR}"]\nstarts = 1\nparticles = 100\n[[runs]]\nbuilding = "b.toml"\negress = "out.csv"'
    (tmp_path / "study.toml").write_text(study)
    status, out, err = run("fit", "study.toml", "--out", "fit", "--json")
    assert status == 0 and json.loads(out)["parameters"] == {STAIR: pytest.approx(1.5, rel=0.01)}, err
    load(f'{TOWER}[uncertain]\n"rooms.office-*.people" = {{ law = "uniform", low = 59, high = 61 }}')
    status, out, err = run("uncertainty", "b.toml", *COARSE, "--samples", "32", "--fit", "fit/fit.toml", "--json")
    assert json.loads(out)["mean"] == pytest.approx(float(truth.evacuation_time), rel=0.01), err


@pytest.mark.slow
def test_sensitivity_ranks_a_whole_stair_ahead_of_its_flights(load):
    found = hj.sensitivity(load(TOWER))
    narrow, wide, wider = hj.sweep(found.scenario, {STAIR: [1.2, 1.3, 1.35]}).table["evacuation_time"]
    assert found.parameters[STAIR] == pytest.approx((wide - narrow) / 0.1, rel=0.1)
    assert found.parameters["rooms.office-*.people"] == pytest.approx(3 / (1.1 * 1.25), rel=0.05)
    assert "rooms.office-*.doors.landing-*" in found.parameters
    names = [change.parameter for change in found.changes]
    assert names.index(STAIR) < [*names, "passages.stair-1.width"].index("passages.stair-1.width")
    change = found.changes[names.index(STAIR)]
    assert change.in_words.startswith("10 cm more width of stair-* (each of 3) saves")
    assert change.effect == pytest.approx(wider - found.value, abs=0.5)


def test_the_demo_is_an_office_of_600_in_under_fifty_lines():
    path = ROOT / "hughes_jax" / "demo" / "building" / "office.toml"
    lines = [line for line in path.read_text().splitlines() if line and not line.startswith("#")]
    assert len(lines) <= 50 and hj.load_scenario(path).head_count() == 600 and not hj.load_scenario(path).slips()
