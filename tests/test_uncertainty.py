"""Drawn delays, and what samples can support. A ward is clear a short walk after the last of its people has started."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import hughes_jax as hj
from hughes_jax.analysis.sampling_error import chance_bounds, chance_error, samples_needed
from hughes_jax.files.sweeps import SweepStore

pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")
STORED = ROOT / "tests" / "stored" / "release-0.3"
"""Its samples were left by that release, when `COMMAND` was interrupted."""
COMMAND = ["uncertainty", "ward.toml", "--cells", "8", "--samples", "160", "--limit", "305", "--out", "spread"]
PEOPLE = {"rooms.ward.people": hj.Distribution("uniform", low=36, high=44)}
DELAY, WALK, GRID, MEDIAN = stats.lognorm(0.6, scale=60), 4.0, hj.Grid(8), "rooms.ward.delay.median"


@pytest.fixture(scope="module")
def ward():
    return hj.load_scenario(STORED / "ward.toml")


@pytest.fixture
def found(run, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)

    def as_json(*arguments):
        status, out, err = run(*arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return as_json


def test_delays_are_drawn_beside_uncertain_inputs(ward):
    truth = 1 - np.mean(DELAY.cdf(305 - WALK) ** np.linspace(36, 44, 100))
    spread = hj.uncertainty(ward, PEOPLE, limit=305, method=GRID)
    assert truth == pytest.approx(0.13, abs=0.005) and spread.exceedance == pytest.approx(truth, abs=0.025)
    assert spread.exceedance_bounds[0] < truth < spread.exceedance_bounds[1] and not spread.unsupported


def test_a_released_study_resumes_as_it_was_until_it_is_restarted(found, run, tmp_path):
    table = tmp_path / "spread" / "samples" / "sweep.csv"
    before = table.read_bytes()
    assert "another sweep" in run(*COMMAND, "--draw-delays")[2]
    for done in (80, 160):
        spread = found(*COMMAND)
        assert (spread["resumed_at"], spread["draw_delays"]) == (done, False) and table.read_bytes().startswith(before)
        assert "without drawing" in spread["warnings"][0]
    people, times = pd.read_csv(table)[["rooms.ward.people", "evacuation_time"]].to_numpy().T
    np.testing.assert_allclose(times, DELAY.isf(0.5 / people) + WALK, rtol=0.01)
    assert found(*COMMAND, "--restart")["draw_delays"]
    spread = found(*COMMAND)
    assert spread["draw_delays"] and spread["resumed_at"] == 160 and not spread["warnings"]


def test_an_interrupted_restart_goes_on_with_drawn_delays(found, run, monkeypatch):
    append = SweepStore.append

    def append_then_interrupt(store, *arguments):
        append(store, *arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SweepStore, "append", append_then_interrupt)
        assert run(*COMMAND, "--restart")[0] == 130
    spread = found(*COMMAND)
    assert spread["draw_delays"] and spread["resumed_at"] == 80


@pytest.mark.parametrize(("limit", "chance", "words"), [("305", 0, "below 1.9%"), ("100", 1, "above 98.1%")])
def test_a_chance_that_all_samples_agree_on_is_a_bound_and_a_far_quantile_is_left_out(
    found, run, tmp_path, limit, chance, words
):
    text, spread = run(*COMMAND, "--limit", limit)[1], json.loads((tmp_path / "spread/uncertainty.json").read_text())
    page = (tmp_path / "spread/uncertainty.html").read_text("utf-8")
    assert words in text and words in page and "\n95% " in text and "\n99% " not in text
    assert ">95%<" in page and ">99%<" not in page
    bound = 1 - 0.05 ** (1 / 160)
    assert spread["exceedance"] == chance and spread["exceedance_error"] == pytest.approx(bound)
    assert spread["exceedance_bounds"] == pytest.approx(sorted([chance, abs(chance - bound)]))
    assert spread["quantiles"]["0.99"] is spread["quantile_errors"]["0.99"] is None
    assert spread["unsupported"] == {"0.99": 299}


def test_the_plot_marks_only_what_the_samples_support(ward):
    ax = hj.plots.plot_spread(hj.uncertainty(ward, PEOPLE, samples=32, limit=5000, method=GRID))
    assert len(ax.texts) == 1 and "below 9.0%" in ax.get_legend().get_texts()[0].get_text()


def test_bounds_and_counts_are_the_published_ones():
    assert [samples_needed(level) for level in (0.05, 0.9, 0.95, 0.99)] == [59, 29, 59, 299]  # Wilks' tables
    for count in (0, 1, 17, 64):
        assert chance_bounds(count, 64) == pytest.approx(tuple(stats.binomtest(count, 64).proportion_ci(0.9)))
    assert chance_error(np.arange(32) < 8) == 1 / 32  # every set has one


@pytest.mark.slow
def test_a_design_for_a_quantile_draws_the_delays(ward):
    last = DELAY.ppf(0.9 ** (1 / 40))
    design = hj.design(ward, {MEDIAN: (20.0, 70.0)}, target=250.0, quantile=0.9, method=GRID)
    assert design.met and design.draw_delays and "delays.seed" not in hj.named_values(design.scenario)
    assert design.parameters[MEDIAN] == pytest.approx(60 * (250 - WALK) / last, rel=0.06)
    assert abs(design.start_value - last - WALK) < 3 * design.value_error * last / 250 and design.value_error < 15


def with_design(folder, more):
    table = f'\n[design]\nfree = {{ "{MEDIAN}" = [50.0, 60.0] }}\ndraw_delays = false\n{more}'
    (folder / "design.toml").write_text((STORED / "ward.toml").read_text() + table)
    return "design", "design.toml", "--cells", "8"


@pytest.mark.slow
def test_a_design_takes_the_samples_that_its_quantile_needs(found, tmp_path):
    design = found(*with_design(tmp_path, "quantile = 0.96"))
    assert design["samples"] == 8 * 74 and not design["draw_delays"]
    assert design["value"] == pytest.approx(DELAY.isf(0.5 / (36 + 0.96 * 8)) * 50 / 60 + WALK, rel=0.01)


@pytest.mark.parametrize(("more", "cause"), [("quantile = 0.999999", "nearer to 0.5"), ("", "would be ignored")])
def test_a_design_refuses_what_it_cannot_sample(run, tmp_path, more, cause):
    status, _, err = run(*with_design(tmp_path, more))
    assert status == 2 and cause in err
