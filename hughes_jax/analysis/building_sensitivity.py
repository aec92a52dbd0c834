"""What decides a building's evacuation: every derivative, checked by wide changes, and what to change first."""

import collections
import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from hughes_jax.analysis.changes import Change, repeated_numbers, tried_changes
from hughes_jax.analysis.passes import NUDGES, TIE, UNSURE, Estimates, by_grid, values_of
from hughes_jax.analysis.quantities import Quantity
from hughes_jax.errors import InputError, SolveError, listed, warn
from hughes_jax.model.building import Building
from hughes_jax.model.cost import ConstantCost
from hughes_jax.model.parameters import BOUNDARY_LAYERS, entries, named_values, with_parameters
from hughes_jax.solvers.compiling import run_compiled
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.network.solve import parts_at_an_edge
from hughes_jax.solvers.solution import default_method

WIDE = 0.05
"""The share by which a parameter is changed to see whether its derivative holds."""
HOLDS = {False: 0.04, True: 0.08}
"""Derivatives hold if wide changes bear them out to this share of the whole gradient, without and with route choice."""
CHECKED = 12
CROWDS = ("people", "density")
SLOWING = (*CROWDS, "length", "delay", "delay's shape", "factor", "boundary layer")
"""The roles of which more makes an evacuation longer."""


@dataclasses.dataclass(frozen=True)
class BuildingSensitivity:
    """Derivatives of the quantity `of` by dotted name, with estimates of their errors, and `changes` by their effect.

    A place with nobody in it has no derivative by its people: it is NaN.
    """

    scenario: Building
    of: str
    unit: str
    value: float
    value_error: float
    parameters: dict[str, float]
    parameter_errors: dict[str, float]
    elasticities: dict[str, float]
    elasticity_errors: dict[str, float]
    changes: list[Change]
    warnings: list[str]
    method: str
    resolution: int
    widenings: dict[str, float] = dataclasses.field(default_factory=dict)
    """The effect of 10 cm more at each door and passage: solved anew unless slight, and NaN where that cannot be."""
    unsure: bool = False
    """Whether a warning says that the derivatives are unreliable, or that the model has none here."""


def grid_for(building: Building, method: Method | str | None, cells: int | None) -> Grid:
    """The finer of the two grids. The coarser is the one that `simulate` takes by default."""
    if isinstance(method, Grid) and cells is None:
        return dataclasses.replace(method, forward_only=False)
    if method not in (None, "grid"):
        raise InputError('A building takes the method "grid", and its cells either by the method or by number.')
    return Grid(2 * default_method(building).resolution if cells is None else cells)


def _numbers(tree: Building) -> dict[str, float]:
    """The lists of arrivals and a crowd's edges are data rather than parameters."""
    data = {name for name, number in tree.numbers().items() if number.role == "data"}
    return entries({name: value for name, value in named_values(tree).items() if name not in data})


def _roles(building: Building) -> dict[str, str]:
    """The role of each of the `_numbers`."""
    values = named_values(building)
    roles: dict[str, str] = {name: "boundary layer" if name in BOUNDARY_LAYERS else "law" for name in entries(values)}
    for name, number in building.numbers().items():
        roles |= dict.fromkeys(entries({name: values[name]}), number.role)
        roles |= {f"{name}[0]": "length"} if number.role == "size" else {}
    return roles


def _crowds(building: Building, inputs: Mapping[str, float]) -> list[list[str]]:
    """The names of each group of people. Blocks of one density are one group, though they lie in several passages."""
    roles, groups = _roles(building), collections.defaultdict(list)
    for name, value in inputs.items():
        if value and roles[name] in CROWDS:
            groups[value if roles[name] == "density" else name].append(name)
    return list(groups.values())


def _nudged(building: Building, inputs: Mapping[str, float], nudge: float) -> Building:
    """Neighbouring groups change in opposite directions, but none grows past the jam density."""
    groups = enumerate(_crowds(building, inputs))
    changed = with_parameters(
        building, {name: inputs[name] * (1 + nudge * (-1) ** k) for k, names in groups for name in names}
    )
    try:
        changed.validate()
    except InputError:
        return building
    return changed


