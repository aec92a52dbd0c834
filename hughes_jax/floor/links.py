"""A mesh's maps from cells to their neighbours, doors and partners, for use in a compiled program."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.floor.layout import Layout
from hughes_jax.floor.mesh import mesh_of
from hughes_jax.numerics.links import Link


class Links:
    def __init__(self, layout: Layout, cells: int) -> None:
        self.key, self.mesh = (layout, cells), mesh_of(layout, cells)
        mesh, count = self.mesh, len(self.mesh.xy)
        self.size, self.faces = mesh.size, mesh.faces
        self.neighbours, self.doors = Link(mesh.neighbours, count), Link(mesh.door, len(layout.doors))
        self.partners = Link(mesh.partner, count) if np.any(mesh.partner >= 0) else None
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
