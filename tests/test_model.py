import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import hughes_jax as hj
from hughes_jax import theory
from hughes_jax.readers.laws import LAWS
from hughes_jax.readers.schema.laws import CostTable, SpeedTable


def test_weidmann_has_its_published_peak():
    law = hj.Weidmann()
    assert law.peak_density() == pytest.approx(1.75, abs=0.005)
    assert law.capacity() == pytest.approx(1.22, abs=0.006)


def test_sfpe_is_the_published_line():
    density = jnp.array([0.1, 0.54, 1.0, 3.0])
    np.testing.assert_allclose(hj.SFPE()(density), 1.40 * (1 - 0.266 * np.maximum(density, 0.54)))


@pytest.mark.parametrize("kind", LAWS["speed"].values())
def test_a_speed_law_falls_from_free_to_jam_and_knows_its_peak(kind):
    law = kind()
    density = jnp.linspace(0, 1.5 * law.jam_density, 3001)
    speeds = law(density)
    assert speeds[0] == pytest.approx(float(law.free_speed))
    assert np.all(np.diff(speeds) <= 1e-12)
    np.testing.assert_allclose(speeds[2000:], 0, atol=1e-12)
    assert law.capacity() == pytest.approx(float(np.max(density * speeds)), rel=2e-3)
    assert np.all(np.isfinite(hj.InverseSpeed(2.0)(density, law)))


@pytest.mark.parametrize("seed", range(5))
def test_learned_laws_are_valid_for_any_weights(seed):
    random = np.random.default_rng(seed)
    network = {"weights": random.normal(0, 2, 3), "gains": random.uniform(0, 3, 3), "centres": random.uniform(0, 1, 3)}
    for speed in (hj.SplineSpeed(weights=random.normal(0, 2, 6)), hj.NetworkSpeed(**network)):
        density = jnp.linspace(0, speed.jam_density, 101)
        assert np.all(np.diff(speed(density)) < 0)
        assert np.all(np.diff(speed.flow(density), 2) < 1e-9)
        assert speed.formula(speed.jam_density) == pytest.approx(0, abs=1e-12)
    assert theory.cost_assumption_failures(hj.Greenshields(), hj.NetworkCost(**network)) == []


def test_a_spline_with_equal_weights_is_greenshields():
    density = jnp.linspace(0, 5.4, 20)
    np.testing.assert_allclose(hj.SplineSpeed()(density), hj.Greenshields()(density), atol=1e-12)


@pytest.mark.parametrize(("name", "table"), [("speed", SpeedTable), ("cost", CostTable)])
def test_files_know_the_same_laws_and_parameters_as_the_model(name, table):
    assert {law: set(keys) for law, keys in table.parameters.items()} == {
        law: set(vars(kind())) for law, kind in LAWS[name].items()
    }


def test_every_form_of_crowd_holds_the_right_number_of_people():
    corridor = hj.Corridor((0, 10), 2.0)
    crowds = [
        (hj.Crowd([0, 2, 6, 10], [1, 0, 0.5]), 8),
        (hj.Crowd.from_function(lambda x: x**2 / 100, (0, 10)), 20 / 3),
        (hj.Crowd.from_function(lambda x: 1.0 if x < 4 else 0.0, (0, 10)), 8),
        (hj.Crowd.from_samples([0, 5, 10], [0, 1, 0]), 10),
        (hj.Crowd.from_positions([0.0, 3.0, 3.0, 9.9], corridor), 4),
        (hj.Crowd.from_positions([], corridor), 0),
    ]
    for crowd, people in crowds:
        assert hj.Scenario(corridor, crowd).head_count() == pytest.approx(people, rel=1e-5)


def test_arrivals_from_times_keep_their_number_and_mean():
    arrivals = hj.Arrivals.from_times([3.0, 1.0, 1.2, 40.0])
    assert (arrivals.people[-1], arrivals.time_sum()) == pytest.approx((4, 45.2))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: hj.Corridor((0, 1), -1), "corridor.width"),
        (lambda: hj.Corridor((1, 0)), "increasing order"),
        (lambda: hj.Corridor((0, 1), 1, "wall", "entrance"), "no exit"),
        (lambda: hj.Corridor((0, 1), 1, "gate"), "'gate'"),
        (lambda: hj.Corridor((0, 1), 1, -0.5), "door width"),
        (lambda: hj.Crowd([0, 2, 1], [1, 1]), "increasing order"),
        (lambda: hj.Crowd([0, 1], [1, 1]), "one more entry"),
        (lambda: hj.Crowd([0, 1], [np.nan]), "crowd.density"),
        (lambda: hj.Weidmann(gamma=np.nan), "speed.gamma"),
        (lambda: hj.Greenshields("fast"), "Expected a number"),
        (lambda: hj.Triangular(critical_density=6), "below speed.jam_density"),
        (lambda: hj.Arrivals([0, 1], [5, 3]), "running total"),
        (lambda: hj.Scenario(hj.Corridor((0, 1)), hj.Crowd([0, 2], [1])), "outside the corridor"),
        (lambda: hj.Scenario(hj.Corridor((0, 1)), hj.Crowd([0, 1], [1]), arrivals=hj.Arrivals([0], [1])), "entrance"),
        (lambda: hj.Smooth(2), "at least 8"),
        (lambda: hj.Godunov(10**6), "limit"),
        (lambda: hj.Exact(max_steps=10**10), "limit"),
    ],
)
def test_bad_values_are_named(build, cause):
    with pytest.raises(hj.InputError, match=cause):
        build()


def test_parameters_go_by_dotted_name():
    scenario = hj.Scenario(hj.Corridor((0, 4), 2, 0.9), hj.Crowd([0, 1, 2], [1, 2]))
    changed = hj.with_parameters(scenario, {"corridor.left": 1.1, "crowd.density[1]": 3})
    assert (changed.corridor.left.width, changed.crowd.density.tolist()) == (1.1, [1, 3])
    with pytest.raises(hj.InputError, match="Did you mean 'speed.gamma'"):
        hj.get_parameter(scenario, "speed.gama")
    with pytest.raises(hj.InputError, match="corridor.width"):
        hj.simulate(hj.with_parameters(scenario, {"corridor.width": -1}))


def test_importing_changes_no_setting_and_the_command_line_starts_without_jax():
    program = (
        "import os, sys; before = dict(os.environ); import hughes_jax.cli.app, hughes_jax as hj\n"
        "assert not {'jax', 'pandas', 'matplotlib'} & set(sys.modules)\n"
        "import jax, matplotlib; style = matplotlib.rcParams.copy(); [getattr(hj, name) for name in hj.__all__]\n"
        "assert not jax.config.jax_enable_x64 and os.environ.get('XLA_FLAGS') == before.get('XLA_FLAGS')\n"
        "assert repr(style) == repr(matplotlib.rcParams)\n"
        "from jax._src import xla_bridge; assert not xla_bridge.backends_are_initialized()"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
