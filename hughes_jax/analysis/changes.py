"""What to change in a building: steps that an engineer could take, each solved anew."""

import contextlib
import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from hughes_jax.analysis.passes import values_of
from hughes_jax.analysis.quantities import Quantity
from hughes_jax.errors import InputError
from hughes_jax.model.building import Building
from hughes_jax.model.parameters import members, with_parameters
from hughes_jax.model.patterns import matching
from hughes_jax.solvers.grid import Grid

TRIED, SHOWN = 16, 8
HELPS, HARMS = 1e-3, 5e-3
"""A change is listed if it has this effect, as a share. Less harm than that may be the grid's own."""
MOST_WIDENED = 64
STEPS = {"door": 0.1, "width": 0.1, "people": -10.0, "delay": -10.0}
"""What an engineer can change, by role, and a step for each in metres, people or seconds."""
_WORDS = {
    "door": "{centimetres:g} cm more at {}",
    "width": "{centimetres:g} cm more width of {}",
    "people": "{less:.3g} people fewer in {}",
    "delay": "{less:.3g} s less {}",
}


@dataclasses.dataclass(frozen=True)
class Change:
    """One parameter changed by `step`, and by how much the quantity then changes in a new solve."""

    parameter: str
    step: float
    effect: float
    in_words: str


def repeated_numbers(building: Building, inputs: Mapping[str, float]) -> dict[str, list[str]]:
    """A pattern for each number of a repeated table, with the names that it stands for."""
    patterns = []
    for table in building.repeated:
        owners = matching(
            table, [*map(building.plan.dotted, range(len(building.plan.places))), *building.plan.door_names]
        )
        ends = [name.removeprefix(owner) for owner in owners for name in inputs if f"{name}.".startswith(f"{owner}.")]
        patterns += [table + end for end in dict.fromkeys(ends) if not end.startswith(".doors.")]
    wholes = {}
    for pattern in patterns:
        with contextlib.suppress(InputError):  # it also fits numbers of another kind, so it means nothing
            wholes[pattern] = members(building, pattern)
    return {pattern: names for pattern, names in wholes.items() if len(names) > 1 and set(names) <= set(inputs)}


def _in_words(building: Building, parts: Sequence[str], step: float) -> str:
    _, role, words = building.numbers()[parts[0]]
    if len(parts) > 1:  # the same words, with a * wherever the parts' numbers differ
        pieces = zip(*(re.split(r"(\d+)", building.numbers()[part].words) for part in parts), strict=False)
        words = "".join(piece[0] if len(set(piece)) == 1 else "*" for piece in pieces) + f" (each of {len(parts)})"
    return _WORDS[role].format(words, centimetres=100 * step, less=-step)


def tried_changes(
    building: Building,
    grid: Grid,
    quantity: Quantity,
    inputs: Mapping[str, float],
    slopes: Mapping[str, float],
    wholes: Mapping[str, list[str]],
) -> tuple[list[Change], dict[str, float]]:
    """The changes that matter most, and what a step wider does at each door and passage. All that matter are solved."""
    numbers = building.numbers()
    parts = {name: [name] for name in inputs if name in numbers} | dict(wholes)
    parts = {name: own for name, own in parts.items() if own[0] in numbers and numbers[own[0]].role in STEPS}
    least = {name: min(inputs[part] for part in own) for name, own in parts.items()}
    steps = {name: max(STEPS[numbers[own[0]].role], -least[name] / 2) for name, own in parts.items() if least[name] > 0}
    ranked = sorted(steps, key=lambda name: -abs(steps[name] * slopes[name]))
    (before,) = values_of([building], grid, quantity)
    widths = {name: steps[name] * slopes[name] for name in ranked if steps[name] > 0 and name not in wholes}
    notable = [name for name in widths if abs(widths[name]) > HELPS * abs(before)]
    names = list(dict.fromkeys([name for name in ranked if name in wholes][:TRIED] + ranked[:TRIED] + notable))
    solved = names[: 2 * TRIED + MOST_WIDENED]
    changed = [with_parameters(building, {part: inputs[part] + steps[name] for part in parts[name]}) for name in solved]
    after = values_of(changed, grid, quantity)
    effects, changes = dict.fromkeys(names, np.nan) | dict(zip(solved, (after - before).tolist(), strict=True)), []
    for name, effect in effects.items():
        if abs(effect) > (HARMS if effect > 0 and quantity.unit == "s" else HELPS) * abs(before):
            verb = (("saves", "costs") if quantity.unit == "s" else ("takes away", "adds"))[int(effect > 0)]
            words = f"{_in_words(building, parts[name], steps[name])} {verb} {abs(effect):.3g} {quantity.unit}"
            changes.append(Change(name, steps[name], effect, words))
    largest = {change.parameter: abs(change.effect) for change in changes}
    for pattern in set(wholes) & set(largest):  # a whole ranks ahead of its parts
        largest[pattern] = max(largest.get(name, 0) for name in (pattern, *wholes[pattern]))
    changes.sort(key=lambda change: (-largest[change.parameter], change.parameter not in wholes))
    return changes[:SHOWN], {name: effects.get(name, guess) for name, guess in widths.items()}
