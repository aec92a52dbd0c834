import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import paper

import hughes_jax as hj
from hughes_jax import theory
from hughes_jax.corridor.solvers.balance import balance_point


@pytest.fixture
def laws():
    return hj.Greenshields(1, 1), hj.InverseSpeed()


def test_assumptions_name_the_part_that_fails(laws):
    assert theory.speed_assumption_failures(laws[0]) == theory.cost_assumption_failures(*laws) == []
    assert theory.speed_assumption_failures(hj.Weidmann()) == []
    assert theory.speed_assumption_failures(hj.Triangular()) == [
        "(V): v is not continuously differentiable",
        "(V): v is not strictly decreasing",
    ]
    assert theory.cost_assumption_failures(laws[0], hj.LinearCost()) == ["(C): c is not strictly convex"]
    assert "(C): c is not strictly increasing" in theory.cost_assumption_failures(laws[0], hj.ConstantCost())


def test_a_flow_with_two_peaks_fails_the_assumption_and_godunov():
    class Wavy(hj.Greenshields):
        def formula(self, density):
            return super().formula(density) * (1 - 0.7 * jax.nn.sigmoid(60 * (density - 0.25)))

    assert theory.speed_assumption_failures(Wavy(1, 1)) == ["(V): the flow does not have a single peak"]
    solution = hj.simulate(hj.Scenario(hj.Corridor((0, 1)), hj.Crowd([0, 1], [0.5]), Wavy(1, 1)), method=hj.Godunov(50))
    assert solution.status == hj.Status.FLOW_HAS_SEVERAL_PEAKS and np.isnan(solution.evacuation_time)


def test_the_constants_have_their_closed_forms(laws):
    density = np.array([0.0, 0.3, 0.8])
    np.testing.assert_allclose(theory.upsilon(*laws, density), (1 - 2 * density) / (1 - density) ** 2, rtol=1e-6)
    small = theory.small_data(*laws, 0.2, 0.1)
    assert (small.lipschitz, small.cost_slope) == pytest.approx((0.4 / 0.8**3, 0.2 / 0.8**2))
    assert small.cone_speed == pytest.approx((0.04 / 0.8**3 + 0.6 / 0.8**2) / 2)
    assert theory.critical_density(laws[0]) == 0.5
    assert theory.small_data_bound(*laws) == pytest.approx(0.265, abs=5e-4)


def test_riemann_data(laws):
    thin, dense = 0.3, 0.6
    printed = (
        (2 - dense) * (1 - 2 * dense) / (1 - dense)
        + thin**2 / (1 - thin) ** 2
        + thin * (1 - 2 * dense) / (1 - dense) ** 2
    )
    assert theory.riemann_margin(*laws, thin, dense) == pytest.approx(
        thin / (1 - thin) ** 2
        - dense / (1 - dense) ** 2
        + (1 - thin) * ((1 - 2 * thin) / (1 - thin) ** 2 - (1 - 2 * dense) / (1 - dense) ** 2)
        + 2 * (1 - dense)
    )
    assert theory.riemann_margin(*laws, thin, dense) == pytest.approx(printed)
    assert theory.riemann_turning_point(*laws, 0.1, 0.9) == pytest.approx(4 / 9)
    assert theory.riemann_turning_point(*laws, 0.9, 0.1) == pytest.approx(-4 / 9)
    limits = [theory.riemann_limit(*laws, thinner) for thinner in (0.0, 0.3, 0.45)]
    assert limits[0] == pytest.approx(0.5, abs=1e-6)
    assert limits[0] < limits[1] < 0.7 and limits[2] > 0.55


@pytest.mark.parametrize("seed", range(3))
def test_the_lemma_agrees_with_the_derivative_of_the_root(seed):
    random, mass, scenario = np.random.default_rng(seed), 0.01, paper([-1, 1], [0.5])
    left, right = (0.3 + np.cumsum(mass / random.uniform(0.1, 0.6, 40)) for _ in range(2))
    positions = jnp.concatenate([-left[::-1], right])

    def density(positions):
        return (mass / jnp.diff(positions)).at[39].set(0)

    def root(positions):
        return balance_point(scenario.corridor, positions[None], 1 / (1 - density(positions))[None] - 1)

    speeds = 1 - jnp.pad(density(positions), 1)
    point, rate = jax.jvp(root, (positions,), (jnp.concatenate([-speeds[:40], speeds[41:]]),))
    assert positions[0] < -1 < positions[39] < point < positions[40] < 1 < positions[-1]
    assert theory.turning_point_speed(scenario, positions, mass, 40) == pytest.approx(float(rate), rel=1e-6)


@pytest.mark.parametrize(
    ("edges", "density", "theorem"),
    [([-0.8, -0.1, 0.1, 0.8], [0.9, 0.2, 0.9], 1), ([-1, 0.2, 1], [0.1, 0.2], 2), ([-1, 0, 1], [0.1, 0.9], None)],
)
def test_coverage(edges, density, theorem):
    assert theory.coverage(paper(edges, density)).theorem == theorem
