"""One run under the fitted laws: its figures, their intervals, and which of them the data leave open."""

import numpy as np

from hughes_jax.calibration.doubts import undetermined_by
from hughes_jax.calibration.jackknife import Uncertainty
from hughes_jax.calibration.objective import PREDICTED, Linearised
from hughes_jax.calibration.observations import Observation
from hughes_jax.calibration.result import TIMES, RunResult
from hughes_jax.calibration.space import Space
from hughes_jax.errors import SolveError
from hughes_jax.model.scenario import Scenario


def named_figures(values: np.ndarray, scenario: Scenario) -> dict[str, float]:
    """A run's figures by name. Only one with arrivals has a transit time of its own."""
    named = zip(PREDICTED, values.tolist(), strict=True)
    return {name: value for name, value in named if name != "mean_transit_time" or scenario.arrivals is not None}


def run_result(
    scenario: Scenario,
    observation: Observation,
    figures: Linearised,
    times: np.ndarray,
    curves: Linearised,
    uncertainty: Uncertainty,
    space: Space,
) -> RunResult:
    """A run as observed and as predicted."""
    if not np.isfinite(figures.value).all():
        raise SolveError(f"Run {observation.name!r} cannot be solved with the fitted laws. Simulate it to see why.")
    predicted, people = named_figures(figures.value, scenario), scenario.head_count()
    intervals, undetermined = {}, {}
    for name, value in predicted.items():
        figure = Linearised(np.asarray(value), figures.slope[PREDICTED.index(name)])
        if blamed := undetermined_by(figure, value if name in TIMES else people, uncertainty, space):
            undetermined[name] = blamed
        elif np.isfinite(margin := float(uncertainty.margin(figure))):
            intervals[name] = (max(value - margin, 0), value + margin)
    return RunResult(
        observation,
        scenario,
        observed=observation.summary(scenario.corridor, people, scenario.arrivals),
        predicted=predicted,
        intervals=intervals,
        held_out=None,
        times=times,
        people_out=curves.value,
        people_out_margin=uncertainty.margin(curves) * (np.nan if undetermined else 1),
        undetermined=undetermined,
    )
