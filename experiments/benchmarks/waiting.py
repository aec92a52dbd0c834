"""The processor time of each command with nothing cached, against another checkout; and that of a second floor."""

import argparse
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.commands import HERE, in_checkout
from experiments.tables import print_table

DEMOS = HERE / "hughes_jax" / "demo"
COMMANDS = {
    "building/office.toml": ("check", "simulate", "losses", "sensitivity"),
    "floor/gallery.toml": ("check", "simulate", "sensitivity"),
    "corridor/scenario.toml": ("simulate", "sensitivity"),
}
TWO_FLOORS = """
import time
from hughes_jax.cli.runtime import start_jax
start_jax()
import hughes_jax as hj
hj.Floor, hj.simulate  # importing is not the first floor's cost
for x, y, name in ((20, 12, "door"), (18, 14, "gate")):
    start, room = time.process_time(), f"POLYGON ((0 0, {x} 0, {x} {y}, 0 {y}, 0 0))"
    floor = hj.Floor(room, [hj.Exit(name, [(0, 3), (0, 4.2)])], [hj.Group(name, 200)], preset="imo")
    hj.simulate(floor).require_finished()
    print(time.process_time() - start)
"""


def _seconds(checkout: Path, arguments: list[str], folder: Path) -> float:
    before = os.times()
    in_checkout(checkout, ["-m", "hughes_jax", *arguments, "--json"], folder)
    return sum(os.times()[2:4]) - sum(before[2:4])


def rows(other: Path, folder: Path) -> Iterator[list[str]]:
    def row(name: str, ours: float, theirs: float) -> list[str]:
        return [name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]

    for file, commands in COMMANDS.items():
        for command in commands:
            times = (_seconds(checkout, [command, str(DEMOS / file)], folder) for checkout in (HERE, other))
            yield row(f"`{command}` of the demo's {Path(file).parent}", *times)
    both = [in_checkout(checkout, ["-c", TWO_FLOORS], folder)[0].printed.split() for checkout in (HERE, other)]
    for name, *times in zip(("a room of 240 m², in Python", "then another of 252 m²"), *both, strict=True):
        yield row(name, *map(float, times))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, required=True, metavar="FOLDER", help="another checkout")
    with tempfile.TemporaryDirectory() as name:
        print_table(["what", "ours (s)", "the other's (s)", "ratio"], rows(parser.parse_args().against, Path(name)))
