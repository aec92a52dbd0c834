"""Prediction intervals, fits to drills, uncertainty and design, each against something that is known."""

import argparse
import dataclasses
import itertools
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import hughes_jax as hj
from experiments.examples.corridor_study import write_study
from experiments.tables import print_table
from experiments.validation import interval_coverage
from experiments.validation.buildings import stair_drill
from hughes_jax.analysis.bundle import with_total
from hughes_jax.cli.runtime import start_jax
from hughes_jax.core.quantities import Quantity
from hughes_jax.numerics.solving import values_of

TIMES = ("evacuation_time", "mean_egress_time", "mean_transit_time")


def _covered(runs: list[Any], figure: str) -> tuple[np.ndarray, np.ndarray]:
    """Whether each run's observed figure lies in its prediction interval, and the interval's relative half-width."""
    low, high = np.array([run.prediction_intervals.get(figure, (np.nan, np.nan)) for run in runs]).T
    observed, predicted = (np.array([getattr(run, kind)[figure] for run in runs]) for kind in ("observed", "predicted"))
    return (low <= observed) & (observed <= high), (high - low) / (2 * predicted)


def _corridor_study(data: Path, start: str, width: int = 180) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return hj.load_study(write_study(data / "corridor", Path(folder), start, width))


def next_run_measured(data: Path) -> Iterator[list[str]]:
    for start, width in itertools.product(("last-entry", "first-entry"), (180, 240)):
        runs = [run for run in _corridor_study(data, start, width).fit(starts=1).runs if run.role == "validate"]
        for figure in (figure for figure in TIMES if figure in runs[0].predicted):
            inside, half = _covered(runs, figure)
            yield [
                start,
                f"{width / 100} m",
                figure,
                f"{inside.sum()} of {inside.size}",
                f"{np.nanmedian(half):.0%}",
                f"{np.nanmin(half):.0%} to {np.nanmax(half):.0%}",
            ]


def next_run_synthetic(repetitions: int) -> Iterator[list[str]]:
    """The study of `interval_coverage`, and three more runs from the same laws to predict."""
    new, results = ((0.7, 3.0), (3.2, 3.0), (1.8, 0.9)), []
    start = hj.Scenario(hj.Corridor((0, 1)), hj.Crowd([0, 1], [0]), hj.Greenshields())
    for random in map(np.random.default_rng, range(repetitions)):
        fitted = [interval_coverage.drill(*run, random) for run in interval_coverage.DESIGNS["3 of 9 at a door"]]
        unseen = [dataclasses.replace(interval_coverage.drill(*run, random), role="validate") for run in new]
        results.append(hj.fit(start, fitted + unseen, free=list(interval_coverage.TRUTH), starts=1).runs[-len(new) :])
    for name, runs in zip(("free flow", "a jam", "a door"), zip(*results, strict=True), strict=True):
        found = [_covered(list(runs), figure) for figure in TIMES[:2]]
        yield [name, *(f"{inside.mean():.1%} (±{np.nanmedian(half):.1%})" for inside, half in found)]


def jam_density(data: Path) -> Iterator[list[str]]:
    """Whole runs with more weight on density and speed, and with each run weighed by how little it scatters."""
    study = _corridor_study(data, "first-entry")
    plain = study.fit(starts=1)
    spread = np.array([_covered([run], "mean_transit_time")[1][0] for run in plain.runs])
    weighed = [
        dataclasses.replace(o, weight=float(np.nanmedian(spread) / s) ** 2)
        for o, s in zip(study.observations, np.nan_to_num(spread, nan=1), strict=True)
    ]
    options = {"starts": 1, "predict_next": False}
    fits = {
        "default, 0.01": plain,
        "runs weighed by their scatter": dataclasses.replace(study, observations=weighed).fit(**options),
    }
    fits |= {
        f"density and speed {w}": study.fit(weights=hj.Weights(density=w, speed=w), **options) for w in (0.1, 1.0, 10.0)
    }
    for name, fit in fits.items():
        errors = [abs(run.error("mean_transit_time") or 0) for run in fit.runs if run.role == "validate"]
        yield [
            name,
            f"{fit.parameters['speed.jam_density']:.2f}",
            f"{fit.scenario.speed.capacity():.2f}",
            f"{np.mean(errors):.1%}",
            f"{max(errors):.0%}",
        ]


