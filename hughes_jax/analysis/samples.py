"""Tables of scenarios to sweep: a column for each parameter, by dotted name."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hughes_jax import limits
from hughes_jax.errors import InputError


def grid(axes: Mapping[str, Any]) -> pd.DataFrame:
    """Every combination of the listed values. The last parameter varies fastest."""
    limits.require_within(math.prod(map(len, axes.values())), limits.SCENARIOS, "scenarios", "Use a coarser grid.")
    columns = np.meshgrid(*(np.asarray(values, float) for values in axes.values()), indexing="ij")
    return pd.DataFrame({name: column.ravel() for name, column in zip(axes, columns, strict=True)})


def sample(ranges: Mapping[str, Sequence[float]], count: int, *, seed: int = 0) -> pd.DataFrame:
    """`count` scenarios drawn evenly from each (low, high) range, as a Latin hypercube."""
    from scipy.stats import qmc  # slow to import, and a grid does without

    limits.require_within(count, limits.SCENARIOS, "scenarios", "Draw fewer.")
    if count < 1 or seed < 0 or not all(len(pair) == 2 and pair[0] < pair[1] for pair in ranges.values()):
        raise InputError("A sample needs a count above 0, a seed of 0 or more, and ranges that run from low to high.")
    shares = qmc.LatinHypercube(len(ranges), rng=np.random.default_rng(seed)).random(count)
    return pd.DataFrame(
        {name: low + (high - low) * shares[:, k] for k, (name, (low, high)) in enumerate(ranges.items())}
    )
