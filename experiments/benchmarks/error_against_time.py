"""Every method and baseline on 0.1 | 0.9, by what it costs to reach an error against the continuum."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.figure import Figure

import hughes_jax as hj
from experiments.benchmarks import baselines
from experiments.benchmarks.timing import CASE, Figures, medians, solver
from experiments.tables import print_table
from experiments.validation.cases import FIGURES, load_cases

EDGES, DENSITY = np.array([-1.0, 0.0, 1.0]), np.array([0.1, 0.9])
BINS = 100
"""The profile's, as in `sensitivity`."""
STEP = 0.004
"""Of the central differences, as in the references."""
BASELINE = "Numba Godunov"


class Point(NamedTuple):
    solver: str
    size: int
    seconds: float
    error: float


def _values() -> Iterator[Point]:
    case = load_cases()[CASE]
    for size in (200, 1000, 2000):
        particles = baselines.atomised(EDGES, DENSITY, size)
        contenders: dict[str, Callable[[], Any]] = {
            BASELINE: functools.partial(baselines.numba_godunov, np.repeat(DENSITY, size // 2)),
            "Numba particles": functools.partial(baselines.numba_evacuation_time, *particles, 1.0),
        }
        kinds = (hj.Godunov, hj.Grid, hj.Smooth, hj.Exact)[: 4 if size <= 1000 else 3]
        contenders |= {kind.__name__: solver(case.scenario(padded=False), kind(size)) for kind in kinds}
        for name, seconds in medians(contenders, 5).items():
            yield Point(name, size, seconds, abs(float(contenders[name]()) / case.values["evacuation_time"] - 1))


def _differences(cells: int) -> np.ndarray:
    start, steps = np.repeat(DENSITY, cells // 2), STEP * np.repeat(np.eye(BINS), cells // BINS, axis=1)
    return np.array([baselines.numba_godunov(start + s) - baselines.numba_godunov(start - s) for s in steps]) / (
        2 * STEP
    )


def _profiles(figures: Figures) -> Iterator[Point]:
    """The derivative by the density in every bin. Its error is that of its sums over the two blocks."""
    case = load_cases()[CASE]
    crowd = hj.Crowd(np.linspace(-1, 1, BINS + 1), np.repeat(DENSITY, BINS // 2))
    scenario = hj.Scenario(hj.Corridor((-1, 1)), crowd, hj.Greenshields(1, 1))

    def error(profile: Any) -> float:
        return case.errors(np.reshape(profile, (2, -1)).sum(axis=1), 0)[0]

    def profile(method: Any) -> Callable[[], Any]:
        def time(density: Any) -> Any:
            return hj.simulate(hj.with_parameters(scenario, {"crowd.density": density}), method=method).evacuation_time

        both = jax.jit(jax.value_and_grad(time))
        return lambda: both(np.repeat(DENSITY, BINS // 2))[1]

    found: dict[int, tuple[float, Any]] = {}
    for kind, sizes in ((hj.Grid, (250, 500, 1000, 2000)), (hj.Smooth, (200, 1000))):
        for size in sizes:
            contenders = {"profile": profile(kind(size))}
            if size in (200, 250, 1000):
                contenders |= {"value": solver(scenario, kind(size)), "gradient": solver(scenario, kind(size), True)}
            seconds, slopes = medians(contenders, 9), np.asarray(contenders["profile"]())
            for name in ("profile", "gradient") if "value" in seconds else ():
                figures[f"{name}_cost_{kind.__name__.lower()}_{size}"] = seconds[name] / seconds["value"]
            yield Point(kind.__name__, size, seconds["profile"], error(slopes))
            if kind is hj.Grid:
                found[size] = seconds["profile"], slopes
                if coarse := found.get(size // 2):
                    yield Point(
                        "Grid, extrapolated", size, seconds["profile"] + coarse[0], error(2 * slopes - coarse[1])
                    )
    for size in (100, 200, 500, 1000, 2000):
        differences = functools.partial(_differences, size)
        yield Point(BASELINE, size, medians({"": differences}, 1)[""], error(differences()))


def _draw(panels: dict[str, list[Point]]) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    names = list(dict.fromkeys(point.solver for points in panels.values() for point in points))
    for ax, (title, points) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for k, name in enumerate(names):
            if own := [(1e3 * point.seconds, 100 * point.error) for point in points if point.solver == name]:
                ax.loglog(*np.transpose(own), "o--" if "Numba" in name else "o-", color=f"C{k}", label=name)
        ax.set(title=title, xlabel="time (ms)", ylabel="error (%)")
    lines = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    figure.legend(handles=list(lines.values()), loc="outside right upper", frameon=False)
    figure.savefig(FIGURES / "error-against-time.png", dpi=110)


def error_against_time() -> Figures:
    """Also the baseline's least time over ours, for a profile within each of some errors. Infinite: it never is."""
    figures: Figures = {}
    values, profiles = list(_values()), list(_profiles(figures))
    _draw({"Evacuation time": values, "Its profile by density": profiles})
    for points in (values, profiles):
        print_table(Point._fields, ([p.solver, p.size, f"{p.seconds:.4f}", f"{p.error:.2%}"] for p in points))
    for percent in (10, 5, 2):
        theirs, ours = (
            min((p.seconds for p in profiles if p.solver.startswith(name) and p.error <= percent / 100), default=np.inf)
            for name in (BASELINE, "Grid")
        )
        figures[f"profile_vs_numba_within_{percent}_percent"] = theirs / ours
    return figures
