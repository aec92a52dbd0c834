"""Corridors where people turn round, whole and cut into passages: is each gradient right, or flagged as unsure?"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.buildings import cut_corridor
from experiments.validation.cases import Case, load_cases
from hughes_jax.cli.runtime import start_jax

RIGHT = 0.1
PARTS = 4
_first: dict[tuple, hj.Building] = {}


def whole(case: Case) -> tuple[float, bool]:
    """The error of the gradient against the continuum's, and whether it is flagged."""
    found = hj.sensitivity(case.scenario(padded=False))
    return case.error(found.density, found.parameters[case.cost_parameter]), found.unsure


def cut(case: Case) -> tuple[float, bool]:
    """The same for the building. One that has the names of an earlier one takes its plan, and so its programs."""
    values = hj.named_values(building := cut_corridor(case.scenario()))
    found = hj.sensitivity(hj.with_parameters(_first.setdefault((type(building.speed), *values), building), values))
    names = [[f"passages.part-{k}.crowd.density[{block}]" for k in range(PARTS)] for block in range(7)]
    density = [sum(found.parameters[name] for name in parts) for parts in names]
    return case.error(density, found.parameters[case.cost_parameter]), found.unsure


def main(sets: list[str]) -> None:
    results = []

    def rows() -> Iterator[list[str]]:
        for group, case in [(name, case) for name in sets for case in load_cases(name).values() if case.turning]:
            results.append([whole(case), cut(case)])
            own = case.error(*case.coarse["evacuation_time"].values())
            yield [group, case.name, *(f"{e:.1%}{', flagged' * flag}" for e, flag in results[-1]), f"{own:.1%}"]

    print_table(["set", "case", "whole", "cut", "reference on half its grid"], rows())
    for name, (errors, flags) in zip(("Whole", "Cut"), np.array(results).transpose(1, 2, 0), strict=True):
        print(
            f"\n{name}: {np.sum(errors <= RIGHT)} of {errors.size} within {RIGHT:.0%}, median {np.median(errors):.1%}; "
            f"{flags.sum():.0f} flagged; {np.sum((errors > RIGHT) & (flags == 0))} neither."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["turning"])
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    main(parser.parse_args().sets)
