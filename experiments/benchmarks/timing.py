"""Timing within one process."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

import hughes_jax as hj

Figures = dict[str, float]
CASE = "riemann-0.1-0.9"


def medians(functions: Mapping[str, Callable[[], Any]], repeats: int) -> Figures:
    """Median seconds of each function, once warm. They take turns, so that a noisy machine treats them alike."""
    times: dict[str, list[float]] = {name: [] for name in functions}
    for _ in range(repeats + 1):
        for name, function in functions.items():
            start = time.perf_counter()
            jax.block_until_ready(function())
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values[1:])) for name, values in times.items()}


def solver(problem: Any, method: Any, with_gradient: bool = False) -> Callable[[], Any]:
    """The evacuation time as a compiled function, alone or with all its derivatives."""

    def evacuation_time(problem: Any) -> Any:
        return hj.simulate(problem, method=method).evacuation_time

    compiled, arrays = (
        jax.jit(jax.value_and_grad(evacuation_time) if with_gradient else evacuation_time),
        problem.as_arrays(),
    )
    return lambda: compiled(arrays)
