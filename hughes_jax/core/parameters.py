"""A problem's numbers by dotted name, such as `speed.free_speed`, `crowd.density[1]` or `passages.hall.to_door`.

A name with a `*`, such as `passages.stair-*.width`, stands for all that match.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hughes_jax.core.leaves import Parameter, numbers_in, with_numbers
from hughes_jax.core.patterns import is_pattern, matching
from hughes_jax.errors import InputError, listed, suggestion, warn
from hughes_jax.tracing.checked import is_traced, on_device

LAW_TABLES = ("speed", "cost", "doors", "routing", "stairs")
AnyProblem = TypeVar("AnyProblem")
Index = tuple[int | slice, ...] | None


def _part(array: Any, index: Index) -> Any:
    # On the host, picking from an array compiles nothing.
    if index is None:
        return array if eqx.is_array(array) else np.asarray(array, float)
    return (array if is_traced(array) else np.asarray(array))[index]


class _Names:
    """Finds where the value of a name lies."""

    def __init__(self, problem: Any) -> None:
        self.known: dict[str, Parameter] = problem.parameters()
        self.arrays, self._problem = numbers_in(problem), problem
        self._batch = (slice(None),) * np.ndim(problem.doors.specific_flow)

    def locate(self, name: str) -> tuple[str, str, Index]:
        """The name as it is properly spelt, the array that holds the value, and its index there."""
        entry = None if name in self.known else re.fullmatch(r"(.+)\[(\d+)\]", name)
        base = entry[1] if entry else name
        if base not in self.known:
            base = next((known for known in self.known if known.casefold() == base.casefold()), base)
        if base not in self.known:
            is_optional = re.search(r"^alarm\.|\.delay$|[._]flow$", base) and not base.startswith(LAW_TABLES)
            cure = "An alarm, a delay or a door's flow has a name only once it is stated. " * bool(is_optional)
            known = self._problem.including([f"{base.rpartition('.')[0]}.*"]).parameters()
            raise InputError(f"There is no parameter {name!r} here. {cure}{suggestion(base, known)}")
        path, index = self.known[base].slot
        if index is not None or entry is not None:  # in a stack, a name stands for that number of every problem
            index = (*self._batch, *(index or ()))
        if entry is None:
            return base, path, index
        shape = np.shape(self.arrays[path])[len(index or ()) :]
        if not shape or int(entry[2]) >= math.prod(shape):
            raise InputError(f"{name} does not exist: {base} has {math.prod(shape)} value(s), counted from 0.")
        return f"{base}[{entry[2]}]", path, (*(index or ()), *map(int, np.unravel_index(int(entry[2]), shape)))

    def _sort_of(self, name: str) -> Any:
        """Doors are named after where they lead, and other numbers after what they are."""
        role = self.known[name].role
        return role if role == "door" else (role, name.rpartition(".")[2])

    def matches(self, name: str) -> list[str]:
        """The names that a pattern stands for, which may be none. Any other name stands for itself."""
        if not is_pattern(name) or name in self.known:
            return [name]
        entry = re.fullmatch(r"(.+)(\[\d+\])", name)
        found = matching(entry[1] if entry else name, self.known)
        if len(sorts := {self._sort_of(each): each for each in found}) > 1:
            examples = listed(sorts.values(), 3)
            raise InputError(f"{name!r} matches different kinds of number, such as {examples}. Narrow it.")
        return [each + (entry[2] if entry else "") for each in found]

    def places(self, name: str) -> list[tuple[str, str, Index]]:
        if not (found := self.matches(name)):
            raise InputError(f"The pattern {name!r} matches no parameter. {suggestion(name, self.known)}")
        return list(map(self.locate, found))


def named_values(scenario: Any) -> dict[str, Any]:
    """Every number or list in a problem, or in its gradient, by dotted name."""
    names = _Names(scenario)
    return {name: _part(names.arrays[path], index) for name, path, index in map(names.locate, names.known)}


def law_values(scenario: Any) -> dict[str, Any]:
    """The parameters that belong to people, doors and stairs in general, rather than to one place."""
    return {path: value for path, value in numbers_in(scenario).items() if path.split(".")[0] in LAW_TABLES}


def entries(values: Mapping[str, Any]) -> dict[str, float]:
    """Each single number among named `values`. Those of a list are called `name[0]`, `name[1]` and so on."""
    return {
        f"{name}[{k}]" if np.ndim(value) else name: entry
        for name, value in values.items()
        for k, entry in enumerate(np.ravel(np.asarray(value)).tolist())
    }


def entry_parameters(scenario: Any) -> dict[str, Parameter]:
    """What each of the `entries` of a problem is."""
    known = scenario.parameters()
    return {entry: known[name] for name, value in named_values(scenario).items() for entry in entries({name: value})}


def members(scenario: Any, name: str) -> list[str]:
    """The parameters that a name or a pattern stands for, as they are properly spelt."""
    return [proper for proper, _, _ in _Names(scenario.including([name])).places(name)]


def has_parameter(scenario: Any, name: str) -> bool:
    """Whether a name or a pattern, in any letter case, stands for any of the scenario's numbers or lists."""
    names = _Names(scenario)
    return not set(map(str.casefold, names.known)).isdisjoint(map(str.casefold, names.matches(name)))


