"""`simulate`, and the `Solution` that it returns for a corridor whatever the method."""

import dataclasses
from typing import Any, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hughes_jax.errors import InputError
from hughes_jax.model.building import Building
from hughes_jax.model.checked import is_traced, on_device
from hughes_jax.model.problem import Problem
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.compiling import compiled, is_storing, runs_briefly
from hughes_jax.solvers.evacuation import Evacuation
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.method import Method, Outflow, Run, Status, Turns
from hughes_jax.solvers.network.mesh import LONGEST_CELL, MOST_CELLS, cells_needed, default_cells
from hughes_jax.solvers.network.solution import BuildingSolution
from hughes_jax.solvers.smooth import Smooth
from hughes_jax.solvers.snapshots import Snapshots

STRETCH = 1.5
"""A building's default cells may grow by this factor, where its lengths are traced, before a solve fails."""


class Solution(Evacuation):
    """The evacuation of a corridor."""

    scenario: Scenario
    method: Method
    status: Int[Array, ""]
    outflow: Outflow
    snapshots: Snapshots | None
    """The state at the `times` that were passed to `simulate`."""
    turns: Turns | None
    """Who turned round and when; only the exact mode knows."""

    @property
    def out_left(self) -> Float[Array, "..."]:
        """How many leave by the left end."""
        return self.outflow.counts[..., 0, -1]

    @property
    def out_right(self) -> Float[Array, "..."]:
        """How many leave by the right end."""
        return self.outflow.counts[..., 1, -1]

    def at(self, t: Any) -> Snapshots:
        """The state at times `t`. This solves again, so ask for all the times at once."""
        snapshots = simulate(self.scenario, method=self.method, times=jnp.ravel(self._floats(t))).snapshots
        assert snapshots is not None
        return snapshots

    def density(self, t: Any, x: Any) -> Float[Array, "..."]:
        """The density at every pair of a time in `t` and a place in `x`; 0 outside the corridor."""
        t, x = self._floats(t), self._floats(x)
        (left, right), points = self.scenario.corridor.extent, x.ravel()
        density = self.at(t).density(points) * jnp.where((points >= left) & (points <= right), 1, 0)[None]
        return density.reshape(t.shape + x.shape)

    def positions(self, t: Any) -> Float[Array, "... particles"]:
        """Where the particles are at time(s) `t`. One at or beyond an exit has left."""
        return self.at(t).positions.reshape((*self._floats(t).shape, -1))

    def turning_point(self, t: Any) -> Float[Array, "..."]:
        """Where both exits cost the same at time(s) `t`. With one exit, the other end."""
        return self.at(t).turning_point.reshape(self._floats(t).shape)

    __repr__ = Evacuation.__repr__


def default_method(scenario: Problem, particles: int = 200, ranges: Any = None) -> Smooth | Grid:
    """Smooth particles in a corridor, and the grid in a building.

    That has cells enough for `ranges`, which holds the values that each dotted name will take. Far beyond them, its
    solves fail.
    """
    if not isinstance(scenario, Building):
        return Smooth(particles)
    cells = default_cells(scenario.plan)
    if not is_traced(scenario):
        cells = cells_needed(scenario, {} if ranges is None else dict(ranges))
    return Grid(cells, longest_cell=STRETCH * LONGEST_CELL if cells < MOST_CELLS else np.inf)