def stair(data: Path) -> Iterator[list[str]]:
    building, observed = (
        stair_drill(data, True),
        pd.read_csv(data / "stair_drill" / "exit_times.csv")["time_s"].to_numpy(),
    )
    for count in (140, observed.size):
        fit = hj.fit(building, hj.Drill(tallies={"street": hj.Tally(observed[:count])}))
        misses = np.abs(np.asarray(hj.simulate(fit.scenario).egress_times()) - observed[:280])
        values = (f"{e.value:.3f}" + " (not determined)" * bool(e.doubt) for e in fit.estimates.values())
        yield [str(count), *values, f"{misses[140:].mean():.1f} s", f"{misses.mean():.1f} s"]


TRUTH = {"doors.specific_flow": 1.45, "stairs.down": 0.7, "rooms.upstairs.delay.median": 40.0, "routing.queueing": 0.6}


def school() -> hj.Building:
    rooms = [
        hj.Room(
            "upstairs",
            (15.0, 10.0),
            90,
            [hj.RoomDoor("top", 1.4)],
            hj.Distribution("lognormal", median=30.0, sigma=0.3),
        ),
        hj.Room("hall", (30.0, 8.0), 220, [hj.RoomDoor("yard", 0.8), hj.RoomDoor("lobby", 1.6)]),
    ]
    ways = [
        hj.Passage("stair", "top", "lobby", 20.0, 1.3, "stairs"),
        hj.Passage("porch", "lobby", "street", 8.0, 3.0, to_door=2.4),
    ]
    return hj.Building(["street", "yard"], ways, rooms, preset="imo")


def synthetic_drill(seed: int) -> hj.Fit:
    """Whole counts each second at two exits and a door, with 0.5 s of timing noise, from a grid twice as fine."""
    random, solution = (
        np.random.default_rng(seed),
        hj.simulate(hj.with_parameters(school(), TRUTH), method=hj.Grid(1600)),
    )
    times = np.arange(0, float(solution.evacuation_time) + 3)
    tallies = {
        name: hj.Tally(
            times, np.round(solution.people_through(name, np.sort(times + random.normal(0, 0.5, times.size)))) + 0.0
        )
        for name in ("street", "yard", "rooms.upstairs.doors.top")
    }
    return hj.fit(school(), hj.Drill(tallies=tallies), free=list(TRUTH), starts=1)


def synthetic_drills() -> Iterator[list[str]]:
    for seed in range(3):
        found = synthetic_drill(seed).estimates
        yield [
            str(seed),
            *(f"{found[n].value / v - 1:+.1%}" + " (not determined)" * bool(found[n].doubt) for n, v in TRUTH.items()),
        ]


def rooms_with_own_doors(people: Any) -> hj.Building:
    """Each room empties in people / (1.3 width) seconds, after its delay."""
    rooms = [hj.Room(f"r{k:02}", (6.0, 10.0), count, [hj.RoomDoor("out", 1.0)], 1.0) for k, count in enumerate(people)]
    return hj.Building(["out"], [], rooms, preset="imo")


def closed_forms() -> Iterator[list[str]]:
    """A product of two lognormals is lognormal, and a sum of two normals is normal."""
    building, levels = hj.with_parameters(rooms_with_own_doors([100]), {"rooms.r00.delay": 0.0}), [0.05, 0.5, 0.95]
    product = {
        "rooms.r00.people": hj.Distribution("lognormal", median=80.0, sigma=0.25),
        "doors.specific_flow": hj.Distribution("lognormal", median=1.3, sigma=0.15),
    }
    total = {
        "rooms.r00.people": hj.Distribution("normal", mean=100.0, deviation=13.0),
        "rooms.r00.delay": hj.Distribution("normal", mean=100.0, deviation=20.0),
    }
    for name, inputs, law, shares in (
        (
            "people over flow",
            product,
            stats.lognorm(np.hypot(0.25, 0.15), scale=80 / 1.3),
            np.expm1([0.25**2, 0.15**2]) / np.expm1(0.25**2 + 0.15**2),
        ),
        ("delay plus queue", total, stats.norm(100 + 100 / 1.3, np.hypot(10, 20)), np.array([0.2, 0.8])),
    ):
        spread = hj.uncertainty(building, inputs, method=hj.Grid(60))
        quantiles = np.array([spread.quantiles[str(level)] for level in levels]) / law.ppf(levels) - 1
        yield [
            name,
            f"{np.abs(quantiles).max():.2%}",
            f"{np.abs([spread.shares[n] for n in inputs] - shares).max():.3f}",
        ]


