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
NAMED = {
    "imo-day": {"median": math.exp(3.44), "sigma": 0.94, "at_most": 300.0},
    "imo-night": {"median": math.exp(3.95), "sigma": 0.84, "after": 400.0, "at_most": 700.0},
}
"""The truncated log-normal response times of IMO's MSC.1/Circ.1238, as the FDS+Evac verification files quote them."""
LEAST_KEPT = 0.01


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
    """A `law` of `PARAMETERS` with its two parameters, or with two `percentiles` such as `{1: 30, 99: 90}`.

    `after` is added to the law's value, and `at_most` truncates the sum: what lies beyond is left out, not piled up.
    A law of `NAMED` needs no parameters; `after` then moves its upper end too.
    """

    def __init__(
        self,
        law: str,
        percentiles: Mapping[Any, float] | None = None,
        *,
        after: Any = None,
        at_most: Any = None,
        **parameters: Any,
    ) -> None:
        if law in NAMED:
            if parameters or percentiles:
                raise InputError(f"The law {law!r} has its own parameters. It takes only after and at_most.")
            law, parameters, later = "lognormal", dict(NAMED[law]), 0.0 if after is None else after
            at_most = parameters["at_most"] + later if at_most is None else at_most
            after = parameters["after"] + later if "after" in parameters else after
            parameters = {name: parameters[name] for name in PARAMETERS[law]}
        if law not in PARAMETERS:
            raise InputError(f"Unknown law {law!r}. {suggestion(str(law), [*PARAMETERS, *NAMED])}")
        names = PARAMETERS[law]
        if set(parameters) != (set(names) if percentiles is None else set()):
            raise InputError(f"The law {law!r} takes {names[0]} and {names[1]}, or else two percentiles.")
        self.law = law
        self.values = tuple(map(parameters.get, names)) if percentiles is None else _through(law, percentiles)
        self.terms = {key: value for key, value in (("after", after), ("at_most", at_most)) if value is not None}
        if all(isinstance(value, int | float) for value in (*self.values, *self.terms.values())):
            self._require_proper()

    def _require_proper(self) -> None:
        law, names = self.law, PARAMETERS[self.law]
        if not is_proper(law, *self.values):
            needs = "low below high" if law == "uniform" else f"{' and '.join(names[law == 'normal' :])} above 0"
            raise InputError(f"The law {law!r} needs {needs}, not {self.values}.")
        if "at_most" in self.terms and not self._kept() > LEAST_KEPT:
            raise InputError(
                f"at_most = {self.terms['at_most']:g} leaves next to nothing of the law. It bounds the sum of after "
                "and the law's own value."
            )

    def _untruncated(self) -> Any:
        return _frozen(self.law, *map(float, self.values))  # pyright: ignore[reportArgumentType]

    def _kept(self) -> float:
        if "at_most" not in self.terms:
            return 1.0
        return float(self._untruncated().cdf(self.terms["at_most"] - self.terms.get("after", 0.0)))

    def quantile(self, share: Any) -> Any:
        """The value below which `share` of the law lies."""
        import numpy as np  # the schema of files does without it

        return self._untruncated().ppf(np.multiply(share, self._kept())) + self.terms.get("after", 0.0)

    def __repr__(self) -> str:
        pairs = (*zip(PARAMETERS[self.law], self.values, strict=True), *self.terms.items())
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


def law_of_delay(value: Any) -> tuple[str, tuple[Any, ...]]:
    """The law and the two parameters of seconds, or of a `Distribution`."""
    if not isinstance(value, Distribution):
        return "fixed", (value, 0.0)
    if value.law == "normal":
        raise InputError("A delay cannot be normal, as it would be negative at times. Use lognormal.")
    return value.law, value.values


SEED = "delays.seed"
IN_SECONDS = ("median", "scale", "high")
"""The parameter of each law of delay that is in seconds and says how late people are."""
TOO_LONG_A_DELAY = (
    "Its delay would keep people waiting for more than a day. Delays are in seconds; a log-normal's sigma is that of "
    "the logarithm, mostly from 0.3 to 1, and a shape has no unit either. Or give two percentiles"
)
