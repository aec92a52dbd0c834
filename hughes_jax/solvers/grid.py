"""Finite volumes that can be differentiated. docs/gradients.md gives the reason for each departure from Godunov's."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax import limits
from hughes_jax.model.checked import Scalar
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.autodiff import with_transpose
from hughes_jax.solvers.cells import Cells, CorridorCells, with_peaks
from hughes_jax.solvers.ending import RESIDUE, Ending
from hughes_jax.solvers.marching import Stepper, march
from hughes_jax.solvers.method import Method, Outflow, Run, status_of

COURANT = 0.9
FEW_CELLS = 4
SIGHT = 6
"""The cost is taken of the density averaged over this many cells on each side, by binomial weights."""
TURN_CELLS = 5
"""The choice of exit is blended over this many cells on each side of the turning point."""


class _State(eqx.Module):
    density: Cells
    clock: Scalar
    entered: Scalar
    out: Float[Array, "2"]
    remaining: Scalar
    person_seconds: Scalar
    passed: Float[Array, "3"]


def blend(distance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A step from 0 at -1 to 1 at 1, with two continuous derivatives."""
    u = jnp.clip(distance, -1, 1)
    return 0.5 + u * (15 / 16 + u * u * (3 / 16 * u * u - 10 / 16))


def _blurred(values: Cells) -> Cells:
    padded = jnp.pad(values, SIGHT)
    weights = [math.comb(2 * SIGHT, k) / 4**SIGHT for k in range(2 * SIGHT + 1)]
    return jnp.asarray(sum(weight * padded[k : k + values.size] for k, weight in enumerate(weights)))


def _seen(density: Cells) -> Cells:
    """The density as the cost sees it. Near an end, the weights of the cells that exist add up to 1."""
    kernel = np.array([math.comb(2 * SIGHT, k) / 4**SIGHT for k in range(2 * SIGHT + 1)], density.dtype)
    present = np.convolve(np.ones(density.size, density.dtype), kernel)[SIGHT:-SIGHT]
    return with_transpose(_blurred, _blurred)(density) * (1 / present)


class _Stepper(Stepper[_State]):
    cells: CorridorCells
    step: Scalar
    ending: Ending

    def turning_cell(self, density: Cells) -> Scalar:
        return self.cells.turning_cell(density, _seen(density))

    def _gains_and_leaving(self, density: Cells, demand: Cells, supply: Cells) -> tuple[Cells, Float[Array, "2"]]:
        cells, exits = self.cells, self.cells.scenario.corridor.exits
        share = 1.0 - exits[0]
        if len(exits) == 2:
            middles = np.arange(cells.count, dtype=density.dtype) + 0.5
            share = blend((self.turning_cell(density) - middles) * (1 / TURN_CELLS))
        leftward, rightward, room = share * demand, (1 - share) * demand, supply * (1 / cells.flow.capacity)
        leaving = jnp.minimum(jnp.stack([leftward[0], rightward[-1]]), cells.doors)
        between = rightward[:-1] * room[1:] - leftward[1:] * room[:-1]
        flux = jnp.concatenate([-leaving[:1], between, leaving[1:]])
        return flux[:-1] - flux[1:], leaving

    def advance(self, state: _State) -> _State:
        cells, clock = self.cells, state.clock + self.step
        people_per_flow = cells.scenario.corridor.width * self.step
        demand, supply = cells.flow.demand_and_supply(state.density)
        gains, leaving = self._gains_and_leaving(state.density, demand, supply)
        entering, entered, outside = cells.admitted(clock, state.entered, supply * people_per_flow)
        density = state.density + (gains * people_per_flow + entering) * (1 / cells.area)
        remaining = jnp.sum(density) * cells.area + outside
        halfway = (state.remaining + remaining) / 2
        return _State(
            density,
            clock,
            entered,
            state.out + leaving * people_per_flow,
            remaining,
            state.person_seconds + self.step * halfway,
            state.passed + self.step * self.ending.share_above(halfway),
        )

    def is_running(self, state: _State) -> Bool[Array, ""]:
        return self.ending.is_running(state.remaining)


def _expected_time(cells: CorridorCells) -> Scalar:
    """Roughly how long the evacuation takes, erring on the long side."""
    scenario = cells.scenario
    waiting = scenario.people / (jnp.sum(cells.doors) * scenario.corridor.width)
    walking = scenario.corridor.length / scenario.speed.free_speed
    return 1.25 * waiting + walking + (0 if scenario.arrivals is None else scenario.arrivals.times[-1])


class Grid(Method):
    """Finite volumes on `cells` equal cells, smoothed so that their derivatives converge to the continuum's.

    `forward_only` gives up `grad`, which makes `jvp` and `jacfwd` quicker to compile and to run.
    """

    cells: int = eqx.field(static=True, default=1000)
    max_steps: int | None = eqx.field(static=True, default=None)
    forward_only: bool = eqx.field(static=True, default=False)

    @property
    def resolution(self) -> int:
        return self.cells

    def for_forward_mode(self) -> "Grid":
        return dataclasses.replace(self, forward_only=True)

    def refined(self, factor: float) -> "Grid":
        """The same with `factor` times the cells."""
        return dataclasses.replace(self, cells=max(round(self.cells * factor), limits.MIN_PARTICLES))

    def solve(self, scenario: Scenario, times: Float[Array, " times"] | None) -> Run:
        cells, people = CorridorCells.of(scenario, self.cells), scenario.people
        (fastest, one_peak), density = cells.flow.fastest_wave(), cells.initial_density()
        step = COURANT * scenario.corridor.length / self.cells / fastest
        some = jnp.where(people > 0, people, 1)
        # Endless levels end the loop at once, where a scenario that is out of range might never empty.
        some = jnp.where(scenario.is_valid() & one_peak, some, jnp.inf)
        ending = Ending.of(some * min(FEW_CELLS / self.cells, 0.1), RESIDUE * some)
        stepper, zero = _Stepper(cells, step, ending), jnp.zeros_like(step)
        start = _State(density, zero, zero, jnp.zeros(2, step.dtype), people, zero, jnp.zeros(3, step.dtype))
        states, at = march(stepper, start, _expected_time(cells), self.step_limit, times, self.forward_only)

        end = jax.tree.map(lambda leaf: leaf[-1], states)
        last = Ending.time(end.passed, jax.lax.stop_gradient(step) * (10 + 2 * math.sqrt(self.cells)))
        total = jnp.where(people > 0, jnp.sum(end.out), 1)
        knots = jnp.broadcast_to(jnp.minimum(states.clock, last), (2, states.clock.size))
        outflow = Outflow(knots, states.out.T * (people / total), last, end.person_seconds / total)
        snapshots = None
        if times is not None and at is not None:
            density = jnp.where(jax.vmap(stepper.is_running)(at)[:, None], at.density, 0)
            snapshots = cells.snapshots(
                times, density, at.entered, at.out[:, 0], jax.vmap(stepper.turning_cell)(density)
            )
        status = status_of(~stepper.is_running(end), jnp.isfinite(end.remaining + step))
        return Run(with_peaks(status, one_peak), outflow, snapshots)
