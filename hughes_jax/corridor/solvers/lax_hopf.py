"""Exact solutions by the Lax-Hopf formula, for crowds in which nobody turns round."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import integrate, optimize

from hughes_jax.corridor.data import ScenarioData
from hughes_jax.corridor.solvers.balance import initial_turning_point
from hughes_jax.errors import InputError

SAMPLES = 20_001
Values = Float[np.ndarray, "..."]


class LaxHopf:
    """The continuum solution as two traffic problems, one on each side of the initial turning point.

    It needs a concave flow and open exits or walls, and it refuses a crowd whose turning point overtakes anybody.
    It is plain NumPy: a yardstick, with no gradients.
    """

    def __init__(self, scenario: ScenarioData) -> None:
        corridor, crowd, speed = scenario.corridor, scenario.crowd, scenario.speed
        if scenario.routing is not None and scenario.routing.queueing > 0:
            raise InputError("The Lax-Hopf solution here is for Hughes' own model. Set routing.queueing to 0.")
        if corridor.has_door or scenario.arrivals is not None or jnp.max(crowd.density) > speed.jam_density:
            raise InputError("The Lax-Hopf solution here is for open exits, no arrivals, and at most the jam density.")
        self._scenario, self._extent = scenario, np.asarray(corridor.extent, float)
        grid = speed.jam_density * jnp.linspace(0, 1, SAMPLES)
        self._densities, self._flows = np.asarray(grid, float), np.asarray(speed.flow(grid), float)
        self._wave_speeds = np.asarray(speed(grid) + grid * speed.slope(grid), float)
        if np.max(np.diff(self._wave_speeds)) > 1e-5 * self._wave_speeds[0]:
            raise InputError("The Lax-Hopf formula needs a concave flow, which this speed law does not give.")

        # Each group as blocks by distance from its exit, nearest first.
        split, edges, density = (
            float(initial_turning_point(scenario)),
            np.asarray(crowd.edges),
            np.asarray(crowd.density),
        )
        self._groups = (
            (np.minimum(edges, split) - self._extent[0], density),
            (self._extent[1] - np.maximum(edges, split)[::-1], density[::-1]),
        )
        self.exit_times = tuple(self._last_out(side) for side in (0, 1))
        self.evacuation_time = max(self.exit_times)
        self.out_left, self.out_right = (float(corridor.width) * self._mass(side) for side in (0, 1))
        self._require_separated()

    def _mass(self, side: int) -> float:
        edges, density = self._groups[side]
        return float(density @ np.diff(edges))

    def _ahead(self, side: int, t: float, distance: Any) -> tuple[Values, Values]:
        """Mass per metre of width that is nearer to the exit than `distance`, or out; and the density there."""
        edges, density = self._groups[side]
        far = 2 * (self._wave_speeds[0] - self._wave_speeds[-1]) * t + np.ptp(self._extent)
        edges, density = np.concatenate([[-far], edges, [edges[-1] + far]]), np.pad(density, 1)
        masses = np.cumsum(np.append(0, density * np.diff(edges)))
        t, distance = max(t, 1e-12), np.asarray(distance, float)[..., None]
        # The best foot of a characteristic in each block is where its own wave starts, or else the nearer edge.
        free = distance + t * np.interp(density, self._densities, self._wave_speeds)
        foot = np.clip(free, edges[:-1], edges[1:])
        pace = (foot - distance) / t
        fan = np.interp(-pace, -self._wave_speeds, self._densities)
        rate = np.interp(fan, self._densities, self._flows) - pace * fan
        candidates = masses[:-1] + density * (foot - edges[:-1]) + t * rate
        best = np.argmin(candidates, axis=-1)[..., None]
        found = (
            np.take_along_axis(a, best, axis=-1)[..., 0] for a in (candidates, np.where(free == foot, density, fan))
        )
        return next(found), next(found)

    def _last_out(self, side: int) -> float:
        def short_of_all(t: float) -> float:
            return float(self._ahead(side, t, 0.0)[0]) - self._mass(side) * (1 - 1e-7)

        if self._mass(side) == 0:
            return 0.0
        horizon = np.ptp(self._extent) / self._wave_speeds[0]
        while short_of_all(horizon) < 0:
            horizon *= 2
        return float(optimize.brentq(short_of_all, 0, horizon, xtol=1e-12))  # pyright: ignore[reportArgumentType]

    def people_out(self, t: float) -> Float[np.ndarray, "2"]:
        """How many have left by the left end and by the right end, by time `t`."""
        return float(self._scenario.corridor.width) * np.array([self._ahead(side, t, 0.0)[0] for side in (0, 1)])

    @property
    def mean_egress_time(self) -> float:
        """The mean of the times at which people leave."""
        times = np.linspace(0, self.evacuation_time, 2001)
        out = np.array([self.people_out(t).sum() for t in times])
        return float(integrate.trapezoid(1 - out / out[-1], times)) if out[-1] else 0.0

    def _densities_by_side(self, t: float, x: Any) -> tuple[Values, Values]:
        x = np.asarray(x, float)
        return self._ahead(0, t, x - self._extent[0])[1], self._ahead(1, t, self._extent[1] - x)[1]

    def density(self, t: float, x: Any) -> Values:
        """People per m² at time `t` and places `x` in the corridor."""
        return np.add(*self._densities_by_side(t, x))

    def turning_point(self, t: float) -> float:
        """Where both exits cost the same at time `t`, by quadrature."""
        edges = np.linspace(self._extent[0], self._extent[1], SAMPLES)
        cost = self._scenario.cost_per_metre(jnp.asarray(self.density(t, (edges[1:] + edges[:-1]) / 2)))
        running = np.cumsum(np.append(0, cost))
        return float(np.interp(running[-1] / 2, running, edges))

    def _require_separated(self) -> None:
        if len(self._scenario.corridor.exits) == 1:
            return
        for t in self.evacuation_time * np.linspace(0, 1, 41)[1:] ** 2:
            point = self.turning_point(t)
            distances = (point - self._extent[0], self._extent[1] - point)
            overtaken = sum(self._mass(side) - self._ahead(side, t, distances[side])[0] for side in (0, 1))
            if overtaken > 1e-3 * (self._mass(0) + self._mass(1)):
                raise InputError(f"People turn round by t = {t:.3g} s, so the Lax-Hopf solution does not apply.")
