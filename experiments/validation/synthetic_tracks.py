"""Whether a fit recovers the cost's exponent from synthetic tracks, which are carried along on a finer mesh."""

import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.floors import Rows
from experiments.validation.measured_floors import FREE, corner, values
from hughes_jax.cli.runtime import start_jax
from hughes_jax.floor.cells import BODY
from hughes_jax.floor.mesh import mesh_of
from hughes_jax.floor.meshed import meshed
from hughes_jax.floor.parts import Entrants
from hughes_jax.floor.solvers.flux import gained
from hughes_jax.floor.solvers.solve import prepared
from hughes_jax.floor.solvers.state import State
from hughes_jax.floor.solvers.stepper import FloorStepper

FINE_CELL, SECONDS = 0.1, 60.0
FLOWS = (1.0, 2.0, 2.5, 3.0)
"""People a second, in each run."""


def _chances(stepper: FloorStepper, state: State, steps: int) -> tuple[Array, Array]:
    """For each step: the clock, and the running sum of the shares of each cell that go each way or leave."""

    def one(state: State, _: None) -> Any:
        moves = stepper.moves(state, None)
        own = moves.transfer
        by_doors = gained(stepper.floor, own, [0 * each for each in own.sent], own.asked)[0]
        shares = jnp.stack([*own.sent, -by_doors]) / jnp.maximum(moves.ready.density * stepper.floor.mesh.area, 1e-12)
        return stepper.advance(state), (state.seconds, jnp.cumsum(shares, axis=0).astype("float32"))

    return jax.lax.scan(one, state, length=steps)[1]


def tracks_of(exponent: float, flow: float, random: np.random.Generator) -> pd.DataFrame:
    """Each person steps from cell to cell by chance, as the fine mesh's flows have it."""
    count = round(flow * SECONDS)
    seconds = (np.arange(count) + random.uniform(size=count)) / flow + 1
    spots = np.column_stack([np.full(count, 3.45), random.uniform(-2.2, -0.2, count)])
    floor = corner(speed=hj.Weidmann(1.45, gamma=3.0), cost=hj.InverseSpeed(exponent))
    floor = floor.with_entrants(spots, Entrants(seconds, np.ones(count)), FINE_CELL).as_arrays()
    count_of_cells = floor.discretise().cells
    stepper, state, _ = prepared(meshed(floor, count_of_cells), False)
    mesh, step = mesh_of(floor.layout, count_of_cells), float(stepper.step)
    clock, chances = map(np.asarray, eqx.filter_jit(_chances)(stepper, state, round((SECONDS + 40) / step)))
    cells = np.array([random.choice(len(mesh.xy), p=shares) for shares in mesh.blur(mesh.spots, BODY).toarray().T])
    rows, inside = [np.column_stack([np.arange(count), seconds, spots])], np.ones(count, bool)
    for now, own in zip(clock, chances, strict=True):
        walking = np.flatnonzero(inside & (seconds < now - step / 2))
        way = np.sum(random.uniform(size=walking.size) > own[:, cells[walking]], axis=0)
        cells[walking] = np.where(way < 4, mesh.neighbours[way % 4, cells[walking]], cells[walking])
        inside[walking] = way != 4
        places = mesh.xy[cells[walking]] + np.outer(way == 4, [0, FINE_CELL])
        rows.append(np.column_stack([walking, np.full(walking.size, now + step / 2), places]))
    return pd.DataFrame(np.concatenate(rows), columns=["id", "time", "x", "y"])


def recovery() -> Rows:
    for seed, exponent in enumerate((1.0, 2.0, 3.0)):
        random = np.random.default_rng(seed)
        tracks = [tracks_of(exponent, flow, random) for flow in FLOWS]
        for cell in (None,):
            fit = hj.fit(
                corner(),
                [hj.observe(table, corner(cell=cell)) for table in tracks],
                free=FREE,
                starts=1,
                predict_next=False,
            )
            yield [
                str(exponent),
                str(cell or "default"),
                f"{fit.parameters['cost.exponent'] / exponent - 1:+.1%}",
                values(fit),
            ]


if __name__ == "__main__":
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    print_table(["exponent", "cell (m)", "error", "fitted"], recovery())
