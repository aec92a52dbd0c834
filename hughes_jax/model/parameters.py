"""A problem's numbers by dotted name, such as `speed.free_speed`, `crowd.density[1]` or `passages.hall.to_door`."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hughes_jax.errors import InputError, suggestion
from hughes_jax.model.checked import is_traced, on_device
from hughes_jax.model.problem import Problem

LAW_TABLES = ("speed", "cost", "doors", "routing", "stairs")
DOOR_WIDTHS = ("corridor.left", "corridor.right")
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


def spelt_properly(scenario: Problem, name: str) -> str:
    """A parameter's name in the letter case of the problem. Keys in files are read in lower case."""
    scenario = scenario.including([name])
    return _locate(name, scenario.slots(_arrays(scenario)), _arrays(scenario))[0]


def get_parameter(scenario: Problem, name: str) -> Array:
    """The value called `name`."""
    scenario = scenario.including([name])
    arrays = _arrays(scenario)
    _, path, index = _locate(name, scenario.slots(arrays), arrays)
    return _part(arrays[path], index)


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
    for name, value in parameters.items():
        _, path, index = _locate(name, slots, arrays)
        shape, given = arrays[path].shape[len(index or ()) :], (jnp if is_traced(value) else np).asarray(value)
        if given.shape != shape:
            raise InputError(
                f"{name} holds {np.prod(shape, dtype=int)} value(s), not {given.size}. Name one as {name}[0]."
            )
        changes[path].append((index, given))
    arrays |= {path: _replaced(arrays[path], parts) for path, parts in changes.items()}
    return jax.tree.map_with_path(lambda keys, _: arrays[_path(keys)], scenario)
