"""How far fitted parameters can be trusted, with the run as the independent unit.

Residuals along one cumulative curve move together, so their number says nothing of precision. The jackknife asks
instead how far the fit moves when a whole run is left out, by one Gauss-Newton step for each.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float
from scipy import stats

from hughes_jax.analysis.objective import Evaluation, Linearised

LEVEL = 0.9
INVISIBLE = 1e-3
"""A parameter has no effect if changing it by a factor e, or by 1, moves the relative residuals by less than this."""
Flags = Bool[np.ndarray, " free"]


def _inverse(curvature: np.ndarray) -> np.ndarray:
    return np.linalg.inv(curvature + (0.01 * INVISIBLE) ** 2 * np.eye(len(curvature)))


def _unseen(curvature: np.ndarray) -> Flags:
    """Which parameters could change, with the others making up for it, and leave the residuals as they are."""
    return np.diag(_inverse(curvature)) > INVISIBLE**-2


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    """The spread of a fitted point. With a single run there is none to measure, and `covariance` is NaN."""

    covariance: Float[np.ndarray, "free free"]
    quantile: float
    """Student's t for the level, with one degree of freedom fewer than there are runs."""
    without_effect: Flags
    confounded: Flags
    from_one_run: Flags

    @classmethod
    def of(cls, evaluation: Evaluation, units: Bool[np.ndarray, " units"], held: Flags) -> "Uncertainty":
        """The jackknife over `units`. Parameters that are `held`, as on a bound, do not move."""
        parts = [part for part, used in zip(evaluation.residuals, units, strict=True) if used]
        count, size = len(parts), held.size
        curvatures = np.array([part.slope.T @ part.slope for part in parts])
        scores = np.array([part.value @ part.slope for part in parts])
        without_effect = np.diag(curvatures.mean(axis=0)) < INVISIBLE**2
        total = curvatures.sum(axis=0) + evaluation.penalty.slope**2 + np.diag(np.where(held, 1e12, 0))
        confounded = _unseen(total / count) & ~without_effect
        if count < 2:
            return cls(np.full((size, size), np.nan), np.nan, without_effect, confounded, np.zeros(size, bool))
        from_one_run = np.any([_unseen((total - own) / count) for own in curvatures], axis=0)
        # Centring the scores removes what is left of the gradient where the optimiser stopped.
        scores = scores - scores.mean(axis=0)
        shifts = np.array([_inverse(total - own) @ score for own, score in zip(curvatures, scores, strict=True)])
        shifts = shifts - shifts.mean(axis=0)
        covariance = (count - 1) / count * shifts.T @ shifts
        quantile = float(stats.t.ppf((1 + LEVEL) / 2, count - 1))
        return cls(covariance, quantile, without_effect, confounded, from_one_run & ~confounded & ~without_effect)

    def margin(self, quantity: Linearised) -> Float[np.ndarray, "..."]:
        """Half the width of the interval of each entry of `quantity`."""
        variance = np.einsum("...i,ij,...j->...", quantity.slope, self.covariance, quantity.slope)
        return self.quantile * np.sqrt(np.maximum(variance, 0))

    @property
    def correlation(self) -> Float[np.ndarray, "free free"]:
        """Correlations between the parameters; NaN for one that does not vary."""
        spread = np.sqrt(np.diag(self.covariance))
        spread = np.where((spread > 1e-9) & ~self.without_effect, spread, np.nan)
        return np.clip(self.covariance / np.outer(spread, spread), -1, 1)
