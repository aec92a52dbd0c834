"""Who stands along a corridor or a passage at time 0, and who arrives later."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.core.leaves import DATA, Parameter
from hughes_jax.errors import InputError
from hughes_jax.tracing.checked import Checked, Rules, Scalar, as_float, increasing, is_traced, non_negative

LATEST_START = 7200.0
"""More seconds before anyone starts or arrives are more likely a slip."""


@runtime_checkable
class Strip(Protocol):
    """Where a crowd stands, such as a `Corridor`."""

    extent: Any
    width: Any


def _stack_boxes(starts: Any, ends: Any) -> tuple[Any, Any]:
    """Edges, and the height between them, of the sum of boxes that each have area 1."""
    xp = jnp if is_traced((starts, ends)) else np  # NumPy compiles nothing, and runs differ in their head counts
    edges = xp.concatenate([starts, ends])
    order = xp.argsort(edges)
    heights = xp.cumsum(xp.concatenate([1 / (ends - starts), -1 / (ends - starts)])[order])
    # Counting the open boxes makes a gap exactly empty, where the sum leaves rounding error.
    occupied = xp.cumsum(xp.where(order < starts.size, 1, -1)) > 0
    return edges[order], xp.where(occupied, heights, 0)[:-1]


def _values(values: Any) -> Any:
    return as_float(values) if is_traced(values) else np.asarray(as_float(values))


class Crowd(Checked):
    """A density in people per m² that is constant between `edges`, in metres, and 0 outside them."""

    edges: Annotated[Float[Array, " edges"], DATA] = eqx.field(converter=as_float)
    density: Annotated[Float[Array, " blocks"], Parameter("density", "people/m²")] = eqx.field(converter=as_float)

    @classmethod
    def empty(cls, corridor: Strip) -> "Crowd":
        """Nobody."""
        return cls(corridor.extent, np.zeros(1, corridor.extent.dtype))

    @classmethod
    def from_function(cls, density: Callable[[Scalar], Any], extent: Any, blocks: int = 1000) -> "Crowd":
        """Sample `density(x)` at the middle of `blocks` equal blocks over `extent`."""
        edges = jnp.linspace(extent[0], extent[1], blocks + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        try:
            return cls(edges, jax.vmap(density)(middles))
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
            return cls(edges, [density(x) for x in middles.tolist()])  # plain Python or NumPy, which vmap cannot trace

    @classmethod
    def from_samples(cls, x: Any, density: Any) -> "Crowd":
        """Densities at grid points `x`. Each holds up to the midpoints towards its neighbours."""
        x = as_float(x)
        return cls(jnp.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]), density)

    @classmethod
    def from_positions(cls, positions: Any, corridor: Strip, spread: float = 1.0) -> "Crowd":
        """One person at each position, spread evenly over `spread` metres, or what of them lies in the corridor."""
        positions, (left, right) = _values(positions), _values(corridor.extent)
        if not spread > 0:
            raise InputError(f"crowd.spread must be above 0, not {spread}.")
        if positions.size == 0:
            return cls.empty(corridor)
        if not is_traced((positions, left)) and not np.all((positions >= left) & (positions <= right)):
            raise InputError(f"crowd.positions must all lie in the corridor, from {left:g} to {right:g} m.")
        xp = jnp if is_traced((positions, left)) else np
        starts, ends = xp.maximum(positions - spread / 2, left), xp.minimum(positions + spread / 2, right)
        edges, per_metre = _stack_boxes(starts, ends)
        return cls(edges, per_metre / _values(corridor.width))

    def rules(self) -> Rules:
        yield (
            self.density.ndim == 1 and self.density.size > 0 and self.edges.shape == (self.density.size + 1,),
            f"crowd.edges needs one more entry than crowd.density, but they have {self.edges.size} and "
            f"{self.density.size}.",
        )
        yield increasing(self.edges, "crowd.edges", strictly=False)
        yield self.edges[-1] > self.edges[0], "crowd.edges must span some length."
        yield non_negative(self.density, "crowd.density")


class Arrivals(Checked):
    """`people[k]` have reached the entrance by `times[k]` seconds, at a steady rate in between.

    People who find the corridor full wait outside, in order.
    """

    times: Annotated[Float[Array, " knots"], DATA] = eqx.field(converter=as_float)
    people: Annotated[Float[Array, " knots"], DATA] = eqx.field(converter=as_float)

    @classmethod
    def from_times(cls, times: Any, spread: float = 0.5) -> "Arrivals":
        """One person at each time, spread evenly over `spread` seconds."""
        times = np.asarray(as_float(times))
        if times.size == 0 or not np.all((times >= 0) & np.isfinite(times)):
            raise InputError("Arrival times must be finite and not negative, and there must be at least one.")
        knots, rate = _stack_boxes(np.maximum(times - spread / 2, 0), times + spread / 2)
        return cls(knots, np.concatenate([[0], np.cumsum(rate * np.diff(knots))]))

    def by(self, time: Scalar) -> Scalar:
        """How many have arrived by `time`. Unlike `interp` it has no search, whose derivative would be a scatter."""
        spans, sizes = jnp.diff(self.times), jnp.diff(self.people)
        ramps = jnp.clip((time - self.times[:-1]) / jnp.where(spans > 0, spans, 1), 0, 1)
        shares = jnp.where(time >= self.times[1:], 1, jnp.where(time > self.times[:-1], ramps, 0))
        return jnp.where(time >= self.times[0], self.people[0], 0) + jnp.sum(sizes * shares)

    def slips(self) -> list[str]:
        """Warnings of times that look like a clock's, and of `people` that look like the number at each time."""
        _, people = np.unique(np.stack([np.asarray(self.times), np.asarray(self.people)]), axis=1)
        first, notes = float(self.times[0]), []
        if first > LATEST_START:
            notes.append(f"The first come after {first / 3600:,.1f} hours. Times are seconds from the start.")
        # A running total starts at 0 and ends by rising.
        if people.size < 2 or people[0] == 0 and (people[-1] > people[-2] or people.size < 3 or not people[-1]):
            return notes
        return notes + [
            f"people is a running total, so {people[-1]:g} arrive in all, and not {people.sum():g}. If it gives the "
            "number at each time, add them up. A total that starts at 0 and ends by rising gets no warning."
        ]

    def time_sum(self) -> Any:
        """The sum of everyone's arrival time, in seconds. Only operators, so it runs on NumPy arrays too."""
        people, times = self.people, self.times
        return people[0] * times[0] + ((people[1:] - people[:-1]) * (times[1:] + times[:-1]) / 2).sum()

    def rules(self) -> Rules:
        yield (
            self.times.ndim == 1 and self.times.size > 0 and self.times.shape == self.people.shape,
            "arrivals.times and arrivals.people must be lists of the same length.",
        )
        yield non_negative(self.times, "arrivals.times")
        yield increasing(self.times, "arrivals.times", strictly=False)
        yield non_negative(self.people, "arrivals.people")
        yield increasing(self.people, "arrivals.people, the running total,", strictly=False)


def scaled_by(arrivals: Sequence[Arrivals], factors: Any) -> tuple[Arrivals, ...]:
    """Each with so many times the people."""
    own = ((each, _values(each.people) * _values(factors)[k]) for k, each in enumerate(arrivals))
    return tuple(eqx.tree_at(lambda old: old.people, each, people) for each, people in own)


def entrance_of(name: str) -> str:
    """What the place is called at which some arrivals wait outside."""
    return f"the entrance of {name}"
