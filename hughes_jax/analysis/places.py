"""Slopes by where something stands on a mesh.

As a door or a pillar moves across the cells, a result ripples by a few thousandths. The slope of that ripple can exceed
the model's own. A difference across whole cells has none of it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from hughes_jax.core.method import Method
from hughes_jax.core.parameters import get_parameter, with_parameters
from hughes_jax.core.problem import Problem
from hughes_jax.core.quantities import Quantity
from hughes_jax.numerics.solving import values_of


def without_grain(
    slopes: Float[np.ndarray, "*passes places"],
    problem: Problem,
    method: Method,
    quantity: Quantity,
    bounds: Mapping[str, Sequence[float]],
) -> Float[np.ndarray, "*passes places"]:
    """Differences over two cells for each place of `bounds`. Where a place cannot move so far, its `slopes` stay."""
    if not bounds or not (cell := problem.grain(method)):
        return slopes
    spans = {}
    for name, (low, high) in bounds.items():
        first = max(min(float(get_parameter(problem, name)) - cell, high - 2 * cell), low)
        spans[name] = (first, min(first + 2 * cell, high))
    moved = [with_parameters(problem, {name: end}) for name, span in spans.items() for end in span]
    wide = np.diff(values_of(moved, method, quantity).reshape(-1, 2))[:, 0] / np.ptp(list(spans.values()), axis=1)
    return np.where(np.isfinite(wide), wide, slopes)
