"""Which way people go, in a way and at a junction, by the cost of all that lies ahead.

Costs belong to arcs, and never count turning back at a junction. So a corridor that is cut into passages has the very
cost balance of the whole corridor.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.model.building import Building
from hughes_jax.model.checked import Scalar
from hughes_jax.model.cost import ConstantCost
from hughes_jax.solvers.blending import TURN_CELLS, blend, seen_density
from hughes_jax.solvers.cells import Cells
from hughes_jax.solvers.network.mesh import Mesh

Arcs = Float[Array, " arcs"]
Ways = Float[Array, " ways"]
Split = Float[Array, "onward rows"]
FAR = 1e18
REACH_IN_SPREADS = 3.0
"""A way that costs this many spreads more than the best is not taken at all."""


def _onward(mesh: Mesh, values: Arcs, otherwise: float) -> Split:
    return jnp.where(mesh.onward.index >= 0, mesh.onward.take(values), otherwise)


def _rounds(mesh: Mesh) -> int:
    return min(mesh.counts.size, 2 * max(mesh.routes.hops) + 4)


def widest_ways_out(mesh: Mesh, passing: Arcs, doors: Arcs) -> Arcs:
    """For those on each arc, the most people a second that any one route from there lets through."""
    own, entry = jnp.minimum(passing, doors), mesh.reverse.take(doors)

    def widen(_: Any, widest: Arcs) -> Arcs:
        ahead = jnp.max(_onward(mesh, jnp.minimum(entry, widest), 0), axis=0)[: own.size]
        return jnp.where((mesh.exits.index < 0) & (ahead < own), ahead, own)

    widest = jax.lax.fori_loop(0, _rounds(mesh), jax.checkpoint(widen), jnp.zeros_like(own))
    return jnp.where(mesh.leads_out, widest, 1)


class Choice(eqx.Module):
    """What is fixed in the choice of route."""

    mesh: Mesh = eqx.field(static=True)
    walking: Float[Array, "2 cells"]
    """What each cell costs when it is empty, towards its way's tail and towards its head."""
    queueing: Float[Array, "2 cells"]
    """What one person per m² in it adds, by the wait."""
    spread: Scalar

    def _costs(self, building: Building, density: Cells) -> tuple[Cells, Cells]:
        cost = 1.0
        if not isinstance(building.cost, ConstantCost):
            cost = building.cost_per_metre(seen_density(density, self.mesh.way >= 0))
        return tuple(self.walking[k] * cost + self.queueing[k] * density for k in (0, 1))  # pyright: ignore[reportReturnType]

    def _along(self, costs: tuple[Cells, Cells]) -> Arcs:
        return jnp.stack([self.mesh.ways.sum(cost) for cost in costs], axis=1).ravel()

    def _relaxed(self, along: Arcs, ahead: Arcs) -> tuple[Arcs, Split]:
        """One round of Bellman's equation, and by how much each option is dearer than the best."""
        options = _onward(self.mesh, along + ahead, FAR)
        best = jnp.min(options, axis=0)
        goes_on = self.mesh.leads_out & (self.mesh.exits.index < 0)
        return jnp.where(goes_on, best[: ahead.size], 0), options - best[None]

    def first_costs(self, building: Building, density: Cells) -> Arcs:
        """The cost from the end of each arc to safety. Later steps take one round each from the last step's costs."""
        along = self._along(self._costs(building, density))
        start = jnp.where(self.mesh.exits.index < 0, FAR, 0).astype(density.dtype)
        relax = jax.checkpoint(lambda _, ahead: self._relaxed(along, ahead)[0])
        return jax.lax.fori_loop(0, _rounds(self.mesh), relax, start)

    def decide(self, building: Building, density: Cells, ahead: Arcs) -> tuple[Cells, Split, Arcs]:
        """The share of each cell that heads for its way's tail, the split at each junction, and the new costs."""
        mesh, costs = self.mesh, self._costs(building, density)
        along = self._along(costs)
        ahead, excess = self._relaxed(along, ahead)
        both = along[::2] + along[1::2]
        # The finest choice that the cells can make is a cell's cost. No margin may reach the middle of its way.
        cell = jax.lax.stop_gradient(jnp.max(self.walking))
        margin = jnp.minimum(jnp.maximum(REACH_IN_SPREADS * self.spread, 2 * cell), both / 3)
        split = jnp.asarray(mesh.onward.index >= 0, density.dtype)
        if mesh.onward.index.shape[0] > 1:
            excess = jnp.minimum(excess, 1e6 * cell)
            gate = blend(3 - 4 * excess / _onward(mesh, jnp.repeat(margin, 2), 1.0))
            weights = split * gate * jnp.exp(-excess / jnp.maximum(self.spread, cell / 2))
            split = weights / jnp.where(mesh.onward.index[0] >= 0, jnp.sum(weights, axis=0), 1)[None]
        weights = costs[0] + costs[1]
        at_ends = mesh.ends.take(weights).reshape(-1, 2).T
        turn = self._turning_cells(weights, both, at_ends, along[1::2] + ahead[1::2] - ahead[::2])
        width = np.clip(mesh.counts / 4, 0.5, TURN_CELLS).astype(density.dtype)
        turn = self._pulled_to_forks(turn, margin[None] / at_ends, width)
        middles = (mesh.offset + 0.5).astype(density.dtype)
        return blend((mesh.ways.take(turn) - middles) * (1 / width[mesh.way])), split, ahead

    def _turning_cells(self, weights: Cells, both: Ways, at_ends: Float[Array, "2 ways"], target: Ways) -> Ways:
        """Where the two ends cost the same, in cells from the tail. Beyond an end, the cost of its cell goes on."""
        mesh, held = self.mesh, jax.lax.stop_gradient(weights)
        before = jnp.cumsum(held) - held
        rest = mesh.ways.take(jax.lax.stop_gradient(target) + mesh.ends.take(before)[::2]) - before
        within = jnp.clip(rest / jnp.where(mesh.way >= 0, held, 1), 0, 1)
        # The root is explicit, and its derivative is that of the implicit function theorem.
        crossing = mesh.ways.sum(jnp.where((rest > 0) & (rest <= held), held, 0))
        slope = jnp.where(crossing > 0, crossing, jnp.where(target < both / 2, *at_ends))
        return mesh.ways.sum(within) + (target - mesh.ways.sum(within * weights)) / slope

    def _pulled_to_forks(self, turn: Ways, margins: Float[Array, "2 ways"], width: np.ndarray) -> Ways:
        """Whoever enters a slightly dearer way at a fork must walk on, so a turning point near one moves onto it."""
        mesh, count = self.mesh, self.mesh.counts.astype(turn.dtype)
        forks, leads_out = np.reshape(mesh.routes.at_fork, (-1, 2)).T, mesh.leads_out.reshape(-1, 2).T

        def pulled(distance: Ways, side: int) -> Ways:
            near = jnp.minimum(margins[side], count / 3)
            far = jnp.minimum(2 * near + width, count / 2)
            return jnp.where(
                forks[side] & (distance < far), (distance - near) * (far + width) / (far - near) - width, distance
            )

        turn = count - pulled(count - pulled(turn, 0), 1) if forks.any() else turn
        return jnp.where(leads_out[0], jnp.where(leads_out[1], turn, count + width), -width)
