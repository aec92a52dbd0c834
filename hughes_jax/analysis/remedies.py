"""What to change, by solving a scenario anew with each of a few steps. It compiles no gradient."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hughes_jax.core.parameters import named_values, with_parameters
from hughes_jax.core.patterns import matching
from hughes_jax.errors import InputError
from hughes_jax.numerics.parallel import in_threads
from hughes_jax.numerics.solving import simulate

WIDER, SOONER, FEWER = 0.2, 10.0, 0.1
"""The steps: in metres, in seconds, and as a share of the people."""
MOST_WIDTHS = 8


class Remedy(NamedTuple):
    words: str
    values: dict[str, float]
    is_width: bool = False
    effect: float = math.nan
    """On the figure. NaN if the change cannot be made, or its figure is unknown."""


def _widths(problem: Any, values: Mapping[str, Any], waits: Mapping[str, float]) -> list[Remedy]:
    """Where people wait longest. A whole stair counts as one, since no single flight helps alone."""
    known = {name: own for name, own in problem.parameters().items() if own.role in ("door", "width")}
    wholes = {words: own for words, pattern in problem.whole_widths().items() if (own := matching(pattern, known))}
    singles = {own.words: [name] for name, own in known.items() if not any(name in each for each in wholes.values())}

    def wait_at(names: list[str]) -> float:
        return max(waits.get(key, 0) for name in names for key in (name, name.rpartition(".")[0], known[name].words))

    busy = sorted((item for item in (wholes | singles).items() if wait_at(item[1])), key=lambda i: -wait_at(i[1]))
    return [
        Remedy(f"{100 * WIDER:g} cm more at {words}", {name: float(values[name]) + WIDER for name in names}, True)
        for words, names in busy[:MOST_WIDTHS]
    ]


def _others(problem: Any, values: Mapping[str, Any]) -> list[Remedy]:
    def of_role(*roles: str) -> dict[str, Any]:
        return {name: values[name] for name, own in problem.parameters().items() if own.role in roles}

    delays = {name: value for name, value in of_role("delay").items() if value > 0}
    alarm = sorted((name for name in delays if name.startswith("alarm.")), key=delays.__getitem__)
    own = {name: (1 - FEWER) * value for name, value in delays.items() if name not in alarm}
    people = {name: (1 - FEWER) * value for name, value in of_role("people", "density", "factor").items()}
    remedies = [Remedy(f"{FEWER:.0%} fewer people", people), Remedy(f"{FEWER:.0%} less pre-movement time", own)]
    detours = {name: value / 2 for name, value in of_role("detour").items() if value > 0}
    remedies.append(Remedy("half of each preference for an exit", detours))
    for name in alarm[-1:]:
        sooner = min(SOONER, float(delays[name]))
        remedies.append(Remedy(f"an alarm {sooner:g} s sooner", {name: delays[name] - sooner}))
    times = {f"hazards.{name}.at": values[f"hazards.{name}.at"] + SOONER for name in problem.hazard_names}
    return [each for each in (*remedies, Remedy(f"every hazard {SOONER:g} s later", times)) if each.values]


def remedies(problem: Any, method: Any, figure: str, value: float, waits: Mapping[str, float]) -> list[Remedy]:
    """The most helpful first. `value` is the figure as it is."""
    values = named_values(problem)
    tried = [*_widths(problem, values, waits), *_others(problem, values)]
    if figure not in ("margin", "exposure"):
        tried = [each for each in tried if not next(iter(each.values)).startswith("hazards.")]

    def solved(remedy: Remedy) -> Remedy:
        try:  # with its history, it is the program of the scenario itself
            solution = simulate(with_parameters(problem, remedy.values), method=method, history=True)
        except InputError:
            return remedy
        return remedy._replace(effect=float(solution.figure(figure)) - value)

    sign = -1 if figure == "margin" else 1
    return sorted(in_threads(solved, tried), key=lambda own: (math.isnan(own.effect), sign * own.effect))
