"""`gauss_newton` against SciPy and closed forms, and what `fit` asks of the solver for each kind of optimiser."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import hughes_jax as hj
from experiments.benchmarks import many_weights
from hughes_jax.calibration.objective import Objective, Place
from hughes_jax.calibration.optax_search import OptaxSearch
from hughes_jax.calibration.search import Descent, minimise
from hughes_jax.calibration.space import Space

pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")
DENSITY = np.linspace(0.3, 5, 40)
TABLE = hj.SpeedDensity(DENSITY, np.asarray(hj.Weidmann()(DENSITY)))


def minimised(residuals, params, **more):
    """The loop that the manual shows."""
    optimizer = hj.gauss_newton()

    @jax.jit
    def step(params, state):
        value, gradient = jax.value_and_grad(lambda params: jnp.sum(residuals(params) ** 2))(params)
        jacobian = jax.jacfwd(residuals)(params)
        updates, state = optimizer.update(gradient, state, params, value=value, jacobian=jacobian, **more)
        return optax.apply_updates(params, updates), state

    state = optimizer.init(params)
    for _ in range(60):
        params, state = step(params, state)
    return state.params


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("most", [2.0, 0.6])
def test_gauss_newton_finds_what_scipy_does_in_rosenbrocks_valley(most, dtype):
    def residuals(p):
        return jnp.append(10 * (p["y"] - p["x"] ** 2), 1 - p["x"])

    def tree(flat):
        return {"x": jnp.asarray(flat[0], dtype), "y": jnp.asarray(flat[1:], dtype)}

    start, bounds = [-1.2, 1.0], ([-2.0, -2.0], [most, 2.0])
    found = minimised(residuals, tree(start), bounds=tuple(map(tree, bounds)))
    truth = optimize.least_squares(lambda p: [10 * (p[1] - p[0] ** 2), 1 - p[0]], start, bounds=bounds).x
    assert found["x"].dtype == dtype and [found["x"], *found["y"]] == pytest.approx(truth, abs=1e-4)


def test_gauss_newton_backs_away_from_a_loss_that_is_nan():
    assert minimised(lambda x: jnp.log(x / 0.01), jnp.array([0.4])) == pytest.approx([0.01])
    with pytest.raises(hj.InputError, match="radius"):
        hj.gauss_newton(0)


@pytest.mark.parametrize("optimizer", ["trust-region", "lbfgs", optax.sgd(0.4)], ids=["Gauss-Newton", "L-BFGS", "SGD"])
def test_a_search_that_runs_into_failing_solves_ends_before_them(optimizer):
    def place_at(point, _):
        return Place(point, float((point[0] - 2) ** 2) if point[0] <= 1 else np.nan, 2 * (point - 2), np.ones((1, 1)))

    space = Space({"x": ()}, np.array([False]), *np.array([[-5.0], [5.0], [10.0], [0.0]]))
    searches = (OptaxSearch(each, space) for each in (optimizer, "trust-region"))
    found = minimise(Descent(place_at, *searches, space, space.start, 500, 0.0, lambda *_: None))
    assert 0.99 < found.point[0] <= 1 and found.loss == pytest.approx((found.point[0] - 2) ** 2)


@pytest.fixture
def jacobians(monkeypatch):
    """Grows by one for each Jacobian that is taken."""
    taken, units_at = [], Objective.units_at
    monkeypatch.setattr(Objective, "units_at", lambda *arguments: taken.append(1) or units_at(*arguments))
    return taken


@pytest.mark.parametrize("optimizer", [optax.adam(0.03), "lbfgs"], ids=["Adam", "L-BFGS"])
def test_an_optimiser_that_needs_only_gradients_takes_no_jacobian_in_its_steps(optimizer, jacobians):
    start = hj.Scenario(hj.Corridor((0, 1)), hj.Crowd([0, 1], [0]), hj.Greenshields())
    line = hj.SpeedDensity(DENSITY, 1.1 * (1 - DENSITY / 6) + 0.01 * np.sin(9 * DENSITY))
    slope, free_speed = np.polyfit(line.density, line.speed, 1)
    fit = hj.fit(start, line, optimizer=optimizer, starts=1)
    assert list(fit.parameters.values()) == pytest.approx([free_speed, -free_speed / slope], rel=0.005)
    assert fit.converged and len(jacobians) <= 2 + fit.iterations // 25


def test_a_law_of_200_weights_is_fitted_with_one_jacobian_for_its_intervals(jacobians):
    fit = hj.fit(many_weights.neural_start(), TABLE, starts=1)
    assert fit.space.start.size > 200 and len(jacobians) == 1
    np.testing.assert_allclose(fit.scenario.speed(DENSITY), TABLE.speed, atol=0.03)
    with pytest.raises(hj.InputError, match="optax"):
        hj.fit(dataclasses.replace(fit.scenario, speed=hj.Weidmann()), TABLE, optimizer="newton")
