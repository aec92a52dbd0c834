"""A building's and a floor's outputs have their true derivatives, or refuse them by name."""

import jax
import numpy as np
import pytest
from shapely import box

import hughes_jax as hj

GRID = hj.Grid(100)


def bus(at, over):
    return hj.Arrivals([at, at + over], [0.0, 40.0])


def passage(at=20.0, speed=1.0, over=0.0):
    way = hj.Passage("way", "in", "out", 30, 2, to_door=1.0)
    return hj.Building(["out"], [way], arrivals=[hj.Inflow("in", bus(at, over))], speed=hj.Weidmann(speed))


@jax.jit
def time_and_slopes(*numbers):
    return jax.value_and_grad(lambda *x: hj.simulate(passage(*x), method=GRID).evacuation_time, (0, 1))(*numbers)


@pytest.mark.parametrize("over", [0.0, 20.0], ids=["at once", "as a stream"])
def test_arrivals_have_derivatives_by_their_time_and_by_the_speed_wherever_the_steps_fall(over):
    """Coming a second later ends a second later."""
    wide = float(time_and_slopes(20.0, 1.35, over)[0] - time_and_slopes(20.0, 1.25, over)[0]) / 0.1
    for at in np.linspace(20, 20.2, 5).tolist():
        by_time, by_speed = time_and_slopes(at, 1.3, over)[1]
        assert by_time == pytest.approx(1, rel=0.05) and by_speed == pytest.approx(wide, rel=0.05)


def hallway(shut):
    """A few people queue at a slow door. Once it has shut, they walk to the far end."""
    outline = box(0, 0, 24, 3) - (box(2, 0, 2.2, 3) - box(0, 1, 24, 2))
    exits = [hj.Exit("near", [[0, 1], [0, 2]]), hj.Exit("far", [[24, 0.5], [24, 2.5]])]
    parts = [hj.Group("all", 30, box(2.2, 0, 7, 3))], [hj.Opening("inner", [[2.1, 1], [2.1, 2]])]
    laws = {"routing": hj.Routing(queueing=0.0), "cost": hj.LinearCost(0.1), "cell": 0.5}
    return hj.Floor(outline, exits, *parts, closures=[hj.Closure("fire", shut, 12.0)], **laws)


@pytest.mark.slow
@pytest.mark.parametrize("shut", ["near", "inner"])
def test_turning_away_from_a_door_that_shuts_on_a_floor_has_a_derivative(shut):
    """A later closure lets more pass, but the rest set off later still. The slope ripples within a step of 0.25 s."""
    floor = hallway(shut)

    def time(at):
        return hj.simulate(hj.with_parameters(floor, {"closures.fire.at": at})).evacuation_time

    time_and_slope = jax.jit(lambda at: jax.jvp(time, (at,), (1.0,)))
    wide = float(time_and_slope(13.0)[0] - time_and_slope(11.0)[0]) / 2
    slopes = [time_and_slope(12 + k / 64)[1] for k in range(16)]
    assert wide > 0 and np.mean(slopes) == pytest.approx(wide, rel=0.15)


ON_THE_HOST = ["queues", "clear_times", "exit_clear_times", "people_in", "cut_off"]


@pytest.mark.parametrize("name", ON_THE_HOST)
def test_what_a_building_works_out_on_the_host_is_refused_by_name(name):
    with pytest.raises(hj.InputError, match=f"^{name} has no derivative"):
        jax.eval_shape(lambda at: getattr(hj.simulate(passage(at), method=GRID), name)(), 20.0)


@pytest.mark.parametrize("verb", [hj.narrowest_cut, hj.losses])
def test_so_are_the_cut_and_the_losses(verb):
    with pytest.raises(hj.InputError, match=f"^{verb.__name__} has no derivative"):
        jax.grad(lambda at: verb(passage(at)))(20.0)


def test_and_a_floors_maps():
    with pytest.raises(hj.InputError, match="^maps has no derivative"):
        jax.eval_shape(lambda floor: hj.simulate(floor).maps(), hallway("near"))
