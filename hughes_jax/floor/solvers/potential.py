"""The cost from each cell to each way out of its room: |∇φ| = cost, by a few upwind rounds in each step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

from hughes_jax.floor.arrays import FAR, FloorArrays
from hughes_jax.floor.slots import Fields
from hughes_jax.floor.solvers.doors import Doorways
from hughes_jax.floor.solvers.state import added
from hughes_jax.numerics.autodiff import computed_once
from hughes_jax.numerics.flow import Cells
from hughes_jax.tracing.kernels import at_least, at_most

RIDGE = 0.05
"""Directions are blurred where the cost drops by less than this share of a cell's own."""
ROUNDS = {True: 3, False: 24}
"""In each step, for people with a memory and without.

A round carries a change one cell. With fewer, a growing queue raises the cost faster, and people walk away from it.
"""
SETTLED = 1e-5
"""Rounds are repeated until no cell changes by more than this share."""


def through_door(floor: FloorArrays, doorways: Doorways, cost: Cells) -> Fields:
    """The cost of stepping straight through each door, from the cells that lie at it."""
    passes, approach = floor.mesh.passes, floor.mesh.slots.approach
    direct = jnp.where(doorways.share > 0, passes.cell.take(cost) * doorways.distance, FAR)
    return jnp.where(approach.index >= 0, approach.take(direct), FAR)


@jax.custom_jvp
def _upwind(around: list[Fields], own: Fields, by_door: Fields) -> Fields:
    """The cost whose drops to the lower neighbour on each axis are the legs of a triangle, with `own` across it."""
    first, second = (at_most(around[k], around[k + 1]) for k in (0, 2))
    apart = at_most(jnp.abs(first - second), own)
    return at_most(at_most(first, second) + (apart + jnp.sqrt(2 * own**2 - apart**2)) / 2, by_door)


@_upwind.defjvp
def _(primals: Any, tangents: Any) -> tuple[Fields, Fields]:
    """From the triangle. Through the formula, a reverse pass would take the root again for each neighbour."""
    (around, own, by_door), (by_around, by_own, by_direct) = primals, tangents
    cost = _upwind(*primals)
    legs = [jnp.where(a > b, -at_least(cost - b, 0.0), at_least(cost - a, 0.0)) for a, b in (around[:2], around[2:])]
    x, y = (checkpoint_name(jnp.where(cost < by_door, leg, 0), "legs") for leg in legs)
    pulls = added(at_least(leg, 0.0) * by for leg, by in zip((x, -x, y, -y), by_around, strict=True))
    length = jnp.abs(x) + jnp.abs(y)
    return cost, jnp.where(length > 0, computed_once(pulls + own * by_own) / at_least(length, own), by_direct)


def _across_a_cell(floor: FloorArrays, cost: Cells, effort: Fields | None) -> Fields:
    own = floor.mesh.slots.each(cost * floor.mesh.size)
    return own if effort is None else own * effort


def renewed(floor: FloorArrays, to_door: Fields, by_door: Fields, cost: Cells, effort: Fields | None) -> Fields:
    """After one step's rounds. Each forgets a cell's own cost, so that costs can rise."""
    slots, own = floor.mesh.slots, _across_a_cell(floor, cost, effort)
    keep = jax.checkpoint_policies.save_only_these_names("legs")
    one = jax.checkpoint(
        lambda _, old: _upwind(slots.neighbours.around(old, FAR), own, by_door), policy=keep, prevent_cse=False
    )
    return jax.lax.fori_loop(0, ROUNDS[floor.has_memory], one, to_door)


def _repeated(renew: Callable[[Array], Array], start: Array) -> Array:
    def again(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        new = renew(carry[0])
        scale = jnp.abs(new) + SETTLED * jnp.max(jnp.where(new < FAR, jnp.abs(new), 0))
        return new, jnp.any(jnp.abs(new - carry[0]) > SETTLED * scale), carry[2] + 1

    return jax.lax.while_loop(
        lambda carry: carry[1] & (carry[2] < start.size), again, (start, jnp.array(True), jnp.array(0))
    )[0]


def settled(one_round: Callable[[Array], Array], like: Array) -> Array:
    """Costs that spread from the exits outwards, in as many rounds as that takes, with the derivative of a root."""

    def by_rounds(linear: Callable[[Array], Array], wanted: Array) -> Array:
        return _repeated(lambda old: old + wanted - linear(old), wanted)

    return jax.lax.custom_root(
        lambda costs: costs - one_round(costs),
        jnp.full_like(like, FAR),
        lambda _, start: _repeated(one_round, start),
        lambda linear, wanted: jax.lax.custom_linear_solve(linear, wanted, by_rounds, by_rounds),
    )


def found_anew(floor: FloorArrays, by_door: Fields, cost: Cells, effort: Fields | None) -> Fields:
    slots, own = floor.mesh.slots, _across_a_cell(floor, cost, effort)
    return settled(lambda old: at_most(_upwind(slots.neighbours.around(old, FAR), own, by_door), FAR), by_door)
