"""The distribution of the evacuation time when inputs are uncertain, and which of them cause its variance."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from hughes_jax import limits
from hughes_jax.analysis.sampling_error import REPLICATES, chance_bounds, chance_error, samples_needed, standard_error
from hughes_jax.analysis.sweep import sweep
from hughes_jax.core.distributions import Distribution
from hughes_jax.core.findings import OF_HAZARDS, UNKNOWN
from hughes_jax.core.method import Method
from hughes_jax.core.parameters import (
    entry_parameters,
    get_parameter,
    has_parameter,
    spelt_properly,
)
from hughes_jax.core.patterns import is_pattern
from hughes_jax.core.solution import TIMES
from hughes_jax.errors import InputError, listed, warn
from hughes_jax.moved import forwarded
from hughes_jax.observed.scatter import Scatter
from hughes_jax.problem import Problem

SAMPLES = 1024
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
UNEXPLAINED = "unexplained"
Samples = Float[np.ndarray, " samples"]
__getattr__ = forwarded(__name__)


@dataclasses.dataclass(frozen=True)
class Draw:
    """Sampled inputs: the parameters by dotted name, and the independent normal scores that they came from."""

    table: pd.DataFrame
    scores: pd.DataFrame
    unexplained: float
    """The standard deviation of what a fit could not explain, as a share of the mean time inside."""
    draws_delays: bool = False

    def with_unexplained(self, times: Samples, inside: Samples, rows: Any = slice(None)) -> Samples:
        """The solved evacuation times of some `rows`, with the fit's own error added."""
        if UNEXPLAINED not in self.scores:
            return times
        return times + self.unexplained * inside * self.scores[UNEXPLAINED].to_numpy()[rows]


