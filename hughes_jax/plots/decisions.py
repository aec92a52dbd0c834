"""Pictures of what to change, of an uncertain time, and of a design."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from hughes_jax.analysis.designing import Design
from hughes_jax.analysis.uncertain import Spread
from hughes_jax.plots.canvas import ACCENT, SIDE_COLOURS, axes_or_new, label

MOST_BARS = 15


def plot_bars(values: Mapping[str, float], quantity: str, ax: Axes | None = None) -> Axes:
    """The largest of some named values, the largest on top."""
    ax = axes_or_new(ax)
    names = sorted((name for name, value in values.items() if abs(value) > 0), key=lambda name: abs(values[name]))[
        -MOST_BARS:
    ]
    sizes = [values[name] for name in names]
    ax.barh(range(len(names)), sizes, color=[SIDE_COLOURS[int(size > 0)] for size in sizes])
    ax.set_yticks(range(len(names)), list(map(label, names)))
    ax.axvline(0, color="0.3", linewidth=1)
    ax.set_xlabel(quantity)
    return ax


def plot_spread(spread: Spread, ax: Axes | None = None) -> Axes:
    """The chance that the evacuation is over by each time."""
    ax, times = axes_or_new(ax), np.sort(spread.times[np.isfinite(spread.times)])
    ax.plot(times, (np.arange(times.size) + 0.5) / spread.samples, color=SIDE_COLOURS[0])
    for level in ("0.05", "0.5", "0.95"):
        if np.isfinite(time := spread.quantiles[level]):
            ax.plot(time, float(level), "o", color=SIDE_COLOURS[0])
            ax.annotate(f"{time:.4g} s", (time, float(level)), (7, -11), textcoords="offset points")
    if spread.limit is not None:
        ax.axvline(spread.limit, color=ACCENT, label=f"limit, {spread.limit:g} s")
        ax.legend()
    ax.set(xlabel="evacuation time (s)", ylabel="chance that all are out", ylim=(-0.03, 1.03))
    return ax


def plot_design(design: Design, ax: Axes | None = None) -> Axes:
    """Each free parameter between its bounds, as it was and as it was found."""
    ax, rows = axes_or_new(ax), np.arange(len(design.bounds))
    ax.hlines(rows, *np.array(list(design.bounds.values())).T, color="0.8", linewidth=6, label="bounds")
    ax.plot(list(design.start.values()), rows, "o", color="0.3", markerfacecolor="none", label="as given")
    ax.plot(list(design.parameters.values()), rows, "o", color=SIDE_COLOURS[1], label="as designed")
    ax.set_yticks(rows, list(map(label, design.bounds)))
    ax.set_ylim(rows.size - 0.3, -0.7)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.3 / max(rows.size, 3) ** 0.7), ncols=3, frameon=False)
    return ax
