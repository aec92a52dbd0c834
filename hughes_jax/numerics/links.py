"""Maps between arrays, in both directions by gathers alone. A scatter would be many times as slow in a loop."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hughes_jax.numerics.autodiff import computed_once, with_transpose

FAN = 8
"""The most values that one gather sums."""


def _gathered(values: Float[Array | np.ndarray, " n"], index: Int[Array | np.ndarray, "..."]) -> Float[Array, "..."]:
    values = computed_once(values) if index.size > 1.5 * values.size else jnp.asarray(values)
    is_fixed = isinstance(index, np.ndarray)
    within = (np if is_fixed else jnp).maximum(index, 0).astype(np.int32)
    picked = values.at[within].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return picked if is_fixed and np.all(index >= 0) else jnp.where(index >= 0, picked, 0)


def _taken(values: Array, index: Any, *_: Any) -> Array:
    return _gathered(values, index)


def _summed(entries: Array, _: Any, *tables: Any) -> Array:
    values = entries.ravel()
    for table in tables:
        values = _gathered(values, table).sum(axis=0)
    return values


def _groups(
    index: Int[np.ndarray, " n"], size: int
) -> tuple[Int[np.ndarray, "fan groups"], Int[np.ndarray, " groups"]]:
    """The entries with the same index, in columns of at most `FAN`; and the index of each column."""
    members = np.flatnonzero(index >= 0)
    members = members[np.argsort(index[members], kind="stable")]
    counts = np.bincount(index[members], minlength=size)
    rank, groups = np.arange(members.size) - np.repeat(np.cumsum(counts) - counts, counts), -(-counts // FAN)
    table = np.full((FAN, groups.sum()), -1)
    table[rank % FAN, (np.cumsum(groups) - groups)[index[members]] + rank // FAN] = members
    return table, np.repeat(np.arange(size), groups)


def _tables(index: Int[np.ndarray, " n"], size: int) -> list[Int[np.ndarray, "fan sums"]]:
    """Gathers, each followed by a sum, that add up the values with the same index."""
    groups, owners = _groups(index, size)
    if np.any(np.diff(owners) == 0):
        return [groups, *_tables(owners, size)]
    table = np.full((FAN, size), -1)
    table[:, owners] = groups
    return [table[: np.sum(table >= 0, axis=0).max(initial=1)]]


class Link:
    """Each entry of `index` points to one of `size` values, or with -1 to none.

    `take` fetches what each entry points to, and `sum` adds up the entries that point to each value.
    """

    def __init__(self, index: Int[np.ndarray, "..."], size: int) -> None:
        tables = _tables(index.ravel(), size)

        def take(values: Array) -> Array:
            return _gathered(values, index) if size else jnp.zeros(index.shape, values.dtype)

        def total(entries: Array) -> Array:
            return _summed(entries, index, *tables) if index.size else jnp.zeros(size, entries.dtype)

        self.index, self._take, self._total = index, take, total

    def take(self, values: Float[Array, " size"]) -> Float[Array, "..."]:
        return with_transpose(self._take, self._total)(values)

    def sum(self, entries: Float[Array, "..."]) -> Float[Array, " size"]:
        return with_transpose(self._total, self._take)(entries)


class TracedLink(eqx.Module):
    """A `Link` whose `index` is known only as the program runs. Gathering by each of `tables` in turn sums by it."""

    index: Int[Array | np.ndarray, " entries"]
    tables: tuple[Int[Array | np.ndarray, "..."], ...]

    @classmethod
    def of(cls, index: Int[np.ndarray, " entries"], size: int) -> "TracedLink":
        """Made on the host."""
        return cls(index.astype(np.int32), tuple(table.astype(np.int32) for table in _tables(index, size)))

    def in_two_tables(self) -> "TracedLink":
        """The same, on the host, in a form that can be padded: groups of entries, and then each value's groups."""
        index, size = np.asarray(self.index), self.tables[-1].shape[1]
        groups, owners = _groups(index, size)
        rank = np.arange(owners.size) - np.searchsorted(owners, owners)
        totals = np.full((rank.max(initial=0) + 1, size), -1)
        totals[rank, owners] = np.arange(owners.size)
        groups = groups if owners.size else np.full((FAN, 1), -1)
        return TracedLink(index, (groups.astype(np.int32), totals.astype(np.int32)))

    def take(self, values: Float[Array | np.ndarray, " size"]) -> Float[Array, " entries"]:
        return with_transpose(_taken, _summed)(jnp.asarray(values), self.index, *self.tables)

    def sum(self, entries: Float[Array, " entries"]) -> Float[Array, " size"]:
        return with_transpose(_summed, _taken)(entries, self.index, *self.tables)