def draw(
    scenario: Problem,
    inputs: Mapping[str, Distribution],
    scatter: Scatter | None,
    samples: int,
    seed: int,
    replicates: int = REPLICATES,
) -> Draw:
    """Scrambled Sobol samples of the `inputs`, and of those parameters of a fit that the scenario has."""
    from scipy.stats import qmc  # slow to import

    if samples < 4 * replicates or seed < 0:
        raise InputError(f"Take at least {4 * replicates} samples, and a seed of 0 or more.")
    limits.require_within(samples, limits.SAMPLES, "samples", "Draw fewer.")
    inputs = {spelt_properly(scenario, name): law for name, law in inputs.items()}
    if lists := [name for name in inputs if np.ndim(get_parameter(scenario, name))]:
        raise InputError(f"{lists[0]} is a list. Name one entry of it, such as {lists[0]}[0].")
    parameters = entry_parameters(scenario)
    own, seeds = {name.casefold(): name for name in parameters}, [n for n, p in parameters.items() if p.role == "seed"]
    own |= {
        name.casefold(): name
        for name in (scatter.names if scatter else ())
        if is_pattern(name) and has_parameter(scenario, name)
    }
    fitted = [own.get(name.casefold()) for name in (scatter.names if scatter else ())]
    kept = [k for k, name in enumerate(fitted) if name and name not in inputs]
    names = [*inputs, *(fitted[k] for k in kept), *([UNEXPLAINED] if scatter else [])]
    if not names and not seeds:
        raise InputError(
            "Nothing is uncertain. Add an [uncertain] table or a law of delay, or use a fit to several runs."
        )
    with warnings.catch_warnings(action="ignore"):  # of counts that are no power of 2
        sets = [
            qmc.Sobol(len(names) or 1, rng=random).random(-(-samples // replicates))
            for random in np.random.default_rng(seed).spawn(replicates)
        ]
    shares = np.clip(np.stack(sets, axis=1).reshape(-1, len(names) or 1)[:samples, : len(names)], 1e-9, 1 - 1e-9)
    table, scores = (
        {name: law.quantile(shares[:, k]) for k, (name, law) in enumerate(inputs.items())},
        special.ndtri(shares),
    )
    if scatter and kept:
        drawn = slice(len(inputs), -1)
        signed = np.array([name in parameters and parameters[name].role == "weight" for name in names[drawn]])
        table |= dict(zip(names[drawn], scatter.only(kept).drawn(scores[:, drawn], signed).T, strict=True))
    for name in seeds:  # float32 holds whole numbers up to 2**24
        table[name] = np.random.default_rng(seed).choice(2**24, samples, replace=False).astype(float)
    if not table:
        raise InputError("The scenario has none of the fit's parameters, and no [uncertain] table.")
    return Draw(
        pd.DataFrame(table),
        pd.DataFrame(scores, columns=pd.Index(names)),
        scatter.unexplained["last"] if scatter else 0.0,
        bool(seeds),
    )


@dataclasses.dataclass(frozen=True)
class Spread:
    """Evacuation times in seconds. A sample that failed counts as one that never ends, and is NaN in `times`."""

    quantiles: dict[str, float]
    """NaN for one that lies among the failures, or is `unsupported`."""
    quantile_errors: dict[str, float]
    """Standard errors of sampling."""
    shares: dict[str, float]
    """The share of the variance that each input causes by itself."""
    interactions: float
    """The share that only inputs together cause, and any delays that were drawn."""
    mean: float
    deviation: float
    limit: float | None
    exceedance: float | None
    """The chance that the time is above `limit`."""
    exceedance_error: float | None
    """Its standard error, or if no sample or every sample was above the limit, the distance to its bound."""
    samples: int
    failed: int
    failures: dict[str, int]
    warnings: list[str]
    times: Samples
    table: pd.DataFrame
    exceedance_bounds: tuple[float, float] | None = None
    """The least and the greatest that the chance can be, each with 95% confidence."""
    unsupported: dict[str, int] = dataclasses.field(default_factory=dict)
    """The quantiles for which the samples are too few, and how many each needs."""
    draw_delays: bool = False
    """Whether each sample drew the people's delays."""
    of: str = TIMES[0]
    """The figure. Of a margin, the `exceedance` is the chance that it is below the limit."""
    unit: str = "s"

    @property
    def exceedance_text(self) -> str:
        """The chance with its error for a person to read, or its bound if all samples agree. Empty with no limit."""
        if self.exceedance is None or self.exceedance_error is None:
            return ""
        # Two digits of the error, so that neither it nor a bound is rounded away.
        digits = max(1 - math.floor(math.log10(100 * self.exceedance_error)), 1)
        if 0 < self.exceedance < 1:
            return f"{self.exceedance:.{digits}%} ± {self.exceedance_error:.{digits}%}"
        margin = math.ceil(self.exceedance_error * 10 ** (digits + 2)) / 10 ** (digits + 2)
        return f"above {1 - margin:.{digits}%}" if self.exceedance else f"below {margin:.{digits}%}"

    @property
    def causes(self) -> dict[str, float]:
        """The `shares`, and then the `interactions` under a name that says what they hold."""
        rest = "the drawn delays, and inputs together" if self.shares else "the drawn delays"
        return self.shares | {rest if self.draw_delays else "inputs together": self.interactions}


def _quantiles(times: Samples, sign: float = 1.0) -> np.ndarray:
    """With a `sign` of -1, less is worse."""
    longest = np.finfo(float).max ** 0.5
    found = np.quantile(np.where(np.isnan(times), sign * longest, times), LEVELS, method="hazen")
    return np.where(sign * found > np.nanmax(sign * times, initial=-np.inf), np.nan, found)


def variance_shares(scores: pd.DataFrame, times: Samples) -> dict[str, float]:
    """First-order Sobol indices, from one regression on Hermite polynomials of each input's normal score."""
    count, inputs = scores.shape
    if not inputs:
        return {}
    degree = int(np.clip(count // (8 * inputs), 1, 5))
    if count <= 2 * inputs:
        return dict.fromkeys(scores, np.nan)
    if np.ptp(times) <= 1e-9 * abs(times.mean()):
        return dict.fromkeys(scores, 0.0)
    basis = np.polynomial.hermite_e.hermevander(scores.to_numpy(), degree)[..., 1:]
    basis, centred = basis - basis.mean(axis=0), times - times.mean()
    weights = np.linalg.lstsq(basis.reshape(count, -1), centred)[0].reshape(inputs, degree)
    parts = np.einsum("sid,id->si", basis, weights)
    # Each weight also fits some of what the inputs cause only together.
    noise = degree * np.var(centred - parts.sum(axis=1)) / (count - inputs * degree)
    shares = np.clip((parts.T @ centred / count - noise) / centred.var(), 0, 1)
    return dict(sorted(zip(scores, shares.tolist(), strict=True), key=lambda item: -item[1]))


def spread_of(scenario: Problem, drawn: Draw, solved: pd.DataFrame, limit: float | None, of: str = TIMES[0]) -> Spread:
    """The statistics of a sweep over the drawn inputs."""
    unit, notes = (
        scenario.figures()[of],
        scenario.doubts(solved if of == "margin" else solved.drop(columns="margin", errors="ignore")),
    )
    inside = solved["mean_transit_time" if "mean_transit_time" in solved else "mean_egress_time"].to_numpy(float)
    times, sign = solved[of].to_numpy(float), -1.0 if of == "margin" else 1.0
    times = drawn.with_unexplained(times, sign * inside) if unit == "s" else times
    finished, sets, keys = np.isfinite(times), [times[k::REPLICATES] for k in range(REPLICATES)], list(map(str, LEVELS))
    causes = solved.loc[~finished, "status"].replace("finished", "unknown")
    failures = {str(cause): int(count) for cause, count in causes.value_counts().items()}
    if failures:
        cause = "A law may reach values that are impossible, such as a negative width or more people than fit."
        causes = [f"Where it is unknown, {UNKNOWN}."] * ("unknown" in failures) + [cause] * (
            set(failures) != {"unknown"}
        )
        notes.append(
            f"{np.sum(~finished)} of {times.size} samples failed ({listed(f'{n} {c}' for c, n in failures.items())}). "
            f"They count as {'evacuations that never end' if of == TIMES[0] else 'worse than any other'}; the mean and "
            f"the shares are of the others. {' '.join(causes)}"
        )
    unsupported = {str(level): samples_needed(level) for level in LEVELS if samples_needed(level) > times.size}
    hidden = np.where(np.isin(keys, list(unsupported)), np.nan, 0)
    errors = standard_error(np.array([_quantiles(each, sign) for each in sets]))
    above = None if limit is None else ~(sign * times <= sign * limit)
    shares = variance_shares(drawn.scores.loc[finished], times[finished])
    warn(*notes)
    return Spread(
        quantiles=dict(zip(keys, (_quantiles(times, sign) + hidden).tolist(), strict=True)),
        quantile_errors=dict(zip(keys, (errors + hidden).tolist(), strict=True)),
        shares=shares,
        interactions=float(np.maximum(1 - sum(shares.values()), 0)) * (any(shares.values()) or drawn.draws_delays),
        mean=float(times[finished].mean()) if finished.any() else np.nan,
        deviation=float(times[finished].std()) if finished.any() else np.nan,
        limit=limit,
        exceedance=None if above is None else float(above.mean()),
        exceedance_error=None if above is None else chance_error(above),
        samples=times.size,
        failed=int(np.sum(~finished)),
        failures=failures,
        warnings=notes,
        times=times,
        table=solved,
        exceedance_bounds=None if above is None else chance_bounds(int(above.sum()), above.size),
        unsupported=unsupported,
        draw_delays=drawn.draws_delays,
        of=of,
        unit=unit,
    )


def sampled_for(scenario: Problem, of: str) -> tuple[Problem, str]:
    """The problem whose sweep has a column of that figure, and the column's name."""
    scenario, of = scenario.measuring([of]), scenario.figure_named(of)
    if of not in scenario.figure_names:
        raise InputError(f"{of} is not kept of a sample. Choose from: {listed(scenario.figure_names)}.")
    if of in OF_HAZARDS and not getattr(scenario, "hazards_that_hold", ()):
        raise InputError(f"No hazard holds in this scenario, so it has no {of}.")
    return scenario, of


def uncertainty(
    scenario: Problem,
    inputs: Mapping[str, Distribution] | None = None,
    *,
    scatter: Scatter | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    limit: float | None = None,
    method: Method | None = None,
    progress: bool = False,
    draw_delays: bool | None = None,
    of: str = TIMES[0],
) -> Spread:
    """The distribution of the evacuation time when inputs are uncertain. The samples are solved as a sweep.

    Args:
        scenario: Any problem.
        inputs: A law for each uncertain parameter, by dotted name.
        scatter: A fit's, which adds what it leaves open of the next run.
        samples: How many to solve.
        seed: Of the samples.
        limit: Seconds, whose chance of being exceeded is wanted.
        method: By default a grid.
        progress: Show a bar.
        draw_delays: Whether each sample draws each person's delay. It does unless this is False.
        of: Another of its `figures()`, such as "exposure".

    Returns:
        The quantiles that so many samples support, their sampling errors, and each input's share of the variance.
    """
    scenario, of = sampled_for(scenario, of)
    if draw_delays is None or draw_delays:
        scenario = scenario.with_drawn_delays()
    drawn = draw(scenario, inputs or {}, scatter, samples, seed)
    method = scenario.discretise(method, drawn.table, use="sampling")
    return spread_of(scenario, drawn, sweep(scenario, drawn.table, method=method, progress=progress).table, limit, of)
