"""The other design of a floor's mesh, in plain NumPy: triangles that follow the walls, beside our cut squares."""

import warnings

import numpy as np
import shapely
from scipy import spatial

import hughes_jax as hj
from experiments.tables import print_table
from experiments.validation.floors import Rows, divided, gap_places, round_a_wall, steady_flow
from hughes_jax.cli.runtime import start_jax
from hughes_jax.floor.solvers.solve import COURANT

SIDE = 0.5
"""Such a triangle is as large as a square of a third of a metre."""
MEMORY, SIGHT, CRAWL = 2.0, 0.5, 0.1


class Triangles:
    """Costs to safety lie on the corners, and people in the triangles."""

    def __init__(self, floor: hj.Floor) -> None:
        outline, door = floor.layout.outline, floor.layout.exits[0].shape
        (left, bottom, right, top), rise = outline.bounds, SIDE * 0.75**0.5
        rows, columns = np.mgrid[0 : (top - bottom) / rise + 1, 0 : (right - left) / SIDE + 1]
        inner = np.column_stack([left + SIDE * (columns + rows % 2 / 2).ravel(), bottom + rise * rows.ravel()])
        edge = shapely.get_coordinates(shapely.segmentize(shapely.union(outline.boundary, door), SIDE))
        self.xy = np.vstack(
            [np.unique(edge.round(9), axis=0), inner[shapely.contains_xy(outline.buffer(-0.6 * SIDE), *inner.T)]]
        )
        found = spatial.Delaunay(self.xy)
        shapes = np.asarray(shapely.polygons(self.xy[found.simplices]))
        kept = shapely.covers(outline.buffer(1e-6), shapes) & (shapely.area(shapes) > 1e-6)
        self.corners, self.area = found.simplices[kept], shapely.area(shapes[kept])
        self.beyond = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[found.neighbors[kept]]
        self.points = self.xy[self.corners]
        self.ends = np.roll(self.corners, -1, axis=1), np.roll(self.corners, -2, axis=1)
        self.normals = (self.xy[self.ends[1]] - self.xy[self.ends[0]]) @ [[0, -1], [1, 0]]
        """Outwards, and as long as the side that faces each corner."""
        self.is_safe = shapely.dwithin(door, shapely.points(self.xy), 1e-6)
        self.is_exit = self.is_safe[self.ends[0]] & self.is_safe[self.ends[1]] & (self.beyond < 0)

    def renewed(self, to_exit: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """Each corner takes the cheapest straight way to a side that faces it."""
        first, last = (self.xy[ends] - self.points for ends in self.ends)
        shares = np.linspace(0, 1, 7)[:, None, None]
        metres = np.linalg.norm(first + shares[..., None] * (last - first), axis=-1)
        ways = (1 - shares) * to_exit[self.ends[0]] + shares * to_exit[self.ends[1]] + metres * cost[:, None]
        best = np.full(to_exit.size, np.inf)
        np.minimum.at(best, self.corners, ways.min(axis=0))
        return np.where(self.is_safe, 0, best)

    def people_out(self, density: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The times, and the people out. It has memory and sight, but no cost of walls and no step aside."""
        law = hj.IMO()
        grid = np.linspace(0, float(law.jam_density), 2000)
        speeds, peak, capacity = np.asarray(law(grid)), float(law.peak_density()), float(law.capacity())
        step = 0.95 * np.min(self.area / np.linalg.norm(self.normals, axis=-1).max(axis=1)) / speeds[0]
        felt, to_exit, out = np.ones(self.area.size), np.where(self.is_safe, 0, 1e3), [0.0]
        for _ in range(150):
            to_exit = self.renewed(to_exit, felt)
        spread, is_inner = SIGHT**2 * 3**0.5 / self.area, self.beyond >= 0
        while len(out) * step < seconds:
            cost = (1 + CRAWL) / (np.interp(density, grid, speeds) / speeds[0] + CRAWL)
            around = np.sum(is_inner * (felt[self.beyond] - felt[:, None]), axis=1)
            felt += (cost - felt + spread * around) / np.maximum(MEMORY / step, 1 + 4 * spread)
            to_exit = self.renewed(to_exit, felt)
            heading = np.einsum("tc,tcd->td", to_exit[self.corners], self.normals) / (2 * self.area[:, None])
            heading /= np.hypot(np.linalg.norm(heading, axis=1), 0.05)[:, None]
            demand, supply = (
                np.interp(bound(density, peak), grid, grid * speeds) for bound in (np.minimum, np.maximum)
            )
            room = np.where(is_inner, supply[self.beyond] / capacity, self.is_exit)
            sent = step * demand[:, None] * np.maximum(np.einsum("td,tcd->tc", heading, self.normals), 0) * room
            density = (
                density + (np.bincount(self.beyond[is_inner], sent[is_inner], felt.size) - sent.sum(axis=1)) / self.area
            )
            out.append(out[-1] + sent[self.is_exit].sum())
        return step * np.arange(len(out)), np.array(out)


def trial() -> Rows:
    flows, steps = {"squares": [], "triangles": []}, []
    for place in gap_places():
        mesh = Triangles(floor := divided(*place, named=False))
        is_inside = shapely.contains_xy(floor.layout.groups[0][1], *mesh.points.mean(axis=1).T)
        times, out = mesh.people_out(is_inside * floor.head_count() / (mesh.area @ is_inside), 91.0)
        flows["triangles"].append(np.diff(np.interp([30, 90], times, out))[0] / 60 / 1.3)
        flows["squares"].append(steady_flow(floor) / 1.3)
        steps.append(COURANT / 3 / float(floor.speed.free_speed) / times[1])
    yield [
        "a gap of 1 m with no name, of its capacity",
        *(f"{min(own):.0%} to {max(own):.0%}" for own in flows.values()),
    ]
    yield ["time steps", "1", f"{min(steps):.0f} to {max(steps):.0f}"]
    floor, shortest = round_a_wall()
    mesh, thin = Triangles(floor), hj.with_parameters(floor, {"crowds.one.people": 0.01})
    near = np.exp(-np.sum((mesh.points.mean(axis=1) - [5, 1]) ** 2, axis=1) / 0.32) * (
        mesh.points[..., 0].mean(axis=1) < 6
    )
    times, out = mesh.people_out(0.01 * near / (near @ mesh.area), 40.0)
    walks = hj.simulate(thin).mean_egress_time, np.trapezoid(1 - out / 0.01, times)
    yield ["a free walk round a wall's end", *(f"{seconds / shortest - 1:+.1%}" for seconds in walks)]


if __name__ == "__main__":
    start_jax()
    warnings.simplefilter("ignore", hj.HughesWarning)
    print_table(["", "squares", "triangles"], trial())