def require_apart(scenario: Any, names: Iterable[str]) -> None:
    """Refuse names that are to move separately, if two of them stand for the same parameter."""
    owners: dict[str, str] = {}
    for name in names:
        for member in members(scenario, name):
            if owners.setdefault(member, name) != name:
                raise InputError(f"{owners[member]} and {name} both stand for {member}. Leave it to one of them.")


def spelt_properly(scenario: Any, name: str) -> str:
    """A parameter's name in the letter case of the problem. Keys in files are read in lower case."""
    found = members(scenario, name)
    return name if is_pattern(name) else found[0]


def _values(scenario: Any, name: str) -> list[Any]:
    names = _Names(scenario.including([name]))
    return [_part(names.arrays[path], index) for _, path, index in names.places(name)]


def get_parameter(scenario: Any, name: str) -> Array:
    """The value called `name`. For a pattern it is the mean of all that match."""
    first, *others = _values(scenario, name)
    return first + sum(other - first for other in others) / (1 + len(others)) if others else first


def get_derivative(gradient: Any, name: str) -> Array:
    """The entry of a `gradient` for `name`. For a pattern it is the sum, as all that match move together."""
    first, *others = _values(gradient, name)
    return first + sum(others)


def _replaced(array: Any, parts: list[tuple[Any, Any]]) -> Any:
    traced = is_traced((array, parts))
    xp, dtype = jnp if traced else np, array.dtype
    array = xp.array(array)
    for index, value in parts:
        if index is None:
            array = xp.array(value, dtype)
        elif isinstance(array, np.ndarray):
            array[index] = value
        else:
            array = array.at[index].set(jnp.asarray(value, dtype))
    return on_device(array) if isinstance(array, np.ndarray) else array


def with_parameters(scenario: AnyProblem, parameters: Mapping[str, Any]) -> AnyProblem:
    """A copy of a problem with some numbers replaced.

    Args:
        scenario: Any problem.
        parameters: The new values by dotted name or pattern. They may be traced; `simulate` checks them.
    """
    problem: Any = scenario
    problem = problem.including(parameters).as_arrays()
    names, changes = _Names(problem), defaultdict(list)
    for pattern, value in parameters.items():
        given = (jnp if is_traced(value) else np).asarray(value)
        for name, path, index in names.places(pattern):
            if given.shape != (shape := names.arrays[path].shape[len(index or ()) :]):
                raise InputError(f"{name} holds {math.prod(shape)} value(s), not {given.size}. Name one as {name}[0].")
            changes[path].append((index, given))
    return with_numbers(
        problem, {path: _replaced(names.arrays[path], parts) for path, parts in changes.items()}
    ).as_arrays()


def with_own(scenario: AnyProblem, values: Mapping[str, Any]) -> AnyProblem:
    """The scenario with those of the named `values` that it has."""
    return with_parameters(scenario, {name: value for name, value in values.items() if has_parameter(scenario, name)})


def with_fitted(scenario: AnyProblem, values: Mapping[str, Any]) -> AnyProblem:
    """As `with_own` for a saved fit's values, checked, and with a warning of those that it lacks."""
    if others := [name for name in values if not has_parameter(scenario, name)]:
        kind = type(scenario).__name__.lower()
        warn(f"The fit's {listed(others)} is not used, as this {kind} has nothing of that name.")
    fitted: Any = with_own(scenario, values)
    fitted.validate()
    return fitted
