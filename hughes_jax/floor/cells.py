"""A mesh as arrays, which a compiled program takes as arguments. Meshes of the same counts share a program."""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hughes_jax.floor.mesh import WAYS, Mesh
from hughes_jax.numerics.autodiff import computed_once, with_transpose
from hughes_jax.numerics.links import TracedLink

BODY = 0.25
"""Someone who appears is spread over about this many metres."""
Values = Float[Array, "*fields cells"]
ByCell = Float[Array | np.ndarray, " cells"]
_kept_in_reverse = with_transpose(lambda values: values, computed_once)
"""Or a reverse pass would work out each cotangent again at every place to which it is shifted."""


class Spots(eqx.Module):
    """Spreads the people who appear at a mesh's spots over the cells that they touch."""

    homes: TracedLink
    """From each spot to one of the cells in which spots lie."""
    sources: TracedLink
    shares: Float[Array | np.ndarray, "sources touched"]
    touched: TracedLink

    @classmethod
    def of(cls, mesh: Mesh, dtype: Any) -> "Spots":
        cells, homes = np.unique(mesh.spots, return_inverse=True)
        blurred = mesh.blur(cells, BODY)
        touched = np.flatnonzero(np.diff(blurred.indptr))
        blurred = blurred[touched].tocoo()
        rank = np.arange(blurred.nnz) - np.searchsorted(blurred.row, blurred.row)
        sources, shares = np.full((rank.max() + 1, touched.size), -1), np.zeros((rank.max() + 1, touched.size), dtype)
        sources[rank, blurred.row], shares[rank, blurred.row] = blurred.col, blurred.data
        links = (TracedLink.of(index, cells.size) for index in (homes, sources.ravel()))
        return cls(next(links), next(links), shares, TracedLink.of(touched, len(mesh.xy)))

    def spread(self, people: Float[Array, " spots"]) -> Float[Array, " touched"]:
        return jnp.sum(self.sources.take(self.homes.sum(people)).reshape(self.shares.shape) * self.shares, axis=0)


class MeshArrays(eqx.Module):
    """Lengths are in metres. A cell with no area is padding, and has no links."""

    size: Any
    """From a cell's centre to its neighbour's."""
    area: ByCell
    across: tuple[Int[Array | np.ndarray, " cells"], ...]
    """The neighbour in each of the first two `WAYS`; -1 beyond a wall. In the last two it is the next cell."""
    is_linked: tuple[Bool[Array | np.ndarray, " cells"], ...]
    faces: tuple[ByCell, ...]
    """The length of the face that each link crosses."""
    to_wall: ByCell
    offsets: Float[Array | np.ndarray, "2 cells"]
    """From the first cell, so that float32 holds them wherever the floor lies."""
    doors: TracedLink
    """From each cell to the door at which it could come to lie."""
    partners: TracedLink
    """At an opening, to a cell on its other side."""
    at_door: Float[Array | np.ndarray, "3 cells"]
    """How far each cell lies along its door's line, across it, and beyond its wall's face."""
    shares: Float[Array | np.ndarray, "groups cells"]
    """How each crowd, and then each entry, is shared among the cells."""
    links_to_exit: Float[Array | np.ndarray, "2"]
    """The most between a cell and any exit that it can reach, and the most to its nearest."""
    spots: Spots | None

    def _beside(self, values: Values, way: int, beyond_walls: Any) -> Values:
        if way < 2:
            take = TracedLink(self.across[way], (self.across[way ^ 1][None],)).take
            there = (jax.vmap(take) if values.ndim > 1 else take)(values)
        else:
            there = jnp.roll(values, -WAYS[way][1], axis=-1)
        is_linked = self.is_linked[way].reshape(*[1] * (values.ndim - 1), -1)
        return jnp.where(is_linked, _kept_in_reverse(there), beyond_walls)

    def around(self, values: Values, beyond_walls: Any = None) -> list[Values]:
        """For each way, the value of each cell's neighbour. Beyond a wall it is by default its own."""
        return [self._beside(values, way, values if beyond_walls is None else beyond_walls) for way in range(4)]

    def received(self, sent: Sequence[Values]) -> list[Values]:
        """For each way, what the neighbour there sends to each cell."""
        return [self._beside(sent[way ^ 1], way, 0.0) for way in range(4)]


@functools.lru_cache(8)
def arrays_of(mesh: Mesh, dtype: Any) -> MeshArrays:
    count, hops = len(mesh.xy), mesh.hops()
    floats = {
        "size": mesh.size,
        "area": np.full(count, mesh.size**2),
        "to_wall": mesh.to_wall,
        "offsets": (mesh.xy - mesh.xy[0]).T,
        "at_door": [mesh.along, mesh.across, mesh.beyond],
        "shares": mesh.shares[0],
        "links_to_exit": [mesh.longest_way, hops[np.isfinite(hops)].max(initial=0)],
    }
    return MeshArrays(
        **{name: np.array(values, dtype, order="C") for name, values in floats.items()},
        across=tuple(mesh.neighbours[:2]),
        is_linked=tuple(mesh.neighbours >= 0),
        faces=tuple((mesh.faces * mesh.size).astype(dtype)),
        doors=TracedLink.of(mesh.door, len(mesh.layout.doors)),
        partners=TracedLink.of(mesh.partner, count),
        spots=Spots.of(mesh, dtype) if mesh.spots.size else None,
    )
