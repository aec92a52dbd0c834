"""A corridor's methods by name, and the solve by any of them."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.core.method import Grid, Method
from hughes_jax.core.problem import Use
from hughes_jax.core.solution import Run
from hughes_jax.core.status import Status
from hughes_jax.corridor.data import ScenarioData
from hughes_jax.corridor.snapshots import Snapshots
from hughes_jax.corridor.solvers.exact import Exact
from hughes_jax.corridor.solvers.godunov import Godunov
from hughes_jax.corridor.solvers.grid import solve_on_grid
from hughes_jax.corridor.solvers.smooth import Smooth
from hughes_jax.errors import InputError, suggestion

METHODS = {"smooth": Smooth, "exact": Exact, "godunov": Godunov, "grid": Grid}
DEFAULTS = {"quick": ("smooth", 200), "fine": ("smooth", 1000), "sampling": ("grid", 500)}
"""On many scenarios the grid is the most accurate for its time."""


def method_for(name: str | None, resolution: int | None, use: Use) -> Method:
    usual, count = DEFAULTS[use]
    if (name or usual) not in METHODS:
        raise InputError(f"There is no method {name!r}. {suggestion(str(name), METHODS)}")
    return METHODS[name or usual](count if resolution is None else resolution)


def _as_asked(scenario: ScenarioData, run: Run, times: Float[Array, " times"]) -> Snapshots:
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


def solve_corridor(scenario: ScenarioData, method: Method, times: Float[Array, " times"] | None) -> Run:
    """Run until the corridor is empty, taking snapshots at `times`."""
    in_order = None if times is None else jnp.sort(times)
    run = solve_on_grid(scenario, method, in_order) if isinstance(method, Grid) else method.solve(scenario, in_order)
    return run if times is None else dataclasses.replace(run, snapshots=_as_asked(scenario, run, times))
