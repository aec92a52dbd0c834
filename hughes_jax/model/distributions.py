"""Laws of chance, for delays and for uncertain inputs. It imports no JAX, as the schema of files uses it."""

import math
from collections.abc import Mapping
from typing import Any

from hughes_jax.errors import InputError, suggestion

PARAMETERS = {
    "uniform": ("low", "high"),
    "lognormal": ("median", "sigma"),
    "weibull": ("scale", "shape"),
    "gamma": ("scale", "shape"),
    "normal": ("mean", "deviation"),
}


def _frozen(law: str, first: float, second: float) -> Any:
    from scipy import stats  # slow to import

    if law in ("uniform", "normal"):
        return stats.uniform(first, second - first) if law == "uniform" else stats.norm(first, second)
    return {"lognormal": stats.lognorm, "weibull": stats.weibull_min, "gamma": stats.gamma}[law](second, scale=first)


def _through(law: str, percentiles: Mapping[Any, float]) -> tuple[float, float]:
    """The parameters of the law that has these two percentiles."""
    from scipy import optimize, special

    try:
        (p, low), (q, high) = sorted((float(per_cent) / 100, float(value)) for per_cent, value in percentiles.items())
    except (ValueError, TypeError):
        p = q = low = high = math.nan
    if not (0 < p < q < 1 and low < high and (low > 0 or law in ("uniform", "normal"))):
        raise InputError("percentiles are two that rise, above 0, such as { 1 = 30.0, 99 = 90.0 }.")
    if law == "gamma":
        shape = optimize.brentq(
            lambda k: math.log(special.gammaincinv(k, q) / special.gammaincinv(k, p) * low / high), 0.05, 1e9
        )
        return low / float(special.gammaincinv(shape, p)), float(shape)  # pyright: ignore[reportArgumentType]
    # Each of the others is a straight line on its own axes.
    across = {"uniform": float, "weibull": lambda share: math.log(-math.log1p(-share))}.get(law, special.ndtri)
    up = math.log if law in ("lognormal", "weibull") else float
    slope = float((up(high) - up(low)) / (across(q) - across(p)))
    origin = float(up(low) - slope * across(p))
    if law in ("uniform", "normal"):
        return origin, slope + origin * (law == "uniform")
    return math.exp(origin), slope if law == "lognormal" else 1 / slope


class Distribution:
    """A `law` of `PARAMETERS` with its two parameters, or with two `percentiles` such as `{1: 30, 99: 90}`."""

    def __init__(self, law: str, percentiles: Mapping[Any, float] | None = None, **parameters: Any) -> None:
        if law not in PARAMETERS:
            raise InputError(f"Unknown law {law!r}. {suggestion(str(law), PARAMETERS)}")
        names = PARAMETERS[law]
        if set(parameters) != (set(names) if percentiles is None else set()):
            raise InputError(f"The law {law!r} takes {names[0]} and {names[1]}, or else two percentiles.")
        self.law = law
        self.values = tuple(map(parameters.get, names)) if percentiles is None else _through(law, percentiles)
        if all(isinstance(value, int | float) for value in self.values) and not is_proper(law, *self.values):
            needs = "low below high" if law == "uniform" else f"{' and '.join(names[law == 'normal' :])} above 0"
            raise InputError(f"The law {law!r} needs {needs}, not {self.values}.")

    def quantile(self, share: Any) -> Any:
        """The value below which `share` of the law lies."""
        return _frozen(self.law, *map(float, self.values)).ppf(share)  # pyright: ignore[reportArgumentType]

    def __repr__(self) -> str:
        pairs = zip(PARAMETERS[self.law], self.values, strict=True)
        return f"{self.law}({', '.join(f'{name}={value:.4g}' for name, value in pairs)})"


def is_proper(law: str, first: Any, second: Any) -> Any:
    """Whether the parameters make a distribution. Only operators, so it runs on arrays too."""
    finite = (abs(first) < math.inf) & (abs(second) < math.inf)
    return finite & (first <= second if law == "uniform" else (second > 0) & ((first > 0) | (law == "normal")))


def upper_bound(law: str, first: Any, second: Any, rarity: Any) -> Any:
    """A value that a delay exceeds with a chance of at most exp(-`rarity`). It runs on arrays too."""
    if law == "lognormal":
        return first * math.e ** (second * (2 * rarity) ** 0.5)
    if law == "weibull":
        return first * rarity ** (1 / second)
    return first * (second + (2 * second * rarity) ** 0.5 + rarity) if law == "gamma" else second
