"""One statement of each validity rule, used both to raise errors and to set a status under `jit`."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.errors import InputError

Value = TypeVar("Value")
Scalar = Float[Array, ""]
Rules = Iterator[tuple[Any, str]]


def as_float(value: Any) -> Any:
    """Make a floating array, so that `grad` sees the value. An array keeps its precision."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.floating):
        return value
    try:
        if isinstance(value, str | bool | None):
            raise TypeError
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            array = jnp.asarray(value)
            return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected a number or a list of numbers, not {value!r}.") from error
    return on_device(array if array.dtype.kind == "f" else array.astype(float))


def on_device(array: np.ndarray) -> Array:
    """A JAX array, without the small compilation that `jnp.asarray` costs for each new shape."""
    return jax.device_put(array.astype(jax.dtypes.canonicalize_dtype(array.dtype)))


def positive(value: Any, name: str) -> tuple[Any, str]:
    """The rule that `value` is finite and above zero."""
    return (value > 0) & (value < np.inf), f"{name} must be a finite number above 0{_shown(value)}."


def non_negative(value: Any, name: str) -> tuple[Any, str]:
    """The rule that `value` is finite and at least zero."""
    return (value >= 0) & (value < np.inf), f"{name} must be finite and not negative{_shown(value)}."


def increasing(values: Any, name: str, strictly: bool = True) -> tuple[Any, str]:
    """The rule that `values` are finite and in order."""
    # Compiled, the difference of two equal products may be fused with one of them, and then is not 0.
    earlier, later = values[:-1], values[1:]
    ordered = (later > earlier) if strictly else (later >= earlier)
    return ordered & (later - earlier < np.inf), f"{name} must be finite and in increasing order{_shown(values)}."


def _shown(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return ""
    return ", not " + np.array2string(value, threshold=8, separator=", ", formatter={"float_kind": "{:g}".format})


def is_traced(tree: Any) -> bool:
    """Whether `tree` is being traced by `jit`, `grad` or `vmap`, so that its values are unknown."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))  # pyright: ignore


class Checked(eqx.Module):
    """A module that states the rules its values must obey."""

    def rules(self) -> Rules:
        """Pairs of a condition and what to say when it fails. Only operators, so NumPy and JAX can both run them."""
        yield from ()

    def validate(self) -> None:
        """Raise `InputError` for the first broken rule. Traced values are left to `is_valid`."""
        if is_traced(self):
            return
        with np.errstate(invalid="ignore"):
            for holds, message in to_host(self).rules():
                if not np.all(holds):
                    raise InputError(message)

    def is_valid(self) -> Bool[Array, ""]:
        """Whether every rule holds. Works on traced values."""
        return jnp.all(jnp.array([True] + [jnp.all(holds) for holds, _ in self.rules()]))

    def __check_init__(self) -> None:
        self.validate()


def to_host(tree: Any) -> Any:
    """The same in NumPy arrays, with which nothing compiles."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if eqx.is_array(leaf) or isinstance(leaf, float) else leaf, tree)


class Filtered(eqx.Module):
    """Any pytree as one of arrays alone, so that a law with a function or an `int` passes through JAX's transforms."""

    arrays: list[Any]
    rest: Any = eqx.field(static=True)

    @classmethod
    def of(cls, tree: Any) -> "Filtered":
        leaves, structure = jax.tree.flatten(tree)
        fixed = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        return cls([leaf if eqx.is_array(leaf) else None for leaf in leaves], (structure, fixed))

    @property
    def value(self) -> Any:
        structure, fixed = self.rest
        return structure.unflatten(a if leaf is None else leaf for a, leaf in zip(self.arrays, fixed, strict=True))


class Fixed(eqx.Module, Generic[Value]):
    """A part that is fixed in a program. Unlike a static field, `tree_at` can replace it."""

    value: Value = eqx.field(static=True)


def held_fixed(tree: Any) -> Any:
    """As `stop_gradient`, for any pytree."""
    return jax.lax.stop_gradient(Filtered.of(tree)).value
