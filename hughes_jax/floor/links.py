"""A mesh's maps from cells to their neighbours, doors and partners, for use in a compiled program."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import WAYS, Mesh, mesh_of
from hughes_jax.numerics.links import Link

BODY = 0.25
"""Someone who appears is spread over about this many metres."""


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

    def _beside(self, values: Float[Array, " cells"], way: int) -> Float[Array, " cells"]:
        """Where there is a neighbour, its value. In the last two ways it is the next cell, which spares a gather."""
        return self._across[way].take(values) if way < 2 else jnp.roll(values, -WAYS[way][1])

    def around(self, values: Float[Array, " cells"], beyond_walls: Any = None) -> Float[Array, "4 cells"]:
        """The values of each cell's neighbours. Beyond a wall they are by default its own."""
        other = values if beyond_walls is None else beyond_walls
        return jnp.stack([jnp.where(self._is_linked[way], self._beside(values, way), other) for way in range(4)])

    def around_each(self, fields: Float[Array, "fields cells"], beyond_walls: float) -> Float[Array, "fields 4 cells"]:
        return jax.vmap(lambda values: self.around(values, beyond_walls))(fields)

    def received(self, sent: Float[Array, "4 cells"]) -> Float[Array, " cells"]:
        """What each cell's neighbours send its way."""
        return sum(jnp.where(self._is_linked[way], self._beside(sent[way ^ 1], way), 0) for way in range(4))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Links) and self.key == other.key