@overload
def simulate(scenario: Scenario, *, method: Method | None = None, times: Any = None) -> Solution: ...
@overload
def simulate(scenario: Building, *, method: Method | None = None, times: Any = None) -> BuildingSolution: ...
@overload
def simulate(scenario: Problem, *, method: Method | None = None, times: Any = None) -> Evacuation: ...
def simulate(scenario: Problem, *, method: Method | None = None, times: Any = None) -> Evacuation:
    """Evacuate a corridor by `method`: `Smooth()`, the default, `Exact()`, `Grid()` or `Godunov()`. Or a building.

    With `times`, in seconds, the solution also holds `snapshots`. Bad values raise `InputError`; under `jit`, `grad` or
    `vmap` they cannot, and set the status instead.
    """
    if not isinstance(scenario, Problem):
        raise InputError(f"simulate takes a Scenario or a Building, not a {type(scenario).__name__}.")
    method = default_method(scenario) if method is None else method
    if not isinstance(method, Method):
        raise InputError(f"method must be Smooth(), Exact(), Grid() or Godunov(), not {method!r}.")
    method.require_solves(scenario)
    scenario = scenario.as_arrays()
    scenario.validate()
    if times is not None:
        if not is_traced(times) and not np.all(np.isfinite(times) & (np.asarray(times) >= 0)):
            raise InputError(f"Times must be finite and not negative, not {times}.")
        dtype = scenario.dtype
        times = jnp.ravel(jnp.asarray(times, dtype)) if is_traced(times) else on_device(np.ravel(times).astype(dtype))
        method.require_room_for(times.size)
    if is_storing() and not is_traced((scenario, method, times)):
        return compiled(_solve_alone, None, scenario, method, times)(scenario, method, times)
    return _solve(scenario, method, times)


@runs_briefly
def _solve_alone(_: None, scenario: Problem, method: Method, times: Float[Array, " times"] | None) -> Evacuation:
    return dataclasses.replace(_solve(scenario, method.for_forward_mode(), times), method=method)


def _vouched_for(scenario: Problem, run: Run) -> Run:
    """The run with NaN for every figure and derivative if it failed, and with nobody out if nobody was in."""
    status = jnp.where(scenario.is_valid(), run.status, Status.INVALID_SCENARIO.value)
    # Multiplying by NaN, unlike selecting it, spoils the gradient too.
    trust = jnp.where(status == Status.FINISHED.value, 1, jnp.nan)
    anyone = jnp.where(scenario.people > 0, trust, 0 * trust)
    # That reaches only the numbers which the solve came to use, so each is also added in, times 0 or NaN.
    spoilt = 0 * trust * sum(jnp.sum(jnp.where(jnp.isfinite(leaf), leaf, 0)) for leaf in jax.tree.leaves(scenario))
    outflow = jax.tree.map(lambda leaf: leaf * anyone + jnp.asarray(spoilt, leaf.dtype), run.outflow)
    for name, failure in (("imbalance", Status.PEOPLE_LOST), ("cut_off", Status.CUT_OFF)):
        if (evidence := getattr(run.outflow, name)) is not None:  # it outlives the failure that it shows
            kept = jnp.where(status == failure.value, evidence, getattr(outflow, name))
            outflow = dataclasses.replace(outflow, **{name: kept})
    states = (run.snapshots, run.history)
    snapshots, history = jax.tree.map(lambda leaf: leaf * trust if eqx.is_inexact_array(leaf) else leaf, states)
    return Run(status, outflow, snapshots, run.turns, history)


def _as_asked(scenario: Scenario, run: Run, times: Float[Array, " times"]) -> Snapshots:
    """A corridor's snapshots in the order of `times`, less the stand-in crowd with which an empty one is solved."""
    found = jax.tree.map(lambda leaf: leaf[jnp.argsort(jnp.argsort(times))], run.snapshots)
    is_empty = (run.status == Status.FINISHED.value) & ~(scenario.people > 0)
    middle = jnp.mean(scenario.corridor.extent) if scenario.has_choice else found.turning_point
    return dataclasses.replace(
        found,
        times=times,
        cell_density=found.cell_density * jnp.where(is_empty, 0, 1),
        labels=found.labels * jnp.where(is_empty, 0, 1),
        turning_point=jnp.where(is_empty, middle, found.turning_point),
    )


@jax.jit
def _solve(scenario: Problem, method: Method, times: Float[Array, " times"] | None) -> Any:
    if isinstance(scenario, Building):
        run = _vouched_for(scenario, method.solve(scenario, times))
        return BuildingSolution(scenario, method, run.status, run.outflow, run.snapshots, run.history)
    assert isinstance(scenario, Scenario)
    run = _vouched_for(scenario, method.solve(scenario, None if times is None else jnp.sort(times)))
    snapshots = None if times is None else _as_asked(scenario, run, times)
    return Solution(scenario, method, run.status, run.outflow, snapshots, run.turns)
