"""The paper's method without JAX, for v = 1 - ρ and c = v ** -exponent on (-1, 1): the benchmark's contenders.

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