def known_optima(most_doors: int = 20) -> Iterator[list[Any]]:
    """Widths in proportion to the people make all rooms tie. Each row has what was found and the truth."""
    for people in ([60, 140], np.linspace(40, 130, most_doors)):
        building, count = rooms_with_own_doors(people), len(people)
        free = {f"rooms.r{k:02}.doors.out": (0.3, 2.5) for k in range(count)}
        method = hj.Grid(20 * count)
        yield [
            f"{count} doors, the least time",
            hj.design(building, free, total=float(count), method=method).value,
            1 + sum(people) / (1.3 * count),
        ]
        yield [
            f"{count} doors, the least width",
            hj.design(building, free, target=61.0, method=method).total,
            sum(people) / (1.3 * 60),
        ]
    building, method = rooms_with_own_doors([100]), hj.Grid(60)
    yield [
        "the most people",
        hj.design(building, {"rooms.r00.people": (10, 200)}, target=61.0, method=method).total,
        78.0,
    ]
    people = {"rooms.r00.people": hj.Distribution("uniform", low=50.0, high=150.0)}
    found = hj.design(
        building, {"rooms.r00.doors.out": (0.5, 3.0)}, target=61.0, quantile=0.9, uncertain=people, method=method
    )
    yield ["a width for the 90% quantile", found.total, 140 / (1.3 * 60)]


def against_evolution() -> Iterator[list[str]]:
    """Eighteen rooms on two wings, each with its street door. Both searches are timed once they are compiled."""
    people, ways = np.random.default_rng(0).uniform(15, 90, 18), []
    for wing, k in itertools.product("ab", range(3)):
        ways.append(
            hj.Passage(
                f"{wing}{k}", f"{wing}-{k}", f"{wing}-{k - 1}" if k else wing, 10.0, 6.0, to_door=None if k else 4.0
            )
        )
    rooms = [
        hj.Room(f"r{k:02}", (8.0, 8.0), count, [hj.RoomDoor(f"{'ab'[k % 2]}-{k % 3}", 1.0)])
        for k, count in enumerate(people)
    ]
    building, method, total = hj.Building(["a", "b"], ways, rooms, preset="imo"), hj.Grid(200), 18.0
    free = {name: (0.2, 6.0 if "passages" in name else 2.0) for name in building.plan.door_names}
    low, high = np.array(list(free.values())).T

    def seconds(widths: np.ndarray, grid: hj.Grid = method) -> float:
        varied = hj.with_parameters(building, dict(zip(free, with_total(widths, low, high, total), strict=True)))
        return float(values_of([varied], grid, Quantity("evacuation_time"))[0])

    hj.design(building, dict(list(free.items())[:1]), method=method)
    seconds(low)
    begun = time.perf_counter()
    ours = hj.design(building, free, total=total, method=method)
    spent = time.perf_counter() - begun
    yield ["design", f"{spent:.1f}", str(ours.solves), f"{ours.value:.2f}"]
    found = optimize.differential_evolution(
        seconds,
        list(free.values()),
        rng=0,
        polish=False,
        tol=0,
        maxiter=10**6,
        callback=lambda *_: time.perf_counter() > begun + 21 * spent,
    )  # pyright: ignore
    yield [
        "differential evolution",
        f"{time.perf_counter() - begun - spent:.1f}",
        str(found.nfev),
        f"{seconds(found.x, method.refined(4)):.2f}",
    ]


def _tables(options: argparse.Namespace) -> dict[str, tuple[list[str], Iterator[list[str]]]]:
    optima = (
        [name, f"{found:.4g}", f"{truth:.4g}", f"{found / truth - 1:+.1%}"] for name, found, truth in known_optima()
    )
    return {
        "next-run": (
            ["start", "fitted on", "figure", "covered", "median half-width", "range"],
            next_run_measured(options.data),
        ),
        "next-run-synthetic": (["new run", *TIMES[:2]], next_run_synthetic(options.repetitions)),
        "jam-density": (
            ["weights", "jam density", "capacity", "error at 2.4 m", "worst run"],
            jam_density(options.data),
        ),
        "stair": (
            ["people fitted", "doors' flow", "stairs.down", "error after the 140th", "error of all"],
            stair(options.data),
        ),
        "drills": (["seed", *TRUTH], synthetic_drills()),
        "uncertainty": (["case", "quantiles", "shares"], closed_forms()),
        "optima": (["design", "found", "optimum", "error"], optima),
        "evolution": (["search", "seconds", "solves", "evacuation time (s)"], against_evolution()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=list(_tables(argparse.Namespace(data=Path(), repetitions=0))))
    parser.add_argument("--data", type=Path, help="the folder that holds corridor/ and stair_drill/")
    parser.add_argument("--repetitions", type=int, default=200)
    options = parser.parse_args()
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    for part in options.parts:
        print_table(*_tables(options)[part])
