"""The measured corridor runs: fitted on one width, predicted on another."""

import pytest

import hughes_jax as hj
from experiments.examples.corridor_study import FREE, write_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")]


def fitted(data, folder, start):
    fit = hj.load_study(write_study(data / "corridor", folder, start)).fit(free=[*FREE, "cost.exponent"], starts=1)
    assert [run.role for run in fit.runs].count("validate") == 8
    assert any("cost.exponent is not determined" in note for note in fit.warnings)
    return fit, next(run for run in fit.runs if run.name == "uo-180-180-070")


def test_evacuations_from_the_last_entry(data, tmp_path):
    fit, run = fitted(data, tmp_path, "last-entry")
    assert run.scenario.head_count() == pytest.approx(40)
    assert (run.observed["evacuation_time"], run.observed["mean_egress_time"]) == pytest.approx(
        (27.69, 13.81), abs=1 / 16
    )
    assert fit.errors()["validate"]["mean_egress_time"] <= 0.07


@pytest.fixture(scope="module")
def whole_runs(data, tmp_path_factory):
    return fitted(data, tmp_path_factory.mktemp("study"), "first-entry")


def test_whole_runs(whole_runs):
    fit, run = whole_runs
    assert run.scenario.head_count() == pytest.approx(148)
    assert run.observed["mean_transit_time"] == pytest.approx(20.98, abs=1 / 16)
    assert fit.errors()["validate"]["mean_transit_time"] <= 0.09  # the ceiling of the expected failure below
    free_flow = [run for run in fit.runs if run.role == "validate" and run.observed["mean_transit_time"] < 7]
    assert len(free_flow) == 4 and all(abs(run.error("mean_transit_time")) <= 0.08 for run in free_flow)


@pytest.mark.xfail(strict=True, reason="Runs near capacity keep the mean at 8.7%: see experiments/examples.")
def test_whole_runs_are_predicted_within_eight_per_cent(whole_runs):
    assert whole_runs[0].errors()["validate"]["mean_transit_time"] <= 0.08
