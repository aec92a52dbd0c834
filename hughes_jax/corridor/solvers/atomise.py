"""The paper's atomisation: particles that cut the crowd into cells of equal mass."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hughes_jax.corridor.data import ScenarioData
from hughes_jax.corridor.geometry import Entrance

LARGE_BLOCK = 12
"""Cells. Rounding a smaller block's would make their masses too unequal, and the lightest sets the time step."""


class Particles(eqx.Module):
    """Particles from left to right. Those who have yet to arrive are stacked at the entrance."""

    positions: Float[Array, " particles"]
    masses: Float[Array, " cells"]
    """People per metre of width between neighbours."""
    release: Float[Array, " particles"]
    """When each particle may start; negative for those who stand in the corridor."""
    vacuum: Float[Array, " cells"]
    """Metres of empty corridor within each cell."""


def _blocks(scenario: ScenarioData) -> tuple[Float[Array, " knots"], Float[Array, " knots"], Float[Array, " blocks"]]:
    """The crowd and the arrivals as one chain of blocks: positions and release times of the knots, and masses."""
    crowd, corridor, arrivals = scenario.crowd, scenario.corridor, scenario.arrivals
    lengths = jnp.diff(crowd.edges)
    # With nobody there, solve for a stand-in crowd, so that nothing divides by 0. `simulate` reports zeros.
    density = jnp.where(scenario.people > 0, crowd.density, scenario.speed.jam_density / 100)
    chain = (crowd.edges, jnp.full_like(crowd.edges, -corridor.length / scenario.speed.free_speed), density * lengths)
    if arrivals is None:
        return chain
    side = 0 if isinstance(corridor.left, Entrance) else 1
    times = jnp.concatenate([arrivals.times[:1], arrivals.times])
    queue = (jnp.full_like(times, corridor.extent[side]), times, jnp.diff(jnp.pad(arrivals.people, (2, 0))))
    queue = (queue[0], queue[1], queue[2] / corridor.width)
    positions, release, masses = (
        jnp.concatenate([behind[::-1], ahead] if side == 0 else [ahead, behind])
        for ahead, behind in zip(chain, queue, strict=True)
    )
    return positions, release, masses


def _fitted_labels(
    labels: Float[Array, " knots"], gaps: Bool[Array, " blocks"], cells: int
) -> Float[Array, " particles"]:
    """Nearly equal steps of mass that put a particle on each edge between large blocks, and a cell across each gap."""
    counts, last = labels * (cells / labels[-1]), labels.size - 1
    first_equal, after = jnp.searchsorted(labels, labels, side="left"), jnp.searchsorted(labels, labels, side="right")
    room = jnp.minimum(counts - counts[jnp.maximum(first_equal - 1, 0)], counts[jnp.minimum(after, last)] - counts)
    gaps_before = jnp.cumsum(jnp.pad(gaps, (1, 0)))
    fitted = jnp.where(gaps_before[after - 1] > gaps_before[first_equal], jnp.floor(counts) + 0.5, jnp.round(counts))
    return jnp.interp(jnp.arange(cells + 1, dtype=labels.dtype), jnp.where(room >= LARGE_BLOCK, fitted, counts), labels)


def atomise(scenario: ScenarioData, cells: int, fit_blocks: bool = False) -> Particles:
    """Place `cells` + 1 particles so that each pair of neighbours encloses the same mass.

    Under differentiation a particle keeps its block and its fraction of the way through it, and the cells' masses
    vary instead. Particles that slid across a jump in the density would make the gradient noisy. With `fit_blocks`
    each large block gets a whole number of cells, so that a small change moves the value just as the gradient says.
    """
    knots, release, masses = _blocks(scenario)
    labels = jnp.cumsum(jnp.pad(masses, (1, 0)))
    held = jax.lax.stop_gradient(labels)
    targets = held[-1] * jnp.linspace(0, 1, cells + 1, dtype=held.dtype)
    occupied = masses > 0
    if fit_blocks:
        targets = _fitted_labels(held, ~occupied & ((jnp.diff(knots) != 0) | (jnp.diff(release) != 0)), cells)
    first, last = jnp.argmax(occupied), masses.size - 1 - jnp.argmax(occupied[::-1])
    block = jnp.clip(jnp.searchsorted(held[1:], targets), first, last).at[-1].set(last)
    size = jnp.diff(held)[block]
    fraction = jnp.clip((targets - held[block]) / jnp.where(size > 0, size, 1), 0, 1).at[-1].set(1)

    def at_particles(values: Float[Array, " knots"]) -> Float[Array, " particles"]:
        return values[block] + fraction * (values[block + 1] - values[block])

    emptiness = jnp.cumsum(jnp.pad(jnp.where(occupied, 0, jnp.diff(knots)), (1, 0)))
    return Particles(
        positions=at_particles(knots),
        masses=jnp.diff(at_particles(labels)),
        release=at_particles(release),
        vacuum=jax.lax.stop_gradient(jnp.diff(at_particles(emptiness))),
    )
