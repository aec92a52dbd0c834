"""All the cells of a building in one row, and the fixed maps between cells, ways, ends and exits."""

import functools

import numpy as np

from hughes_jax.model.plan import Plan
from hughes_jax.solvers.network.links import Link

FEWEST_CELLS, MOST_CELLS = 800, 20_000
LONGEST_CELL = 0.5


def default_cells(plan: Plan) -> int:
    """Cells of half a metre, or shorter ones in a small building."""
    return int(np.clip(sum(way.length for way in plan.ways) / LONGEST_CELL, FEWEST_CELLS, MOST_CELLS))


class Mesh:
    """About `cells` cells that all take about as long to walk, with `gap` empty ones between two ways."""

    def __init__(self, plan: Plan, cells: int, gap: int) -> None:
        self.plan, self.routes, self._key = plan, plan.routes, (plan, cells, gap)
        lengths = np.array([way.length for way in plan.ways])
        ways, arcs = lengths.size, 2 * lengths.size
        wanted = lengths * cells / lengths.sum() + 1e-6
        self.counts = np.maximum(wanted.astype(int), 1)
        self.is_short = (wanted < 1) & (wanted < wanted.max())
        """Ways shorter than a cell. They are stretched to one, so that they do not set the time step."""
        self.first = np.cumsum(self.counts + gap) - self.counts - gap
        self.size = int(self.counts.sum() + gap * (ways - 1))
        way = np.repeat(np.arange(ways), self.counts + gap)[: self.size]
        self.offset = np.arange(self.size) - self.first[way]
        self.way = np.where(self.offset < self.counts[way], way, -1)
        self.place = np.array([way.place for way in plan.ways])
        self.is_inner = (self.way[1:] == self.way[:-1]) & (self.way[1:] >= 0)
        """Which faces between neighbours lie within a way."""
        self.leads_out = np.array(self.routes.hops) >= 0
        self.end_cell = np.stack([self.first, self.first + self.counts - 1], axis=1).ravel()

        onward = np.full((max(map(len, self.routes.onward)) or 1, len(self.routes.onward)), -1)
        for column, row in enumerate(self.routes.onward):
            onward[: len(row), column] = row
        exits = [plan.exits.index(plan.junction(a)) if hops == 0 else -1 for a, hops in enumerate(self.routes.hops)]
        delays = {place: k for k, (place, _) in enumerate(plan.delayed)}
        self.ways, self.ends = Link(self.way, ways), Link(self.end_cell, self.size)
        self.onward, self.exits = Link(onward, arcs), Link(np.array(exits), len(plan.exits))
        self.reverse = Link(np.arange(arcs) ^ 1, arcs)
        self.delays = Link(
            np.array([delays.get(int(self.place[w]), -1) if w >= 0 else -1 for w in self.way]), len(delays)
        )
        self.end_delays = Link(self.delays.index[self.end_cell], len(delays))

    @functools.cached_property
    def longest_route(self) -> int:
        """The cells along the longest of the ways out that pass the fewest junctions."""
        hops, cells = self.routes.hops, np.zeros(len(self.routes.hops), int)
        for arc in sorted(np.flatnonzero(self.leads_out), key=hops.__getitem__):
            ahead = [cells[later] for later in self.routes.onward[arc] if hops[later] < hops[arc]]
            cells[arc] = self.counts[arc // 2] + min(ahead, default=0)
        return int(cells.max())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self._key == other._key

    def __reduce__(self) -> tuple:
        return mesh_of, self._key

    def __repr__(self) -> str:
        return f"Mesh({self._key[1]} cells)"


@functools.lru_cache(32)
def mesh_of(plan: Plan, cells: int, gap: int) -> Mesh:
    """The mesh, made once."""
    return Mesh(plan, cells, gap)
