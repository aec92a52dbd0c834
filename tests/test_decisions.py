"""Uncertainty, design and intervals for the next run, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.stats import qmc

import hughes_jax as hj
from experiments.validation import decisions
from hughes_jax.analysis.bundle import Bundle
from hughes_jax.analysis.uncertain import variance_shares

pytestmark = pytest.mark.filterwarnings("ignore::hughes_jax.HughesWarning")


def test_variance_shares_of_a_product():
    shares = qmc.Sobol(3, rng=np.random.default_rng(0)).random(1024)
    # For a b with a and b uniform on (0, 1), each alone causes 3/7 of the variance.
    found = variance_shares(pd.DataFrame(special.ndtri(shares), columns=list("abc")), shares[:, 0] * shares[:, 1])
    assert found == pytest.approx({"a": 3 / 7, "b": 3 / 7, "c": 0}, abs=0.02)


def test_the_search_converges_on_a_kink_of_twenty_sides():
    people = np.linspace(40, 130, 20)

    def slowest(widths):
        k = np.argmax(people / widths)
        return people[k] / widths[k], -people / widths**2 * (np.arange(20) == k)

    best, converged = Bundle(slowest, np.full(20, 0.3), np.full(20, 3.0)).minimise(np.ones(20), 20.0)
    assert converged and best.time == pytest.approx(people.sum() / 20, rel=0.002)


@pytest.mark.slow
def test_designs_with_a_known_optimum():
    for name, found, truth in decisions.known_optima(most_doors=5):
        assert found == pytest.approx(truth, rel=0.02), name


@pytest.mark.slow
def test_a_design_shares_width_between_a_corridors_two_doors():
    # With a constant cost the halves keep to their own doors, and hold 30 and 90 people.
    scenario = hj.Scenario(
        hj.Corridor((0, 20), 4.0, 1.2, 1.2), hj.Crowd([0, 10, 20], [0.75, 2.25]), cost=hj.ConstantCost()
    )
    found = hj.design(scenario, dict.fromkeys(("corridor.left", "corridor.right"), (0.4, 2.2)), total=2.4)
    assert [*found.parameters.values(), found.value] == pytest.approx([0.6, 1.8, 120 / (1.3 * 2.4)], rel=0.02)


@pytest.mark.slow
def test_a_synthetic_drill_gives_its_parameters():
    estimates = decisions.synthetic_drill(0).estimates
    assert {name for name, estimate in estimates.items() if estimate.doubt} <= {"routing.queueing"}
    for name, truth in decisions.TRUTH.items():
        assert estimates[name].value == pytest.approx(truth, rel=0.05), name
