"""The examples in the manual, run as they are written."""

import json
import re
import shlex
import shutil

import pytest
from support import ROOT

from hughes_jax.files import schema
from hughes_jax.files.text import read_toml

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
    assert names["fitted"].parameters["doors.specific_flow"] == pytest.approx(1.5, rel=0.01)


@pytest.mark.slow
def test_the_tutorial(run, data, tmp_path):
    shutil.copytree(data / "corridor", tmp_path / "runs")
    for text in blocks("docs/tutorial.md", "toml"):
        (tmp_path / text.split()[1]).write_text(text)
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        status, _, err = run(*shlex.split(line)[1:])
        assert status == 0, err
    assert "uo-240-240-130" in (tmp_path / "results" / "report.html").read_text("utf-8")
    assert json.loads((tmp_path / "results" / "fit.json").read_text())["errors"]["validate"]["mean_egress_time"] < 0.07


def test_the_files_page_shows_valid_files(tmp_path):
    for text, kind in zip(blocks("docs/files.md", "toml"), (schema.ScenarioFile, schema.StudyFile), strict=True):
        (tmp_path / "file.toml").write_text(text, "utf-8")
        assert schema.validated(kind, read_toml(tmp_path / "file.toml")).speed.law == "weidmann"


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
