"""A problem's numbers by dotted name, such as `speed.free_speed`, `crowd.density[1]` or `passages.hall.to_door`.

A name with a `*`, such as `passages.stair-*.width`, stands for all that match.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hughes_jax.errors import InputError, listed, suggestion
from hughes_jax.model.checked import is_traced, on_device
from hughes_jax.model.patterns import matching
from hughes_jax.model.problem import DOOR_WIDTHS as DOOR_WIDTHS
from hughes_jax.model.problem import Problem

LAW_TABLES = ("speed", "cost", "doors", "routing", "stairs")
BOUNDARY_LAYERS = ("doors.boundary_layer", "stairs.boundary_layer")
AnyProblem = TypeVar("AnyProblem", bound=Problem)


def _path(keys: tuple[Any, ...]) -> str:
    return jax.tree_util.keystr(keys, simple=True, separator=".")


def _arrays(problem: Problem) -> dict[str, Any]:
    return {_path(keys): leaf for keys, leaf in jax.tree.leaves_with_path(problem)}


def _part(array: Any, index: tuple[int, ...] | None) -> Any:
    # On the host, picking from an array compiles nothing.
    return array if index is None else (array if is_traced(array) else np.asarray(array))[index]


def named_values(scenario: Problem) -> dict[str, Any]:
    """Every number or list in `scenario`, or in its gradient, by dotted name."""
    arrays = _arrays(scenario)
    return {name: _part(arrays[path], index) for name, (path, index) in scenario.slots(arrays).items()}


def law_values(scenario: Problem) -> dict[str, Any]:
    """The parameters that belong to people, doors and stairs in general, rather than to one place."""
    return {name: value for name, value in _arrays(scenario).items() if name.split(".")[0] in LAW_TABLES}


def entries(values: Mapping[str, Any]) -> dict[str, float]:
    """Each single number among named `values`. Those of a list are called `name[0]`, `name[1]` and so on."""
    return {
        f"{name}[{k}]" if np.ndim(value) else name: entry
        for name, value in values.items()
        for k, entry in enumerate(np.ravel(np.asarray(value)).tolist())
    }


def _locate(name: str, slots: Mapping[str, Any], arrays: Mapping[str, Any]) -> tuple[str, str, tuple[int, ...] | None]:
    """The name as it is properly spelt, the array that holds the value, and its index there."""
    entry = None if name in slots else re.fullmatch(r"(.+)\[(\d+)\]", name)
    base = entry[1] if entry else name
    if base not in slots:
        base = next((known for known in slots if known.casefold() == base.casefold()), base)
    if base not in slots:
        raise InputError(f"There is no parameter {name!r} here. {suggestion(base, slots)}")
    path, index = slots[base]
    if entry is None:
        return base, path, index
    shape = np.shape(arrays[path])[len(index or ()) :]
    if not shape or int(entry[2]) >= shape[0]:
        raise InputError(f"{name} does not exist: {base} has {shape[0] if shape else 1} value(s), counted from 0.")
    return f"{base}[{entry[2]}]", path, (*(index or ()), int(entry[2]))


def _matches(problem: Problem, name: str, slots: Mapping[str, Any]) -> list[str]:
    """The names that a pattern stands for, which may be none. Any other name stands for itself."""
    if "*" not in name or name in slots:
        return [name]
    entry = re.fullmatch(r"(.+)(\[\d+\])", name)
    found = matching(entry[1] if entry else name, slots)
    if len(roles := {problem.role_of(each): each for each in found}) > 1:
        raise InputError(f"{name!r} matches different kinds of number, such as {listed(roles.values(), 3)}. Narrow it.")
    return [each + (entry[2] if entry else "") for each in found]


def _members(problem: Problem, name: str, slots: Mapping[str, Any]) -> list[str]:
    if not (found := _matches(problem, name, slots)):
        raise InputError(f"The pattern {name!r} matches no parameter. {suggestion(name, slots)}")
    return found


def members(scenario: Problem, name: str) -> list[str]:
    """The parameters that a name or a pattern stands for, as they are properly spelt."""
    scenario = scenario.including([name])
    slots = scenario.slots(arrays := _arrays(scenario))
    return [_locate(each, slots, arrays)[0] for each in _members(scenario, name, slots)]


def has_parameter(scenario: Problem, name: str) -> bool:
    """Whether a name or a pattern, in any letter case, stands for any of the scenario's numbers or lists."""
    slots = scenario.slots(_arrays(scenario))
    known = {each.casefold() for each in slots}
    return any(each.casefold() in known for each in _matches(scenario, name, slots))


def require_apart(scenario: Problem, names: Iterable[str]) -> None:
    """Refuse names that are to move separately, if two of them stand for the same parameter."""
    owners: dict[str, str] = {}
    for name in names:
        for member in members(scenario, name):
            if owners.setdefault(member, name) != name:
                raise InputError(f"{owners[member]} and {name} both stand for {member}. Leave it to one of them.")


def spelt_properly(scenario: Problem, name: str) -> str:
    """A parameter's name in the letter case of the problem. Keys in files are read in lower case."""
    found = members(scenario, name)
    return name if "*" in name else found[0]


def _values(scenario: Problem, name: str) -> list[Any]:
    scenario = scenario.including([name])
    slots = scenario.slots(arrays := _arrays(scenario))
    places = (_locate(each, slots, arrays) for each in _members(scenario, name, slots))
    return [_part(arrays[path], index) for _, path, index in places]


def get_parameter(scenario: Problem, name: str) -> Array:
    """The value called `name`. For a pattern it is the mean of all that match."""
    first, *others = _values(scenario, name)
    return first + sum(other - first for other in others) / (1 + len(others)) if others else first


def get_derivative(gradient: Problem, name: str) -> Array:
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
    """A copy of `scenario` with the named values replaced. They may be traced; `simulate` checks them."""
    scenario = scenario.including(parameters).as_arrays()
    arrays, changes = _arrays(scenario), defaultdict(list)
    slots = scenario.slots(arrays)
    spelt_out = [(each, value) for name, value in parameters.items() for each in _members(scenario, name, slots)]
    for name, value in spelt_out:
        _, path, index = _locate(name, slots, arrays)
        shape, given = arrays[path].shape[len(index or ()) :], (jnp if is_traced(value) else np).asarray(value)
        if given.shape != shape:
            raise InputError(
                f"{name} holds {np.prod(shape, dtype=int)} value(s), not {given.size}. Name one as {name}[0]."
            )
        changes[path].append((index, given))
    arrays |= {path: _replaced(arrays[path], parts) for path, parts in changes.items()}
    return jax.tree.map_with_path(lambda keys, _: arrays[_path(keys)], scenario)
