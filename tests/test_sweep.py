import json
import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import SCENARIO_FILE

import hughes_jax as hj
from hughes_jax.files.sweeps import SweepStore

# One open exit: a uniform crowd below the critical density needs 2 / (v (1 - ρ)).
ONE_EXIT = (
    SCENARIO_FILE.replace('right = "open"', 'right = "wall"')
    .replace("-1.0, 0.0, 1.0", "-1.0, 1.0")
    .replace("0.3, 0.7", "0.3")
)
COMMAND = [
    "sweep",
    "s.toml",
    "--vary",
    "crowd.density[0]=0.1,0.2,-1,0.4",
    "--vary",
    "speed.free_speed=1:2:3",
    "--gradients",
    "--chunk-size",
    "4",
    "--json",
]


@pytest.fixture
def single(run, tmp_path):
    (tmp_path / "s.toml").write_text(ONE_EXIT)
    status, out, _ = run(*COMMAND, "--out", "single")
    assert status == 0 and json.loads(out)["failed"] == 3
    return pd.read_csv(tmp_path / "single" / "sweep.csv")


def test_a_sweep_gives_closed_forms_and_marks_what_fails(single):
    good, bad = single.query("status == 'finished'"), single.query("status != 'finished'")
    density, speed = good["crowd.density[0]"], good["speed.free_speed"]
    np.testing.assert_allclose(good["evacuation_time"], 2 / (speed * (1 - density)), rtol=0.002)
    np.testing.assert_allclose(
        good["d(evacuation_time)/d(crowd.density[0])"], 2 / (speed * (1 - density) ** 2), rtol=0.01
    )
    assert bad["row"].tolist() == [6, 7, 8] and set(bad["status"]) == {"invalid_scenario"}
    assert bad.iloc[:, 4:].isna().all(axis=None)


def test_an_interrupted_sweep_resumes_and_another_is_not_mixed_in(run, single, tmp_path, monkeypatch):
    append = SweepStore.append

    def append_then_interrupt(store, *arguments):
        append(store, *arguments)
        with (tmp_path / "cut" / "sweep.csv").open("a") as table:
            table.write("4,0.2,1.")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SweepStore, "append", append_then_interrupt)
        assert run(*COMMAND, "--out", "cut")[0] != 0
    assert json.loads(run(*COMMAND, "--out", "cut")[1])["resumed_at"] == 4
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "cut" / "sweep.csv"), single)
    status, _, err = run(*COMMAND, "--particles", "100", "--out", "cut")
    assert status == 2 and "another sweep" in err


def launch(folder, devices, *arguments):
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    command = [sys.executable, "-m", "hughes_jax", *COMMAND, *arguments]
    return subprocess.Popen(
        command, cwd=folder, env=environment | {"JAX_NUM_CPU_DEVICES": str(devices)}, stdout=subprocess.PIPE, text=True
    )


def finish(processes):
    try:
        return [json.loads(process.communicate(timeout=300)[0]) for process in processes]
    finally:
        for process in processes:
            process.kill()


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.mark.slow
def test_two_devices_give_the_single_device_result(single, tmp_path):
    assert finish([launch(tmp_path, 2, "--out", "two")])[0]["devices"] == 2
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "two" / "sweep.csv"), single, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_two_processes_give_the_single_device_result(single, tmp_path):
    address = free_address()
    results = finish([launch(tmp_path, 1, "--out", "pair", "--distributed", address, "2", index) for index in "01"])
    assert results[0]["devices"] == 2
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "pair" / "sweep.csv"), single, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_processes_with_other_inputs_are_refused(tmp_path):
    (tmp_path / "s.toml").write_text(ONE_EXIT)
    shared = ["--out", "pair", "--distributed", free_address(), "2"]
    processes = [launch(tmp_path, 1, *shared, "0"), launch(tmp_path, 1, *shared, "1", "--particles", "100")]
    try:
        assert [process.wait(timeout=120) for process in processes] == [2, 2]
    finally:
        for process in processes:
            process.kill()
    assert not (tmp_path / "pair").exists()


def test_a_table_with_density_fields(run, tmp_path):
    (tmp_path / "s.toml").write_text(ONE_EXIT)
    (tmp_path / "rows.csv").write_text("My cases\nCrowd.Density[0];speed.free_speed\n0,2;1\n0,4;1\n", encoding="utf-16")
    assert run("sweep", "s.toml", "--table", "rows.csv", "--fields", "0,1", "--points", "10", "--out", "out")[0] == 0
    density = np.load(tmp_path / "out" / "fields" / "rows-00000000.npz")["density"]
    np.testing.assert_allclose(density[:, 1, [0, 9]], [[0.2, 0], [0.4, 0]], atol=1e-6)


def test_a_sample_fills_its_ranges_evenly_and_repeats_with_its_seed():
    design = hj.sample({"speed.free_speed": (1, 2)}, 10, seed=3)
    assert sorted(np.floor(10 * (design["speed.free_speed"] - 1))) == list(range(10))
    assert design.equals(hj.sample({"speed.free_speed": (1, 2)}, 10, seed=3))
