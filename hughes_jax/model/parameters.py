"""A scenario's numbers by dotted name, such as `speed.free_speed`, `corridor.left` or `crowd.density[1]`."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from hughes_jax.errors import InputError
from hughes_jax.model.scenario import Scenario

LAW_TABLES = ("speed", "cost", "doors")
DOOR_WIDTHS = ("corridor.left", "corridor.right")


def _name(path: tuple[Any, ...]) -> str:
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    return re.sub(r"^(corridor\.(left|right))\.width$", r"\1", name)


def named_values(scenario: Scenario) -> dict[str, Any]:
    """Every array in `scenario`, or in its gradient, by dotted name."""
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(scenario)}


def law_values(scenario: Scenario) -> dict[str, Any]:
    """The parameters that belong to people and doors in general, rather than to one corridor."""
    return {name: value for name, value in named_values(scenario).items() if name.split(".")[0] in LAW_TABLES}


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known` and lists them all."""
    known = list(known)
    nearest = difflib.get_close_matches(name, known, n=1)
    return (f"Did you mean {nearest[0]!r}? " if nearest else "") + f"Choose from: {', '.join(known)}."


def _locate(name: str, values: Mapping[str, Array]) -> tuple[str, int | None]:
    entry = re.fullmatch(r"(.+)\[(\d+)\]", name)
    base, index = (entry[1], int(entry[2])) if entry else (name, None)
    if base not in values:
        raise InputError(f"There is no parameter {name!r} here. {suggestion(base, values)}")
    if index is not None and (jnp.ndim(values[base]) == 0 or index >= jnp.size(values[base])):
        raise InputError(f"{name} does not exist: {base} has {jnp.size(values[base])} value(s), counted from 0.")
    return base, index


def get_parameter(scenario: Scenario, name: str) -> Array:
    """The value called `name`."""
    values = named_values(scenario)
    base, index = _locate(name, values)
    return values[base] if index is None else values[base][index]


def with_parameters(scenario: Scenario, parameters: Mapping[str, Any]) -> Scenario:
    """A copy of `scenario` with the named values replaced. They may be traced; `simulate` checks them."""
    scenario = scenario.as_arrays()
    values = named_values(scenario)
    for name, value in parameters.items():
        base, index = _locate(name, values)
        value = jnp.asarray(value, values[base].dtype)
        if index is not None:
            value = values[base].at[index].set(value)
        if value.shape != values[base].shape:
            raise InputError(f"{name} holds {values[base].size} value(s), not {value.size}. Name one as {base}[0].")
        values[base] = value
    return jax.tree.map_with_path(lambda path, _: values[_name(path)], scenario)
