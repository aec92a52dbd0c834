"""Pictures by which to judge a fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hughes_jax.analysis.result import Fit, RunResult
from hughes_jax.plots.canvas import DENSITY_LABEL, SIDE_COLOURS, SIDE_NAMES, axes_or_new, panels


def plot_counts(run: RunResult, ax: Axes | None = None) -> Axes:
    """A run's observed and predicted N-t curves, with the 90% band that the parameters' uncertainty gives."""
    ax, corridor = axes_or_new(ax), run.scenario.corridor
    times, observed = run.observation.exit_curve(corridor)
    for side, predicted, margin in _by_exit(run):
        colour, name = SIDE_COLOURS[side], SIDE_NAMES[side] if _told_apart(run) else "people out"
        style = "steps-post" if run.observation.counts is None else "default"
        ax.plot(
            times,
            observed[side],
            color="0.15",
            linewidth=1,
            drawstyle=style,
            label="observed" if side == corridor.exits[0] else None,
        )
        ax.plot(run.times, predicted, color=colour, label=f"predicted, {name}" if _told_apart(run) else "predicted")
        ax.fill_between(
            run.times, np.maximum(predicted - margin, 0), predicted + margin, color=colour, alpha=0.2, linewidth=0
        )
    ax.set(xlabel="time (s)", ylabel="people out")
    ax.set_title(f"{run.name[:40]} ({run.role})", parse_math=False, fontsize="medium")
    ax.legend(fontsize="small")
    return ax


def _told_apart(run: RunResult) -> bool:
    """Whether the run has two exits and says who took which."""
    egress = run.observation.egress
    known = run.observation.counts is not None or (egress is not None and egress.exits is not None)
    return known and len(run.scenario.corridor.exits) == 2


def _by_exit(run: RunResult) -> list[tuple[int, np.ndarray, np.ndarray]]:
    if _told_apart(run):
        return list(zip((0, 1), run.people_out, run.people_out_margin, strict=True))
    return [(run.scenario.corridor.exits[0], run.people_out.sum(axis=0), run.people_out_margin.max(axis=0))]


def plot_residuals(run: RunResult, ax: Axes | None = None) -> Axes:
    """Predicted less observed people out, over time."""
    ax = axes_or_new(ax)
    times, observed = run.observation.exit_curve(run.scenario.corridor)
    if run.observation.counts is None:  # at a person's own time, half of them is out
        times, observed = times[1:], (observed[:, 1:] + observed[:, :-1]) / 2
    ax.axhline(0, color="0.6", linewidth=1)
    for side, predicted, _ in _by_exit(run):
        ax.plot(
            times,
            np.interp(times, run.times, predicted) - observed[side],
            ".-",
            color=SIDE_COLOURS[side],
            linewidth=1,
            markersize=3,
        )
    ax.set(xlabel="time (s)", ylabel="predicted − observed (people)")
    return ax


def _measured(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    fields = [run.observation.field for run in fit.runs if run.observation.field is not None and run.role == "fit"]
    density, speed = (
        np.concatenate([np.ravel(getattr(source, name)) for source in (*fields, *fit.tables)] + [[]])
        for name in ("density", "speed")
    )
    return density[np.isfinite(speed)], speed[np.isfinite(speed)]


def _plot_law(fit: Fit, ax: Axes, power: int, label: str) -> Axes:
    """Speed times density to the `power`, over the measured points."""
    density, speed = _measured(fit)
    grid = np.linspace(0, max(float(fit.scenario.speed.jam_density), density.max(initial=0)), 200)
    curve, margin = (values * grid**power for values in fit.law_band(grid))
    if density.size:
        ax.plot(density, speed * density**power, ".", color="0.55", markersize=3, label="measured")
    ax.plot(grid, curve, color=SIDE_COLOURS[0], label="fitted")
    top = ax.get_ylim()[1]
    if np.isfinite(margin).all():
        ax.fill_between(
            grid, curve - margin, curve + margin, color=SIDE_COLOURS[0], alpha=0.2, linewidth=0, label="90% band"
        )
    ax.set(xlabel=DENSITY_LABEL, ylabel=label, ylim=(0, 1.1 * top))
    ax.legend(fontsize="small")
    return ax


def plot_speed_law(fit: Fit, ax: Axes | None = None) -> Axes:
    """Fitted speed against density."""
    return _plot_law(fit, axes_or_new(ax), 0, "speed (m/s)")


def plot_flow_law(fit: Fit, ax: Axes | None = None) -> Axes:
    """Fitted flow against density: the fundamental diagram."""
    return _plot_law(fit, axes_or_new(ax), 1, "flow (people per m and s)")


def plot_cost_law(fit: Fit, ax: Axes | None = None) -> Axes:
    """Fitted cost against density, short of the jam."""
    ax, grid = axes_or_new(ax), np.linspace(0, 0.8 * float(fit.scenario.speed.jam_density), 200)
    curve, margin = fit.law_band(grid, "cost")
    ax.plot(grid, curve, color=SIDE_COLOURS[0])
    ax.fill_between(grid, curve - margin, curve + margin, color=SIDE_COLOURS[0], alpha=0.2, linewidth=0)
    ax.set(xlabel=DENSITY_LABEL, ylabel="cost per metre", ylim=(0, 1.2 * curve.max()))
    return ax


def laws_figure(fit: Fit) -> Figure:
    """Speed and flow, and the cost if any run has two exits."""
    plots = [plot_speed_law, plot_flow_law] + [plot_cost_law] * any(
        len(run.scenario.corridor.exits) == 2 for run in fit.runs
    )
    figure, axes = panels(len(plots), 3)
    for plot, ax in zip(plots, axes, strict=True):
        plot(fit, ax)
    return figure


def run_figure(run: RunResult) -> Figure:
    """A run's N-t curves beside its residuals."""
    figure, (curves, residuals) = panels(2, 2, (4.6, 3.0))
    plot_counts(run, curves)
    plot_residuals(run, residuals)
    return figure


def runs_figure(runs: list[RunResult]) -> Figure:
    """The N-t curves of several runs."""
    figure, axes = panels(len(runs), 3 if len(runs) <= 9 else 5, (3.8, 2.9))
    for run, ax in zip(runs, axes, strict=True):
        plot_counts(run, ax)
    return figure
