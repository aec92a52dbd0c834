"""Compare speed laws on the corridor runs, by leave-one-run-out error on one width and by prediction of the others."""

import argparse
import dataclasses
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax

import hughes_jax as hj
from experiments.examples.corridor_study import write_study
from experiments.tables import print_table

LAWS = (hj.Greenshields, hj.Weidmann, hj.PowerLaw, hj.Triangular, hj.SFPE, hj.SplineSpeed, hj.NetworkSpeed)


def main(data: Path, start: str) -> None:
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        study = hj.load_study(write_study(data, Path(folder), start))
    figure = "mean_egress_time" if start == "last-entry" else "mean_transit_time"

    def row(law: Any) -> list[str]:
        scenario = dataclasses.replace(study.scenario, speed=law())
        with warnings.catch_warnings(action="ignore"):
            fit = hj.fit(scenario, study.observations, starts=1, leave_one_out=True)
        errors = fit.errors()
        return [
            law.__name__,
            str(len(fit.space.names)),
            *(f"{errors[k][figure]:.1%}" for k in ("fit", "held_out", "validate")),
        ]

    print_table(["law", "parameters", "fitted runs", "each left out", "other widths"], map(row, LAWS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of trajectory files")
    parser.add_argument("--start", choices=["last-entry", "first-entry"], default="first-entry")
    options = parser.parse_args()
    main(options.data, options.start)
