"""Pictures of one evacuation."""

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hughes_jax.plots.canvas import ACCENT, DENSITY_LABEL, SIDE_COLOURS, axes_or_new, label
from hughes_jax.solvers.evacuation import Evacuation
from hughes_jax.solvers.snapshots import Snapshots
from hughes_jax.solvers.solution import Solution

POINTS = 600


def _times(solution: Evacuation, count: int) -> np.ndarray:
    return np.linspace(0, float(solution.require_finished().evacuation_time) or 1.0, count)


def _sampled(solution: Solution, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
    left, right = np.asarray(solution.scenario.corridor.extent)
    x = left + (right - left) * (np.arange(POINTS) + 0.5) / POINTS
    return x, np.asarray(snapshots.density(x))


def plot_space_time(solution: Solution, ax: Axes | None = None, frames: int = 200) -> Axes:
    """Density over the corridor and time, with the turning curve."""
    ax, times = axes_or_new(ax), _times(solution, frames)
    snapshots = solution.at(times)
    x, density = _sampled(solution, snapshots)
    mesh = ax.pcolormesh(x, times, density, cmap="Blues", vmin=0, vmax=density.max() or 1, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=DENSITY_LABEL)
    if len(solution.scenario.corridor.exits) == 2:
        ax.plot(snapshots.turning_point, times, color=ACCENT, label="turning point")
        ax.legend(loc="upper center")
    ax.set(xlabel="position (m)", ylabel="time (s)", ylim=(0, times[-1]))
    return ax


def plot_people_out(solution: Evacuation, ax: Axes | None = None) -> Axes:
    """The N-t curve of each exit."""
    ax, times, scenario = axes_or_new(ax), 1.05 * _times(solution, 300), solution.scenario
    knots, counts = np.asarray(solution.outflow.times), np.asarray(solution.outflow.counts)
    for k in scenario.open_exits:
        colour, name = SIDE_COLOURS[k] if k < 2 else f"C{k}", label(f"{scenario.exit_names[k]} exit")
        ax.plot(times, np.interp(times, knots[k], counts[k]), color=colour, label=name)
    ax.set(xlabel="time (s)", ylabel="people out")
    ax.legend()
    return ax


def _draw_frame(
    ax: Axes, solution: Solution, snapshots: Snapshots, frame: int, x: np.ndarray, density: np.ndarray
) -> None:
    corridor = solution.scenario.corridor
    left, right = np.asarray(corridor.extent)
    positions = np.asarray(snapshots.positions[frame])
    inside = positions[(positions >= left) & (positions <= right)]
    top = density.max() or 1
    ax.plot(x, density[frame], color=SIDE_COLOURS[1])
    ax.plot(inside, np.full(inside.shape, -0.04 * top), ".", color=SIDE_COLOURS[0], markersize=2)
    if len(corridor.exits) == 2:
        ax.axvline(float(snapshots.turning_point[frame]), color=ACCENT, linewidth=1)
    ax.set(xlim=(left, right), ylim=(-0.08 * top, 1.08 * top), xlabel="position (m)", ylabel=DENSITY_LABEL)
    ax.set_title(f"t = {float(snapshots.times[frame]):.3g} s")


def plot_snapshot(solution: Solution, time: float, ax: Axes | None = None) -> Axes:
    """The density, the particles and the turning point at one time."""
    ax, snapshots = axes_or_new(ax), solution.require_finished().at([time, 0.0])
    _draw_frame(ax, solution, snapshots, 0, *_sampled(solution, snapshots))
    return ax


def animate(solution: Solution, ax: Axes | None = None, frames: int = 60) -> FuncAnimation:
    """The whole run as an animation. Write it with `.save("run.gif")`."""
    ax, snapshots = axes_or_new(ax), solution.at(_times(solution, frames))
    x, density = _sampled(solution, snapshots)

    def draw(frame: int) -> list:
        ax.clear()
        _draw_frame(ax, solution, snapshots, frame, x, density)
        return []

    assert isinstance(ax.figure, Figure)
    return FuncAnimation(ax.figure, draw, frames=frames, interval=80)
