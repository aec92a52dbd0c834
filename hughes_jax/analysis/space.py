"""The free parameters as one vector, and the ranges that keep them valid. The simulator sees physical values only."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import expit, logit

from hughes_jax.errors import InputError
from hughes_jax.model.corridor import Door
from hughes_jax.model.parameters import law_values, suggestion
from hughes_jax.model.scenario import Scenario

Vector = Float[np.ndarray, " free"]
FACTOR = 10.0
"""By default a positive parameter stays within this factor of its starting value."""
SHAPE_RANGES = {"weights": (-8.0, 8.0), "gains": (-1.0, 4.5), "centres": (-0.5, 1.5)}
"""The parameters of learned laws, which mean nothing one by one."""
NEAR_BOUND = 0.01


def _default_range(name: str, value: np.ndarray, scenarios: Sequence[Scenario]) -> tuple[float, float]:
    table, key = name.split(".", 1)
    largest = float(np.max(np.abs(value)))
    if key in SHAPE_RANGES:
        return min(SHAPE_RANGES[key][0], value.min() - 1), max(SHAPE_RANGES[key][1], value.max() + 1)
    if name == "doors.boundary_layer":
        doors = [float(end.width) for s in scenarios for end in s.corridor.ends if isinstance(end, Door)]
        return 0.0, max(0.45 * min(doors, default=1.0), largest)
    if name in ("cost.exponent", "cost.slope", "speed.free_density"):
        return 0.0, max(5.0 if table == "cost" else 2.0, 5 * largest)
    if np.all(value > 0):
        return float(value.min()) / FACTOR, largest * FACTOR
    return -FACTOR * max(largest, 1), FACTOR * max(largest, 1)


@dataclasses.dataclass(frozen=True)
class Space:
    """A point is a vector of logarithms, where a range is positive, and of plain values elsewhere.

    The optimiser moves in unbounded coordinates, which a sigmoid maps into the ranges.
    """

    shapes: dict[str, tuple[int, ...]]
    logarithmic: Bool[np.ndarray, " free"]
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], free: Sequence[str], bounds: Mapping[str, Sequence[float]]) -> "Space":
        """The space of the `free` parameters, which start from their values in the first scenario."""
        values = {name: np.asarray(value) for name, value in law_values(scenarios[0]).items()}
        if isinstance(free, str) or not free or len(set(free)) < len(free):
            raise InputError(f"free must list at least one parameter, each once. Choose from: {', '.join(values)}.")
        for name in free:
            if name not in values:
                raise InputError(f"{name!r} is not a parameter of these laws. {suggestion(name, values)}")
        for name, pair in bounds.items():
            if name not in free:
                raise InputError(f"{name!r} has bounds but is not free. {suggestion(name, free)}")
            if len(pair) != 2 or not (np.all(np.isfinite(pair)) and pair[0] < pair[1]):
                raise InputError(f"The bounds of {name} must be two finite numbers in increasing order, not {pair}.")
            if not np.all((pair[0] <= values[name]) & (values[name] <= pair[1])):
                raise InputError(f"{name} starts at {values[name]}, outside its bounds {list(pair)}. Change either.")
        ranges = [bounds.get(name) or _default_range(name, values[name], scenarios) for name in free]
        lower, upper = np.repeat(np.array(ranges, float), [values[name].size for name in free], axis=0).T
        logarithmic = lower > 0
        lower, upper = (np.log(limit, out=limit.copy(), where=logarithmic) for limit in (lower, upper))
        return cls({name: values[name].shape for name in free}, logarithmic, lower, upper)

    @property
    def names(self) -> list[str]:
        """A name for each entry of a point."""
        return [
            f"{name}[{k}]" if shape else name for name, shape in self.shapes.items() for k in range(int(np.prod(shape)))
        ]

    @property
    def is_shape(self) -> Bool[np.ndarray, " free"]:
        """Which entries are weights of a learned law."""
        return np.array([name.split(".")[-1].split("[")[0] in SHAPE_RANGES for name in self.names])

    def point_of(self, values: Mapping[str, Any]) -> Vector:
        """The point with these physical values."""
        flat = np.concatenate([np.ravel(np.asarray(values[name], float)) for name in self.shapes])
        return np.log(flat, out=flat.copy(), where=self.logarithmic)

    def physical(self, point: Vector) -> Vector:
        """The physical value of each entry."""
        return np.exp(point, out=np.array(point, float), where=self.logarithmic)

    def values(self, point: Float[Array | np.ndarray, " free"]) -> dict[str, Array]:
        """Physical values by dotted name. `point` may be traced."""
        flat = jnp.where(self.logarithmic, jnp.exp(jnp.where(self.logarithmic, point, 0)), point)
        pieces = jnp.split(flat, np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])[:-1])
        return {name: piece.reshape(shape) for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)}

    def unbounded(self, point: Vector) -> Vector:
        """The optimiser's coordinates. A point on a bound is moved just inside, where it can still move."""
        return logit(np.clip((point - self.lower) / (self.upper - self.lower), 2e-3, 1 - 2e-3))

    def bounded(self, coordinates: Vector) -> tuple[Vector, Vector]:
        """The point at the optimiser's `coordinates`, and its derivative by them."""
        share, span = expit(coordinates), self.upper - self.lower
        return self.lower + span * share, span * share * (1 - share)

    def on_bound(self, point: Vector) -> Bool[np.ndarray, " free"]:
        """Which entries have run into a bound."""
        return np.minimum(point - self.lower, self.upper - point) < NEAR_BOUND * (self.upper - self.lower)
