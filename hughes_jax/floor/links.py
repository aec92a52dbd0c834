"""A mesh's maps from cells to their neighbours, doors and partners, for use in a compiled program."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import Mesh, mesh_of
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
        self.neighbours, self.doors = Link(mesh.neighbours, count), Link(mesh.door, len(layout.doors))
        self.partners = Link(mesh.partner, count) if np.any(mesh.partner >= 0) else None
        self.spots = Spots(mesh) if mesh.spots.size else None
        self.exit_of = mesh.door[None] == np.arange(len(layout.exits))[:, None]

    def around(self, values: Float[Array, " cells"]) -> Float[Array, "4 cells"]:
        """The values of each cell's neighbours. Beyond a wall they are its own."""
        return jnp.where(self.neighbours.index >= 0, self.neighbours.take(values), values[None])

    def around_each(self, fields: Float[Array, "fields cells"], beyond_walls: float) -> Float[Array, "fields 4 cells"]:
        return jnp.where(self.neighbours.index[None] >= 0, jax.vmap(self.neighbours.take)(fields), beyond_walls)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Links) and self.key == other.key
