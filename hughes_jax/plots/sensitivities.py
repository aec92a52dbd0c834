"""Pictures of how results depend on the crowd and the parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hughes_jax.analysis.sensitivity import Sensitivity
from hughes_jax.plots.canvas import DENSITY_LABEL, SIDE_COLOURS, axes_or_new, label


def plot_profile(result: Sensitivity, ax: Axes | None = None) -> Axes:
    """The change for each extra person along the corridor, with its error, over the initial density."""
    ax, crowd = axes_or_new(ax), result.scenario.crowd
    behind = ax.twinx()
    behind.stairs(np.asarray(crowd.density), np.asarray(crowd.edges), fill=True, color="0.88")
    behind.set(ylabel=f"initial {DENSITY_LABEL}, grey", ylim=(0, 1.05 * float(crowd.density.max()) or 1))
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    middles = (result.profile_edges[1:] + result.profile_edges[:-1]) / 2
    ax.axhline(0, color="0.5", linewidth=1)
    ax.plot(middles, result.profile, color=SIDE_COLOURS[0])
    ax.fill_between(
        middles,
        result.profile - result.profile_error,
        result.profile + result.profile_error,
        color=SIDE_COLOURS[0],
        alpha=0.25,
        linewidth=0,
    )
    ax.set(
        xlabel="position (m)",
        ylabel=f"{result.unit} per extra person",
        xlim=np.asarray(result.scenario.corridor.extent),
    )
    ax.set_title(result.of.replace("_", " "))
    return ax


def plot_ranking(result: Sensitivity, ax: Axes | None = None) -> Axes:
    """The parameters' elasticities with their errors, the largest on top."""
    ax = axes_or_new(ax)
    names = sorted(
        (name for name, value in result.elasticities.items() if value), key=lambda name: abs(result.elasticities[name])
    )
    values = [result.elasticities[name] for name in names]
    colours = [SIDE_COLOURS[value > 0] for value in values]
    ax.barh(names, values, xerr=[result.elasticity_errors[name] for name in names], color=colours)
    ax.axvline(0, color="0.3", linewidth=1)
    ax.set_xlabel(f"% change in {result.of.replace('_', ' ')} for 1% more")
    return ax


def plot_sweep(
    table: pd.DataFrame, names: Sequence[str], ax: Axes | None = None, figure: str = "evacuation_time"
) -> Axes:
    """A figure of a sweep against its first parameter, coloured by the second. Failed scenarios are marked below."""
    ax, failed = axes_or_new(ax), np.asarray(table["status"] != "finished")
    x, y = np.asarray(table[names[0]]), np.asarray(table[figure])
    size = float(np.clip(6000 / len(table), 2, 25))
    dots = ax.scatter(
        x, y, c=np.asarray(table[names[1]]) if len(names) > 1 else SIDE_COLOURS[0], s=size, rasterized=True
    )
    if len(names) > 1:
        ax.figure.colorbar(dots, ax=ax, label=label(names[1], 60))
    if failed.any():
        ax.plot(
            x[failed],
            np.full(failed.sum(), 0.02),
            "x",
            color=SIDE_COLOURS[1],
            transform=ax.get_xaxis_transform(),
            label="failed",
        )
        ax.legend()
    ax.set(xlabel=label(names[0], 60), ylabel=figure.replace("_", " ") + (" (s)" if figure.endswith("time") else ""))
    return ax
