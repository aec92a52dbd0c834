"""The benchmark's contenders without JAX, for v = 1 - ρ and c = v ** -exponent on (-1, 1).

A particle walks towards the exit that is cheaper with both gaps beside it empty, as in the exact mode.
"""

import numba
import numpy as np
from scipy.integrate import solve_ivp


def atomised(edges: np.ndarray, density: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions and cell masses, for a crowd with no vacuum."""
    labels = np.cumsum(np.append(0, density * np.diff(edges)))
    return np.interp(np.linspace(0, labels[-1], cells + 1), labels, edges), np.full(cells, labels[-1] / cells)


def scipy_evacuation_time(positions: np.ndarray, masses: np.ndarray, exponent: float) -> float:
    """Vectorised NumPy under RK23, the pair that the paper used, at a tolerance of 1e-5."""
    speeds, running = np.ones(positions.size + 1), np.zeros(positions.size + 2)

    def velocities(_: float, x: np.ndarray) -> np.ndarray:
        speeds[1:-1] = np.maximum(1 - masses / (x[1:] - x[:-1]), 1e-3)
        inside = np.minimum(np.maximum(x, -1), 1)
        np.cumsum((speeds[1:-1] ** -exponent - 1) * (inside[1:] - inside[:-1]), out=running[2:-1])
        running[-1] = running[-2]
        preference = 2 * inside + running[:-2] + running[2:] - running[-1]
        return np.where(preference > 0, speeds[1:], -speeds[:-1])

    def empty(_: float, x: np.ndarray) -> float:
        return np.abs(x).min() - 1

    empty.terminal = True  # pyright: ignore[reportFunctionMemberAccess]
    solution = solve_ivp(velocities, (0, 100), positions, "RK23", t_eval=[], events=empty, rtol=1e-5, atol=1e-5)
    return float(solution.t_events[0][0])


@numba.njit(fastmath=True, error_model="numpy")
def numba_exit_times(positions: np.ndarray, masses: np.ndarray, exponent: float, left: np.ndarray) -> np.ndarray:
    """Euler steps at the smooth solver's Courant number. Fills `left` with 1 for those who leave by the left."""
    x, count = positions.copy(), positions.size
    speeds, excess, exit_times = np.ones(count + 1), np.zeros(count + 1), np.zeros(count)
    step = 0.9 * masses.min() / (masses / np.diff(x)).max() ** 2
    clock, first, last = 0.0, 0, count - 1  # the particles from first to last are inside
    while first <= last:
        for i in range(count - 1):
            speeds[i + 1] = max(1 - masses[i] / (x[i + 1] - x[i]), 1e-3)
        excess[:] = 0
        total = 0.0
        for i in range(max(first - 1, 0), min(last + 1, count - 1)):
            excess[i + 1] = (speeds[i + 1] ** -exponent - 1) * (min(x[i + 1], 1.0) - max(x[i], -1.0))
            total += excess[i + 1]
        split, behind = first, 0.0
        while split <= last and 2 * x[split] + 2 * behind + excess[split] + excess[split + 1] - total <= 0:
            behind += excess[split]
            split += 1
        for i in range(split):
            x[i] -= step * speeds[i]
        for i in range(split, count):
            x[i] += step * speeds[i + 1]
        clock += step
        while first <= last and x[first] <= -1:
            exit_times[first], left[first] = clock + (x[first] + 1) / speeds[first], 1
            first += 1
        while first <= last and x[last] >= 1:
            exit_times[last], left[last] = clock - (x[last] - 1) / speeds[last + 1], 0
            last -= 1
    return exit_times


def numba_evacuation_time(positions: np.ndarray, masses: np.ndarray, exponent: float) -> float:
    return float(numba_exit_times(positions, masses, exponent, np.empty(positions.size)).max())


@numba.njit(fastmath=True, error_model="numpy")
def numba_godunov(start: np.ndarray) -> float:
    """The evacuation time by Godunov's method, from the density in equal cells, with the cost 1 / v."""
    density, cells = start.copy(), start.size
    cost, demand, supply, flux = np.empty(cells), np.empty(cells), np.empty(cells), np.empty(cells + 1)
    courant, mass, steps = 0.98, start.sum(), 0
    residue = 1e-4 * mass
    while True:
        for i in range(cells):
            cost[i] = 1 / max(1 - density[i], 1e-3)
            low, high = min(density[i], 0.5), max(density[i], 0.5)
            demand[i], supply[i] = low * (1 - low), high * (1 - high)
        turn, to_go = 0, cost.sum() / 2
        while cost[turn] < to_go:
            to_go -= cost[turn]
            turn += 1
        leftward = to_go / cost[turn]
        flux[0], flux[cells] = -demand[0], demand[-1]
        for i in range(1, turn + 1):
            flux[i] = -min(demand[i], supply[i - 1])
        for i in range(turn + 1, cells):
            flux[i] = min(demand[i - 1], supply[i])
        flux[turn] *= leftward
        flux[turn + 1] *= 1 - leftward
        for i in range(cells):
            density[i] -= courant * (flux[i + 1] - flux[i])
        left = mass - courant * (flux[cells] - flux[0])
        if left < residue:
            return (steps + (mass - residue) / (mass - left)) * courant * 2 / cells
        mass, steps = left, steps + 1