def _wide_misses(
    building: Building, grid: Grid, quantity: Quantity, inputs: Mapping[str, float], scaled: np.ndarray
) -> np.ndarray:
    """By how much wide differences depart from the derivatives, each taken times its input.

    The largest are checked one by one. The rest are checked in halves, and whichever half fails is halved again.
    """
    names, order = list(inputs), [k for k in np.argsort(-np.abs(scaled)) if list(inputs.values())[k]]
    misses, limit = np.zeros(scaled.size), HOLDS[building.has_choice] * np.linalg.norm(scaled)
    # Signs that all lengthen the evacuation, so that hidden effects add up and do not cancel.
    roles = _roles(building)
    sign = np.array([1 if roles[name] in SLOWING else -1 for name in names])
    groups, budget = [[k] for k in order[:CHECKED]] + [order[CHECKED::2], order[CHECKED + 1 :: 2]], 60

    def changed(group: list[int], way: float) -> Building:
        return with_parameters(building, {names[k]: inputs[names[k]] * (1 + way * sign[k]) for k in group})

    while groups := [group for group in groups if group][:budget]:
        budget, unsettled = budget - len(groups), []
        ends = values_of([changed(group, way) for group in groups for way in (WIDE, -WIDE)], grid, quantity)
        for group, wide in zip(groups, np.nan_to_num((ends[::2] - ends[1::2]) / (2 * WIDE), nan=np.inf), strict=True):
            miss = abs(wide - sign[group] @ scaled[group])
            if len(group) > 1 and miss > limit / 2:
                unsettled += [group[::2], group[1::2]]
            elif len(group) == 1 and np.isfinite(miss):  # a door as wide as its passage cannot be widened
                misses[group] = miss
        groups = unsettled
    return misses


def _weights(inputs: Mapping[str, float], groups: Iterable[Iterable[str]]) -> np.ndarray:
    """For each group, the row that sums its derivatives times their inputs. The first figure is the value."""
    return np.array([[0, *(value * (name in group) for name, value in inputs.items())] for group in map(set, groups)])


def _errors_of_wholes(
    building: Building,
    grid: Grid,
    quantity: Quantity,
    found: Estimates,
    wholes: Mapping[str, list[str]],
    has_forks: bool,
) -> dict[str, float]:
    """Each times its input. A whole stair is smooth where every single flight has a kink, so they are not summed."""
    inputs = _numbers(building)
    if not (wholes := {pattern: own for pattern, own in wholes.items() if all(inputs[name] for name in own)}):
        return {}
    changed = [{name: inputs[name] * (1 + way) for name in own} for own in wholes.values() for way in (WIDE, -WIDE)]
    ends = values_of([with_parameters(building, values) for values in changed], grid, quantity)
    weights = _weights(inputs, wholes.values())
    misses = np.abs((ends[::2] - ends[1::2]) / (2 * WIDE) - weights @ found.figures)
    return dict(zip(wholes, np.fmax(found.errors_of(weights, not has_forks), misses).tolist(), strict=True))


def _doubts(
    building: Building, quantity: Quantity, found: Estimates, inputs: Mapping[str, float], has_forks: bool
) -> list[str]:
    """Why the derivatives by the crowds, the cost and the doors may be far from the model's own."""
    roles, notes = _roles(building), []
    groups = _crowds(building, inputs) + [
        [name] for name in inputs if roles[name] == "door" or name.startswith("cost.")
    ]
    if groups and (doubt := found.doubt(_weights(inputs, groups), first_order=not has_forks)) > UNSURE:
        notes.append(
            f"The derivatives are unreliable: their estimated error is {doubt:.0%} of the whole gradient. They "
            "converge slowly where people change their route. The listed changes are solved anew, and do hold."
        )
    if not building.has_choice or isinstance(building.cost, ConstantCost):
        return notes
    second, last = np.sort(np.append(0, found.exit_times))[-2:]
    if quantity.name == "evacuation_time" and last - second < 2 * TIE * last:
        notes.append("Two exits tie: they empty at the same time, so the evacuation time may have a kink here.")
    if run_compiled(parts_at_an_edge, None, building):
        notes.append(
            "People part for two exits on or next to the edge of a group. The derivatives jump as that point crosses "
            "the edge, so they hold for very small changes only, if at all."
        )
    return notes


