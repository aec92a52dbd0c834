"""Errors of the evacuation time's gradient against the continuum's: ours, and two alternatives."""

import argparse
import warnings
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation import sigmoid_blend
from experiments.validation.cases import Case, load_cases
from hughes_jax.cli.runtime import start_jax

Gradient = tuple[np.ndarray, float]


def forwards(function: Callable[[hj.Scenario], jax.Array], case: Case) -> Gradient:
    scenario, occupied = case.scenario(), case.reference()[0]
    names = [f"crowd.density[{block}]" for block in occupied] + [case.cost_parameter]
    slopes = jax.jacfwd(lambda values: function(hj.with_parameters(scenario, values)))(
        {name: hj.get_parameter(scenario, name) for name in names}
    )
    return np.asarray(jnp.zeros(7).at[occupied].set(jnp.array([slopes[n] for n in names[:-1]]))), slopes[names[-1]]


@jax.jit
def one_pass(scenario: hj.Scenario) -> hj.Scenario:
    return jax.grad(lambda scenario: hj.simulate(scenario, method=hj.Smooth(800)).evacuation_time)(scenario)


def exact_differences(case: Case) -> Gradient:
    scenario = case.scenario()

    def central(name: str, step: float) -> float:
        value = hj.get_parameter(scenario, name)
        shifted = (hj.with_parameters(scenario, {name: value + shift}) for shift in (step, -step))
        up, down = (hj.simulate(each, method=hj.Exact(800)).evacuation_time for each in shifted)
        return float(up - down) / (2 * step)

    density = [central(f"crowd.density[{k}]", 0.004) if k in case.reference()[0] else 0 for k in range(7)]
    return np.array(density), central(case.cost_parameter, 0.02)


def pair(case: Case, gradient: Gradient) -> str:
    by_density, by_cost = case.errors(*gradient)
    return f"{by_density:.1%} / {by_cost:.1%}" if case.reference()[2] else f"{by_density:.1%} / {by_cost:.4f} abs."


def alternatives() -> None:
    def row(case: Case) -> list[str]:
        ours = hj.named_values(one_pass(case.scenario()))
        gradients = [(np.asarray(ours["crowd.density"]), float(ours[case.cost_parameter]))]
        gradients += [forwards(sigmoid_blend.evacuation_time, case), exact_differences(case)]
        return [case.name, "yes" if case.turning else "no", *(pair(case, gradient) for gradient in gradients)]

    print_table(
        ["case", "turning", "Smooth(800)", "sigmoid blend", "differences of Exact(800)"],
        map(row, load_cases().values()),
    )


def command(groups: list[str]) -> None:
    """Errors and their estimates are judged for each derivative times its input, as shares of the whole vector."""
    misses, estimates = [], []

    def rows() -> Iterator[list[str]]:
        for group, case in [(name, case) for name in groups for case in load_cases(name).values()]:
            with warnings.catch_warnings(action="ignore"):
                found = hj.sensitivity(case.scenario(padded=False))
            truth, name = case.scaled(*case.derivatives["evacuation_time"].values()), case.cost_parameter
            miss = np.abs(case.scaled(found.density, found.parameters[name]) - truth) / np.linalg.norm(truth)
            estimate = case.scaled(found.density_error, found.parameter_errors[name]) / np.linalg.norm(truth)
            misses.extend(miss)
            estimates.extend(estimate)
            own = case.error(*case.coarse["evacuation_time"].values())
            cells = [f"{np.linalg.norm(each):.1%}" for each in (miss, estimate, own)]
            yield [group, case.name, "yes" if case.turning else "no", str(found.resolution), *cells]

    print_table(["set", "case", "turning", "cells", "error", "estimate", "reference on half its grid"], rows())
    miss, estimate = np.array(misses), np.array(estimates)
    print(
        f"\nThe estimates cover {np.sum(miss <= estimate + 5e-5)} of {miss.size} errors. Their median is "
        f"{np.median(estimate):.1%} of the gradient, and {np.median(estimate / (miss + 1e-12)):.1f} times the error."
    )


def outliers(first: int) -> None:
    case, errors = load_cases()["riemann-0.1-0.9"], []
    for cells in range(first, first + 20):
        method = hj.Smooth(cells, forward_only=True)
        errors.append(
            case.errors(*forwards(lambda s, method=method: hj.simulate(s, method=method).evacuation_time, case))
        )
    low, high = np.min(errors, axis=0), np.max(errors, axis=0)
    by_density, by_cost = (f"{least:.1%} to {most:.1%}" for least, most in zip(low, high, strict=True))
    print(f"{first} to {first + 19} particles: by density {by_density}, by cost {by_cost}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["command", "alternatives", "outliers"])
    parser.add_argument("--first", type=int, default=800, help="the first of the twenty particle counts")
    parser.add_argument(
        "--sets", nargs="+", default=["standard", "random", "fresh", "unseen"], help="the cases for `command`"
    )
    options = parser.parse_args()
    start_jax()
    {
        "command": lambda: command(options.sets),
        "alternatives": alternatives,
        "outliers": lambda: outliers(options.first),
    }[options.part]()
