"""Time every contender in one run, in float64. It needs the `dev` extra, and takes up to twenty minutes."""

import argparse
import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks import throughput
from experiments.benchmarks.commands import commands
from experiments.benchmarks.error_against_time import error_against_time
from experiments.benchmarks.timing import Figures
from experiments.benchmarks.towers import towers
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax


def main() -> None:
    parts = {
        "commands": lambda: commands(options.against, options.data),
        "errors": error_against_time,
        "towers": towers,
        "batches": throughput.batches,
        "scaling": throughput.scaling,
        "fitting": throughput.fitting,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print only the figures, by name")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--against", type=Path, help="another checkout of this project, to time its commands too")
    parser.add_argument("--data", type=Path, help="the folder that holds corridor/, to time `fit`")
    options = parser.parse_args()
    figures: Figures = {}
    with tempfile.TemporaryDirectory() as cache, contextlib.redirect_stdout(sys.stderr if options.json else sys.stdout):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        start_jax(for_throughput=True)
        for name in options.only:
            found = parts[name]()
            print_table(["figure", "value"], ((name, f"{value:.4g}") for name, value in found.items()))
            figures |= found
    if options.json:
        print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