def building_sensitivity(building: Building, quantity: Quantity, grid: Grid) -> BuildingSensitivity:
    """Reverse passes on two grids give all derivatives. Solves with wide changes then check and rank them."""
    inputs = _numbers(building)
    sizes, coarse = np.array(list(inputs.values())), grid.refined(0.5)
    has_forks = any(building.plan.routes.at_fork)
    nudges = NUDGES[2:4] if has_forks else NUDGES[:4]
    crowds = [_nudged(building, inputs, nudge) for nudge in nudges] if building.has_choice else [building]
    found = by_grid(
        crowds,
        grid,
        quantity,
        lambda tree: np.array(list(_numbers(tree).values())),
        np.append(0, sizes),
        slice(1, None),
        # What settles at a fork changes unevenly with the cells, and extrapolating would magnify that.
        first_order=not has_forks,
    )
    if not np.isfinite(found.figures).all():
        raise SolveError("A derivative is not finite. Check that the laws have finite slopes at every density.")
    value, slopes = found.figures[0], found.figures[1:]
    misses = _wide_misses(building, coarse, quantity, inputs, slopes * sizes)
    errors = np.maximum(found.errors[1:], misses / np.where(sizes != 0, np.abs(sizes), 1))
    roles = _roles(building)
    empty = np.array([not size and roles[name] in CROWDS for name, size in inputs.items()])
    slopes, errors = (np.where(empty, np.nan, each + 0.0) for each in (slopes, errors))

    wholes = repeated_numbers(building, inputs)
    whole_errors = _errors_of_wholes(building, coarse, quantity, found, wholes, has_forks)
    means = {pattern: abs(float(np.mean([inputs[name] for name in own]))) for pattern, own in wholes.items()}

    def by_name(values: np.ndarray) -> dict[str, float]:
        single = dict(zip(inputs, values.tolist(), strict=True))
        return {pattern: float(np.nansum([single[name] for name in own])) for pattern, own in wholes.items()} | single

    (changes, widenings), notes = tried_changes(building, coarse, quantity, inputs, by_name(slopes), wholes), []
    notes += _doubts(building, quantity, found, inputs, has_forks)
    unsure = bool(notes)
    if np.linalg.norm(misses) > HOLDS[building.has_choice] * np.linalg.norm(np.nan_to_num(slopes) * sizes):
        worst = [
            name
            for name, miss in sorted(zip(inputs, misses, strict=True), key=lambda item: -item[1])
            if miss > 0.3 * misses.max()
        ]
        notes.append(
            f"The derivatives by {listed(worst, 6)} hold for small changes only: within {WIDE:.0%}, another door or "
            "group comes to decide, or people change their route. The listed changes are solved anew, and do hold."
        )
    for change in changes:
        if change.effect > 0 and quantity.unit == "s":
            notes.append(
                f"{change.in_words}. That is the route choice, or who yields where flows merge, and not a fault."
            )
    warn(*notes)
    relative = sizes / (value or np.nan)
    return BuildingSensitivity(
        scenario=building,
        of=quantity.name,
        unit=quantity.unit,
        value=float(value),
        value_error=float(found.errors[0]),
        parameters=by_name(slopes),
        parameter_errors=by_name(errors) | {name: error / means[name] for name, error in whole_errors.items()},
        elasticities=by_name(slopes * relative),
        elasticity_errors=by_name(np.abs(errors * relative))
        | {name: error / abs(value or np.nan) for name, error in whole_errors.items()},
        changes=changes,
        warnings=notes,
        method="grid",
        resolution=grid.cells,
        widenings=widenings,
        unsure=unsure,
    )
