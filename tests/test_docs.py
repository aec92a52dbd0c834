"""The examples in the manual, run as they are written."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest
from support import ROOT

import hughes_jax as hj
from experiments.validation.cases import load_cases
from hughes_jax.corridor.schema import ScenarioFile
from hughes_jax.files.study_schema import StudyFile
from hughes_jax.readers.schema.base import validated
from hughes_jax.readers.toml import read_toml

pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    # Behind one door of capacity q, 60 people need 60 / q seconds.
    assert names["solution"].evacuation_time == pytest.approx(60 / 1.3, rel=0.01)
    assert names["slopes"].corridor.left.width == pytest.approx(-60 / 1.3, rel=0.03)
    np.testing.assert_allclose(names["times"], [10, 20], rtol=0.02)
    law, density = names["learned"].scenario.speed, np.linspace(0.3, 5.4, 200)
    assert np.all(np.diff(law(density)) <= 0) and np.abs(law(density) - hj.Weidmann()(density)).max() < 0.1


def test_the_kind_of_ones_own_runs_through_every_verb():
    first, *_, gate = blocks("docs/python.md", "python")
    exec(first.split("corridor =")[0] + gate, names := {})
    assert gate.count("\n") < 150 and hj.simulate(names["gate"]).evacuation_time == pytest.approx(10 + 130 / 1.3)
    assert names["ranking"].parameters["width"] == pytest.approx(-100)
    assert names["ranking"].changes[0].in_words == "10 cm more at the gate saves 9.09 s"
    assert names["rows"]["evacuation_time"].tolist() == pytest.approx([110, 60])
    assert names["spread"].quantiles["0.95"] == pytest.approx(155, rel=0.005)
    assert names["wider"].parameters["width"] == pytest.approx(2, rel=0.005)
    assert names["fitted"].parameters == pytest.approx({"doors.specific_flow": 1.5}, rel=0.005)


@pytest.mark.slow
def test_the_readme(capsys):
    names = {}
    exec(blocks("README.md", "python")[0], names)
    truth = load_cases("queues")["hall-30"].derivatives["evacuation_time"]["corridor.left"]
    assert names["slopes"].corridor.left.width == pytest.approx(truth, rel=0.03)
    assert "10 s less delay in office saves" in capsys.readouterr().out


def follow(page, run, folder):
    """Write a tutorial's files and run its commands."""
    for text in blocks(page, "toml"):
        (folder / text.split()[1]).write_text(text)
    for line in "".join(blocks(page, "sh")).splitlines():
        status, _, err = run(*shlex.split(line)[1:])
        assert status == 0, err


@pytest.mark.slow
def test_the_second_tutorial(run, tmp_path):
    (tmp_path / "counts.csv").write_text(blocks("docs/tutorial-drill.md", "csv")[0])
    follow("docs/tutorial-drill.md", run, tmp_path)
    fitted, spread, design = (
        json.loads((tmp_path / name).read_text())
        for name in ("drill/fit.json", "hughes-jax-uncertainty/uncertainty.json", "wider/design.json")
    )
    assert fitted["parameters"]["doors.specific_flow"] == pytest.approx(1.5, rel=0.02) and spread["exceedance"] > 0.9
    assert fitted["parameters"]["rooms.classes.delay"] == pytest.approx(19, abs=0.5)
    # At least the door that passes 187 people between 38 s and 130 s, and no more than the stair can feed.
    assert design["met"] and 187 / (1.5 * (130 - 38)) < design["total"] < 2.0 * 1.1 / 1.5


@pytest.mark.slow
def test_the_tutorial(run, data, tmp_path):
    shutil.copytree(data / "corridor", tmp_path / "runs")
    follow("docs/tutorial.md", run, tmp_path)
    assert "uo-240-240-130" in (tmp_path / "results" / "report.html").read_text("utf-8")
    assert json.loads((tmp_path / "results" / "fit.json").read_text())["errors"]["validate"]["mean_egress_time"] < 0.07


def test_the_files_page_shows_valid_files(tmp_path):
    for text, kind in zip(blocks("docs/files.md", "toml"), (ScenarioFile, StudyFile), strict=True):
        (tmp_path / "file.toml").write_text(text, "utf-8")
        assert validated(kind, read_toml(tmp_path / "file.toml")).speed.law == "weidmann"


def test_the_buildings_page_shows_a_valid_file(tmp_path):
    (tmp_path / "file.toml").write_text(blocks("docs/buildings.md", "toml")[0], "utf-8")
    assert hj.load_scenario(tmp_path / "file.toml").head_count() == pytest.approx(83)


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
