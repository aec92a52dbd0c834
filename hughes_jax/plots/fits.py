"""Pictures by which to judge a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hughes_jax.calibration.observations import Observation, SpeedDensity
from hughes_jax.calibration.result import Fit, RunResult
from hughes_jax.errors import printable
from hughes_jax.model.corridor import Corridor
from hughes_jax.model.scenario import Scenario
from hughes_jax.plots.canvas import DENSITY_LABEL, SIDE_COLOURS, SIDE_NAMES, axes_or_new, plain_panels, wipe


def _draw_observed(observation: Observation, corridor: Corridor, ax: Axes, by_colour: bool) -> None:
    times, observed = observation.exit_curve(corridor)
    sides = corridor.exits if _told_apart(observation, corridor) else corridor.exits[:1]
    for side in sides:
        name = SIDE_NAMES[side] if len(sides) > 1 else "people out"
        ax.plot(
            times,
            observed[side],
            color=SIDE_COLOURS[side] if by_colour else "0.15",
            linewidth=1,
            drawstyle="steps-post" if observation.counts is None else "default",
            label=name if by_colour else "observed" if side == sides[0] else None,
        )
    ax.set(xlabel="time (s)", ylabel="people out")
    ax.set_title(f"{printable(observation.name[:40])} ({observation.role})", parse_math=False, fontsize="medium", y=1)


def plot_observed(observation: Observation, scenario: Scenario, ax: Axes | None = None) -> Axes:
    """A run's N-t curves as they were read: people in, and people out by each exit."""
    ax, people = axes_or_new(ax), scenario.head_count()
    times, entered = np.array([0, observation.duration]), np.full(2, people)
    if scenario.arrivals is not None:
        knots, arrived = np.asarray(scenario.arrivals.times), np.asarray(scenario.arrivals.people)
        times = np.union1d(times, knots)
        entered = people - arrived[-1] + np.interp(times, knots, arrived, left=0)
    ax.plot(times, entered, "--", color="0.45", linewidth=1, label="people in")
    _draw_observed(observation, scenario.corridor, ax, by_colour=True)
    for line in observation.lines:
        ax.plot(line.times, np.abs(line.crossed), ":", linewidth=1, label=f"across {line.position:g} m")
    ax.set_ylabel("people")
    ax.legend(fontsize="small")
    return ax


def plot_pairs(table: SpeedDensity, ax: Axes | None = None) -> Axes:
    """A table of speed against density as it was read."""
    ax = axes_or_new(ax)
    ax.plot(table.density, table.speed, ".", color=SIDE_COLOURS[0], markersize=3)
    ax.set(xlabel=DENSITY_LABEL, ylabel="speed (m/s)")
    ax.set_title(printable(table.name[:40]), parse_math=False, fontsize="medium", y=1)
    return ax


def plot_counts(run: RunResult, ax: Axes | None = None) -> Axes:
    """A run's observed and predicted N-t curves, with the 90% band that the parameters' uncertainty gives."""
    ax, curves = axes_or_new(ax), _by_exit(run)
    _draw_observed(run.observation, run.scenario.corridor, ax, by_colour=False)
    for side, predicted, margin in curves:
        colour, label = SIDE_COLOURS[side], f"predicted, {SIDE_NAMES[side]}" if len(curves) > 1 else "predicted"
        ax.plot(run.times, predicted, color=colour, label=label)
        ax.fill_between(
            run.times, np.maximum(predicted - margin, 0), predicted + margin, color=colour, alpha=0.2, linewidth=0
        )
    ax.legend(fontsize="small", loc="lower right")
    return ax


def _told_apart(observation: Observation, corridor: Corridor) -> bool:
    """Whether the run has two exits and says who took which."""
    known = observation.counts is not None or (observation.egress is not None and observation.egress.exits is not None)
    return known and len(corridor.exits) == 2


def _by_exit(run: RunResult) -> list[tuple[int, np.ndarray, np.ndarray]]:
    if _told_apart(run.observation, run.scenario.corridor):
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
    figure, axes = plain_panels(len(plots), 3, (4.6, 3.4))
    for plot, ax in zip(plots, axes, strict=True):
        plot(fit, ax)
    return figure


def run_figures(runs: Sequence[RunResult]) -> Iterator[Figure]:
    """Each run's N-t curves beside its residuals. It is one figure drawn anew, so save each before taking the next."""
    figure, (curves, residuals) = plain_panels(2, 2, (4.6, 3.0))
    for run in runs:
        for plot, ax in ((plot_counts, curves), (plot_residuals, residuals)):
            wipe(ax)
            plot(run, ax)
        yield figure


def run_panels(runs: int) -> tuple[Figure, list[Axes]]:
    """A panel for each run, up to as many as one figure can show."""
    return plain_panels(min(runs, 40), 3 if runs <= 9 else 5, (3.8, 2.9))


def runs_figure(runs: list[RunResult]) -> Figure:
    """The N-t curves of several runs."""
    figure, axes = run_panels(len(runs))
    for run, ax in zip(runs, axes, strict=False):
        plot_counts(run, ax)
    return figure
