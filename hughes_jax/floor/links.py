"""A mesh's maps from cells to their neighbours, doors and partners, for use in a compiled program."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import WAYS, Mesh, mesh_of
from hughes_jax.numerics.autodiff import computed_once, with_transpose
from hughes_jax.numerics.links import Link

BODY = 0.25
"""Someone who appears is spread over about this many metres."""
Values = Float[Array, "*fields cells"]
_kept_in_reverse = with_transpose(lambda values: values, computed_once)
"""Or a reverse pass would work out each cotangent again at every place to which it is shifted."""


class Spots:
    """Spreads the people who appear at a mesh's spots over the cells that they touch."""

    def __init__(self, mesh: Mesh) -> None:
        cells, of_spot = np.unique(mesh.spots, return_inverse=True)
        shares = mesh.blur(cells, BODY)
        touched = np.flatnonzero(np.diff(shares.indptr))
        shares = shares[touched].tocoo()
        rank = np.arange(shares.nnz) - np.searchsorted(shares.row, shares.row)
        sources, self._shares = np.full((rank.max() + 1, touched.size), -1), np.zeros((rank.max() + 1, touched.size))
        sources[rank, shares.row], self._shares[rank, shares.row] = shares.col, shares.data
        self._of_spot, self._sources = Link(of_spot, cells.size), Link(sources, cells.size)
        self.touched = Link(touched, len(mesh.xy))

    def spread(self, people: Float[Array, " spots"]) -> Float[Array, " touched"]:
        return jnp.sum(self._sources.take(self._of_spot.sum(people)) * self._shares.astype(people.dtype), axis=0)


class Links:
    def __init__(self, layout: Layout, cells: int) -> None:
        self.key, self.mesh = (layout, cells), mesh_of(layout, cells)
        mesh, count = self.mesh, len(self.mesh.xy)
        self.size, self.faces = mesh.size, mesh.faces
        self._is_linked = mesh.neighbours >= 0
        self._across, self.doors = [Link(own, count) for own in mesh.neighbours[:2]], Link(mesh.door, len(layout.doors))
        self.partners = Link(mesh.partner, count) if np.any(mesh.partner >= 0) else None
        self.spots = Spots(mesh) if mesh.spots.size else None
        self.exit_of = mesh.door[None] == np.arange(len(layout.exits))[:, None]

    def _beside(self, values: Values, way: int, beyond_walls: Any) -> Values:
        """In the last two ways the neighbour is the next cell, which spares a gather."""
        if way < 2:
            there = (jax.vmap(self._across[way].take) if values.ndim > 1 else self._across[way].take)(values)
        else:
            there = jnp.roll(values, -WAYS[way][1], axis=-1)
        is_linked = self._is_linked[way].reshape(*[1] * (values.ndim - 1), -1)
        return jnp.where(is_linked, _kept_in_reverse(there), beyond_walls)

    def around(self, values: Values, beyond_walls: Any = None) -> list[Values]:
        """For each way, the value of each cell's neighbour. Beyond a wall it is by default its own."""
        return [self._beside(values, way, values if beyond_walls is None else beyond_walls) for way in range(4)]

    def received(self, sent: Sequence[Values]) -> list[Values]:
        """For each way, what the neighbour there sends to each cell."""
        return [self._beside(sent[way ^ 1], way, 0.0) for way in range(4)]

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Links) and self.key == other.key
