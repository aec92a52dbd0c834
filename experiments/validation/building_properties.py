"""What must hold for every building, tried on ordinary ones that are drawn at random.

Compiling takes most of the time, so each plan is drawn with several sets of sizes, people and delays. These reach the
solver through `with_parameters`, as in a sweep. A line is printed for each building that breaks a property.
"""

import argparse
import collections
import functools
import multiprocessing
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np
from scipy.sparse import csgraph

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation import ordinary_buildings as ordinary
from experiments.validation.ordinary_buildings import Parts
from hughes_jax.cli.runtime import start_jax
from hughes_jax.numerics.compiling import keep_programs_in, run_compiled, runs_briefly
from hughes_jax.numerics.parallel import usable_cores
from hughes_jax.numerics.solving import default_method

Change = Callable[[Parts, np.random.Generator], Parts]
CHANGES: dict[str, tuple[Sequence[Change], float, float]] = {
    "renamed": ([ordinary.renamed], 1e-3, 0.0),
    "empty room": ([ordinary.with_empty_room], 0.01, 0.0),
    "door split": ([ordinary.with_split_door], 0.02, 1.0),
    "passage split": ([ordinary.with_split_passage], 0.02, 1.0),
    "crowd split": ([ordinary.with_split_crowd], 0.02, 1.0),
    "renamed, with an empty room": ([ordinary.with_empty_room, ordinary.renamed], 0.01, 0.0),
    "all three split": ([ordinary.with_split_crowd, ordinary.with_split_door, ordinary.with_split_passage], 0.02, 1.0),
}
"""Each change, with the share of the time and the seconds by which it may move it. A new part moves every cell."""
TOGETHER = list(CHANGES)[5:]
LATER, LATER_SHARE, LATER_SECONDS = 100.0, 0.01, 1.0
Check = tuple[str, float, float]
"""A property, by how many seconds or people it is missed, and by how many it may be."""


def longest_free_walk(parts: Parts, building: hj.Building) -> float:
    """The seconds that the furthest person needs alone, from the tables. They stand half a person from the back."""
    depth = {room.name: room.size[0] for room in parts.rooms}
    steps = [(a, b, 0.0) for room in parts.rooms for d in room.doors for a, b in ((room.name, d.to), (d.to, room.name))]
    for way in parts.passages:
        down, up = (building.stairs.down, building.stairs.up) if way.kind == "stairs" else (1, 1)
        steps += [(way.from_, way.to, way.length / float(down)), (way.to, way.from_, way.length / float(up))]
    index = {name: k for k, name in enumerate({name for step in steps for name in step[:2]})}
    backwards = np.full((len(index),) * 2, np.inf)
    for here, there, metres in steps:
        if here not in parts.exits and there not in parts.shut:
            at = index[there], index[here]
            backwards[at] = min(backwards[at], metres + depth.get(there, 0) + 1e-9)
    exits = [index[name] for name in parts.exits]
    rest = csgraph.dijkstra(csgraph.csgraph_from_dense(backwards, np.inf), indices=exits, min_only=True)
    walks = [rest[index[r.name]] + r.size[0] * (1 - 0.5 / r.people) for r in parts.rooms if r.people]
    return max(walks) / float(building.speed.free_speed)


@runs_briefly
def _figures(_: None, building: hj.Building, method: hj.Grid) -> tuple[jax.Array, jax.Array]:
    solution = hj.simulate(building, method=method.for_forward_mode())
    return solution.evacuation_time, solution.outflow.counts[:, -1].sum()


def _solved(draws: Sequence[Parts]) -> np.ndarray:
    """The time and the people out, for each draw of one plan. All are solved as changes to the first, as in a sweep."""
    first, values = draws[0].built(), [hj.named_values(parts.built()) for parts in draws]
    buildings = [hj.with_parameters(first, each) for each in values]
    method = max(map(default_method, buildings), key=lambda method: method.resolution)
    return np.array([run_compiled(_figures, None, building, method) for building in buildings])


def checks(seed: int, plan: int, draws: int, changes: Sequence[str]) -> list[list[Check]]:
    """For each draw of one plan, how each property fares. A failed solve misses them all, by NaN."""
    generator = np.random.default_rng
    drawn = [ordinary.ordinary_building(generator([seed, plan]), generator([seed, plan, k, 1])) for k in range(draws)]
    times, outs = _solved(drawn).T
    found = [
        [
            ("everyone is out", abs(out - building.head_count()), 1e-6),
            ("no less than the narrowest cut", hj.narrowest_cut(building).time - time, 0.0),
            ("no less than the longest walk", longest_free_walk(parts, building) - time, 0.0),
        ]
        for parts, building, time, out in zip(drawn, map(Parts.built, drawn), times, outs, strict=True)
    ]

    def compare(name: str, others: Sequence[Parts], shift: float, share: float, seconds: float) -> None:
        for row, time, other in zip(found, times, _solved(others)[:, 0], strict=True):
            row.append((name, abs(other - shift - time), share * time + seconds))

    for name in changes:
        steps, share, seconds = CHANGES[name]
        compare(name, [_changed(parts, steps, generator([seed, plan, 0, 2])) for parts in drawn], 0.0, share, seconds)
    if later := [parts for each in drawn if (parts := ordinary.delayed(each, LATER))]:
        compare("a delay for all", later, LATER, LATER_SHARE, LATER_SECONDS)
    return found


def _changed(parts: Parts, steps: Sequence[Change], random: np.random.Generator) -> Parts:
    for step in steps:
        parts = step(parts, random)
    return parts


def _start() -> None:
    start_jax()
    jax.config.update("jax_enable_compilation_cache", False)
    keep_programs_in(None)
    warnings.simplefilter("ignore", hj.HughesWarning)


def _one_plan(seed: int, draws: int, changes: Sequence[str], plan: int) -> list[list[Check]]:
    found = checks(seed, plan, draws, changes)
    for draw, row in enumerate(found):
        if broken := [f"{name}: {miss:.3g} > {allowed:.3g}" for name, miss, allowed in row if not miss <= allowed]:
            print(f"plan {plan}, draw {draw}: {'; '.join(broken)}", flush=True)
    return found


def main(seed: int, plans: int, draws: int, apart: bool, processes: int) -> None:
    work = functools.partial(_one_plan, seed, draws, list(CHANGES)[:5] if apart else TOGETHER)
    by_name = collections.defaultdict(list)
    with multiprocessing.get_context("spawn").Pool(processes, _start, maxtasksperchild=25) as pool:
        for found in pool.imap_unordered(work, range(plans)):
            for name, *figures in (check for row in found for check in row):
                by_name[name].append(figures)
    rows = []
    for name, figures in by_name.items():
        miss, allowed = np.array(figures).T
        sizes = (f"{value:.2g}" for value in np.quantile(miss, [0.5, 0.99, 1]))
        rows.append([name, str(miss.size), str(np.sum(~(miss <= allowed))), *sizes])
    print_table(["property", "buildings", "broken", "median miss (s)", "99th percentile", "worst"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--seed", 100), ("--plans", 125), ("--draws", 8), ("--processes", usable_cores())):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("--apart", action="store_true", help="make each change by itself, to find which is at fault")
    main(**vars(parser.parse_args()))
