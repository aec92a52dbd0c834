"""Small synthetic studies as people save them. Each folder's expected.json has the right figures or the right words."""

import json

import jax
import pytest
from support import ROOT

import hughes_jax as hj

CASES = sorted((ROOT / "tests" / "inputs").iterdir())
NAMED_NOT_READ = {"count-table-as-egress", "unknown-header-skipped"}
"""Of the cases that may do either, those that are refused with their cause. The others must read right."""
WARNED = {"counterflow", "duplicate-run-names"}
"""Of the cases that must name their cause, those that are read with a warning. The others must be refused."""


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_study_reads_right_or_names_the_cause(run, case):
    expected = json.loads((case / "expected.json").read_text())
    status, out, err = run("check", case / "study.toml", "--json")
    if case.name in NAMED_NOT_READ or set(expected) == {"what", "message"}:
        assert status == (0 if case.name in WARNED else 2), err
        assert any(word in err.replace(str(case), "").lower() for word in expected["message"]), err
        return
    assert status == 0, err
    found = json.loads(out)
    if "observed" in expected:
        figures = found["runs"][0]["observed"] | {"people": found["runs"][0]["people"]}
        for name, value in expected["observed"].items():
            assert figures[name] == (value and pytest.approx(value, rel=0.002))
    if "speed_density" in expected:
        figures = {name: found["speed_density"][0][name] for name in expected["speed_density"]}
        assert figures == pytest.approx(expected["speed_density"], rel=0.002)
    if "lines" in expected:
        lines = hj.load_study(case / "study.toml").observations[0].lines
        assert [{"position": line.position, "crossed": line.crossed[-1]} for line in lines] == expected["lines"]
    if "parameters" in expected:
        tolerance = expected["parameters"].pop("tolerance")
        fitted = json.loads(run("fit", case / "study.toml", "--json")[1])["parameters"]
        assert fitted == pytest.approx(expected["parameters"], rel=tolerance)


def test_check_shows_what_was_read_draws_it_and_compiles_nothing(run, tmp_path, caplog):
    jax.clear_caches()
    with jax.log_compiles():
        status, out, _ = run("check", ROOT / "tests" / "inputs" / "lost-tracks-bias" / "study.toml")
    assert status == 0 and "Compiling" not in caplog.text
    assert "150 people in (1 at the start, 149 arriving), 135 out, 15 lost, 0 still inside" in out
    assert "x        column 3 'x' [m]" in out and "estimated from the people around them" in out
    assert (tmp_path / "hughes-jax-check" / "check.png").stat().st_size > 10_000
