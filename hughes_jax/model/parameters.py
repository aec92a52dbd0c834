"""A scenario's numbers by dotted name, such as `speed.free_speed`, `corridor.left` or `crowd.density[1]`."""

import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hughes_jax.errors import InputError, suggestion
from hughes_jax.model.checked import is_traced, on_device
from hughes_jax.model.scenario import Scenario

LAW_TABLES = ("speed", "cost", "doors", "routing")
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


def entries(values: Mapping[str, Any]) -> dict[str, float]:
    """Each single number among named `values`. Those of a list are called `name[0]`, `name[1]` and so on."""
    return {
        f"{name}[{k}]" if np.ndim(value) else name: entry
        for name, value in values.items()
        for k, entry in enumerate(np.ravel(np.asarray(value)).tolist())
    }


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
    values = named_values(scenario.including([name]))
    base, index = _locate(name, values)
    return values[base] if index is None else values[base][index]


def with_parameters(scenario: Scenario, parameters: Mapping[str, Any]) -> Scenario:
    """A copy of `scenario` with the named values replaced. They may be traced; `simulate` checks them."""
    scenario = scenario.including(parameters).as_arrays()
    values = named_values(scenario)
    for name, value in parameters.items():
        base, index = _locate(name, values)
        dtype = values[base].dtype
        value = jnp.asarray(value, dtype) if is_traced(value) else on_device(np.asarray(value, dtype))
        if index is not None:
            value = values[base].at[index].set(value)
        if value.shape != values[base].shape:
            raise InputError(f"{name} holds {values[base].size} value(s), not {value.size}. Name one as {base}[0].")
        values[base] = value
    return jax.tree.map_with_path(lambda path, _: values[_name(path)], scenario)
