"""Each output's derivative by each input, against closed forms and wide differences of a fine Godunov grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hughes_jax as hj
from experiments.validation.derivative_table import errors, settings

every_method = pytest.mark.parametrize("method", [None, hj.Grid()], ids=["particles", "grid"])


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("setting", settings())
def test_every_output_by_every_input(setting, method):
    misses = {pair for pair, error in errors(setting, method).items() if not error < 0.1}
    # The manual's table names this one: a grid's cells slide under the crowd as the corridor grows.
    assert misses <= (set() if method is None else {("density", "corridor.extent[1]")})


@pytest.mark.parametrize(
    "method", [hj.Smooth(forward_only=True), hj.Grid(forward_only=True)], ids=["particles", "grid"]
)
def test_a_fan_moves_with_the_free_speed_and_the_start_with_the_density(method):
    points = np.array([-0.6, -0.2, 0.2, 0.6])

    def fields(free_speed, density):
        crowd, law = hj.Crowd([-1, 0, 1], jnp.stack([density, 0.0])), hj.Greenshields(free_speed, 1)
        problem = hj.Scenario(hj.Corridor((-2, 2), 1, "wall", "open"), crowd, law)
        fan = hj.simulate(problem, method=method, times=[1.0]).snapshots.density(points)[0]
        two = problem.with_parts(crowd=hj.Crowd([-1, 0, 1], jnp.stack([density, 0.5])))
        places = hj.simulate(two, method=method, times=[0.0]).snapshots.positions[0]
        return fan, places[(places.size - 1) // 2]

    (by_speed, _), (_, by_density) = jax.jit(jax.jacfwd(fields, (0, 1)))(1.0, 0.95)
    # In the fan ρ = (1 - x / (v t)) / 2. The middle of the crowd stands at -1 + (ρ + 0.5) / (2 ρ).
    np.testing.assert_allclose(by_speed, points / 2, rtol=0.1)
    assert by_density == pytest.approx(-0.25 / 0.95**2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [hj.Smooth(forward_only=True), hj.Grid(forward_only=True)], ids=["particles", "grid"]
)
def test_a_group_that_arrives_at_once_leaves_as_much_later_as_it_comes(method):
    def time(at):
        arrivals = hj.Arrivals(jnp.stack([at, at]), [0.0, 20.0])
        problem = hj.Scenario(
            hj.Corridor((0, 10), 2.0, "open", "entrance"), hj.Crowd([0, 10], [0.0]), arrivals=arrivals
        )
        return hj.simulate(problem, method=method).evacuation_time

    assert jax.jit(jax.jacfwd(time))(7.0) == pytest.approx(1, rel=0.05)


@pytest.mark.slow
def test_a_small_change_moves_the_value_as_the_gradient_says_where_people_turn():
    def time(density):
        crowd = hj.Crowd([0, 0.75, 1.33, 2], jnp.stack([density, 0.11, 0.35]))
        problem = hj.Scenario(hj.Corridor((0, 2)), crowd, hj.Greenshields(1, 1))
        return hj.simulate(problem, method=hj.Smooth(400, forward_only=True)).evacuation_time

    with_slope = jax.jit(lambda density: jax.jvp(time, (density,), (1.0,)))
    for density in np.linspace(0.82, 0.84, 7):
        (low, _), (_, slope), (high, _) = (with_slope(density + step) for step in (-1e-6, 0, 1e-6))
        assert slope == pytest.approx(float(high - low) / 2e-6, rel=0.05)


@pytest.mark.slow
def test_drawn_delays_have_their_derivative():
    def time(median):
        delay = hj.Distribution("lognormal", median=60.0, sigma=0.4)
        ward = hj.Room("ward", size=(10, 8), people=20, doors=[hj.RoomDoor("yard", 1.5)], delay=delay)
        drawn = hj.Building(["yard"], rooms=[ward], preset="imo").with_drawn_delays(3)
        changed = hj.with_parameters(drawn, {"rooms.ward.delay.median": median})
        return hj.simulate(changed, method=hj.Grid(100, forward_only=True)).evacuation_time

    value, slope = jax.jit(lambda median: jax.jvp(time, (median,), (1.0,)))(60.0)
    # Every start is in proportion to the median, and the last one then walks for at most 10 s.
    assert (value - 11) / 60 * 0.95 < slope < value / 60 * 1.05


@pytest.mark.parametrize("pause_ends", [100.0, 100.03, 300.0])
def test_a_late_group_that_walks_freely_to_a_door_has_its_derivatives(pause_ends):
    by_time, by_speed = late_group_slopes(pause_ends, 1.34)
    wide = (late_group(pause_ends, 1.39, hj.Godunov(2000)) - late_group(pause_ends, 1.29, hj.Godunov(2000))) / 0.1
    assert by_time == pytest.approx(1, rel=0.1) and by_speed == pytest.approx(float(wide), rel=0.1)


def late_group(time, speed, method=None):
    arrivals = hj.Arrivals(jnp.array([0, 10, time, time + 10]), [0, 20, 20, 30])
    corridor, crowd = hj.Corridor((0, 20), 2.0, 1.0, "entrance"), hj.Crowd([0, 20], [0.5])
    problem = hj.Scenario(corridor, crowd, hj.Weidmann(speed), arrivals=arrivals)
    return hj.simulate(problem, method=method or hj.Smooth(forward_only=True)).evacuation_time


late_group_slopes = jax.jit(jax.jacfwd(late_group, (0, 1)))
