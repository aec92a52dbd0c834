"""What a number of samples can say of a chance or a quantile."""

import math

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

REPLICATES = 8
"""Samples come in this many independently scrambled sets, whose differences give the sampling error."""
CONFIDENCE = 0.95
"""Of a bound on one side."""


def standard_error(of_sets: Float[np.ndarray, "sets *shape"]) -> Float[np.ndarray, "..."]:
    """That of an estimate from all samples, given the estimate from each set."""
    return np.std(of_sets, axis=0, ddof=1) / np.sqrt(len(of_sets))


def samples_needed(level: float) -> int:
    """The fewest samples of which the most extreme lies beyond this quantile with `CONFIDENCE` (Wilks' formula)."""
    return math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-min(level, 1 - level)))


def chance_bounds(count: int, samples: int) -> tuple[float, float]:
    """Clopper and Pearson's bounds on a chance that `count` samples showed. They take the samples as independent."""
    low = special.betaincinv(count, samples - count + 1, 1 - CONFIDENCE) if count else 0.0
    high = special.betaincinv(count + 1, samples - count, CONFIDENCE) if count < samples else 1.0
    return float(low), float(high)


def chance_error(happened: Bool[np.ndarray, " samples"]) -> float:
    """The standard error of a chance. Where all samples agree, it is the distance to the bound instead."""
    if happened.all() or not happened.any():
        return chance_bounds(0, happened.size)[1]
    of_sets = np.array([happened[k::REPLICATES].mean() for k in range(REPLICATES)])
    # Evenly spread sets often hold the same count, which says nothing of a part of one sample.
    return max(float(standard_error(of_sets)), 1 / happened.size)
