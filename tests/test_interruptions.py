"""Real processes, stopped in the middle of their work."""

import json
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import ROOT

import hughes_jax as hj

pytestmark = pytest.mark.slow
FIELDS = "--fields 0,1 --points 4 --out sweep"
SWEEP = f"sweep s.toml --vary crowd.density[0]=0.1:0.4:600 --chunk-size 2 {FIELDS}"


@pytest.fixture
def folder(tmp_path):
    for name in ("s.toml", "study.toml", "drill.csv"):
        shutil.copy(ROOT / "tests" / "stored" / "release-0.1" / name, tmp_path)
    return tmp_path


def kill_once(sign, folder, command):
    """Start a command, and kill it without warning as soon as the file `sign` exists."""
    process = subprocess.Popen([sys.executable, "-m", "hughes_jax", *command.split()], cwd=folder)
    try:
        deadline = time.monotonic() + 200
        while not (folder / sign).exists():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.005)
    finally:
        process.kill()
        process.wait()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".hughes-jax.lock"}


def test_forgetting_to_resume_a_fit_loses_nothing(run, folder):
    study = (folder / "study.toml").read_text()
    (folder / "study.toml").write_text(study.replace("starts = 1", "starts = 100"))
    kill_once("out/unfinished-fit.toml", folder, "fit study.toml --out out")
    kept = contents(folder / "out")
    status, _, err = run("fit", "study.toml", "--out", "out")
    assert status == 2 and "--resume" in err and contents(folder / "out") == kept
    (folder / "study.toml").write_text(study)
    assert run("fit", "study.toml", "--out", "out", "--resume")[0] == 0


def test_fields_are_never_deleted_without_restart(run, folder):
    kill_once("sweep/fields/rows-00000004.npz", folder, SWEEP)
    (folder / "sweep" / "sweep.csv").rename(folder / "kept.csv")
    kept = contents(folder / "sweep")
    for command in (SWEEP, f"sweep s.toml --vary speed.free_speed=1,2 {FIELDS}"):
        assert run(*command.split())[0] == 2 and contents(folder / "sweep") == kept


def test_an_interrupted_restart_keeps_the_old_results_and_its_own_progress(run, folder):
    assert run(*f"sweep s.toml --vary speed.free_speed=1,2,3 --chunk-size 1 {FIELDS}".split())[0] == 0
    old = contents(folder / "sweep")
    kill_once("sweep/restarted-sweep/fields/rows-00000004.npz", folder, f"{SWEEP} --restart")
    assert old.items() <= contents(folder / "sweep").items()
    assert json.loads(run(*SWEEP.split(), "--restart", "--json")[1])["resumed_at"] >= 4
    assert pd.read_csv(folder / "sweep" / "sweep.csv")["row"].tolist() == list(range(600))
    assert len(list((folder / "sweep" / "fields").iterdir())) == 300
    assert not (folder / "sweep" / "restarted-sweep").exists()


def stopped(folder, command, has_begun, number):
    """Signal a command once it `has_begun`, which is told its standard error so far. Gives its status and that."""
    log = folder / "stderr.txt"
    with log.open("w") as stream:
        start = (
            f"import signal; signal.signal({signal.SIGINT}, signal.SIG_DFL); import hughes_jax.cli.app as a; a.main()"
        )
        process = subprocess.Popen([sys.executable, "-c", start, *command.split()], cwd=folder, stderr=stream)
    try:
        deadline = time.monotonic() + 200
        while not has_begun(log.read_text()):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.01)
        process.send_signal(number)
        return process.wait(60), log.read_text()
    finally:
        process.kill()


def test_ctrl_c_stops_a_solve_that_would_take_an_hour(folder):
    (folder / "f.toml").write_text(
        '[floor]\noutline = "POLYGON ((0 0, 70 0, 70 70, 0 70, 0 0))"\ncell = 0.5\n[[crowds]]\nname = "all"\n'
        'people = 15000\n[[exits]]\nname = "door"\nline = [[0, 3], [0, 4]]\nwidth = 0.2'
    )
    status, err = stopped(folder, "simulate f.toml --out out", lambda err: "yet to leave" in err, signal.SIGINT)
    assert status == 130 and "Interrupted" in err and "Traceback" not in err and not (folder / "out").exists()


def test_a_design_that_is_terminated_keeps_its_best_values(run, folder):
    rooms = '[[rooms]]\nname = "r{0}"\nsize = [9, 9]\npeople = {0}0\ndoors = [{{ to = "out", width = 1.0 }}]\n'
    free = "".join(f'"rooms.r{k}.doors.out" = [0.6, 3.0]\n' for k in range(1, 7))
    text = f'[building]\nexits = ["out"]\n{"".join(map(rooms.format, range(1, 7)))}'
    text += f"[design]\ntotal = 7.2\n[design.free]\n{free}"
    (folder / "b.toml").write_text(text)
    kept = folder / "out" / "unfinished-design.toml"
    status, err = stopped(
        folder, "design b.toml --out out", lambda _: kept.exists() and not time.sleep(0.05), signal.SIGTERM
    )
    assert status == 130 and kept.name in err and "Compiling" in err and "Traceback" not in err
    assert hj.load_scenario(kept).door_widths.sum() == pytest.approx(7.2)
