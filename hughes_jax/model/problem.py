"""What a corridor and a building have in common, so that the same verbs serve both."""

import abc
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.errors import InputError
from hughes_jax.model.checked import Checked, Rules, is_traced, on_device
from hughes_jax.model.corridor import Doors
from hughes_jax.model.cost import CostLaw
from hughes_jax.model.routing import Routing
from hughes_jax.model.speed import SpeedLaw

if TYPE_CHECKING:  # pyright would take them for the first arguments of every subclass
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar

TIMES = ("evacuation_time", "mean_egress_time", "mean_transit_time")
DOOR_WIDTHS = ("corridor.left", "corridor.right")
Slot = tuple[str, Any]
"""Where a named value lies: the path of an array, and an index into it or None for all of it."""

Same = TypeVar("Same", bound="Problem")  # for typing.Self, which the tests' type checker refuses


class Problem(Checked):
    """A place, the people in it, and the laws by which they walk and choose their way."""

    speed: AbstractVar[SpeedLaw]
    cost: AbstractVar[CostLaw]
    doors: AbstractVar[Doors]
    routing: AbstractVar[Routing | None]

    @property
    @abc.abstractmethod
    def people(self) -> Any:
        """How many people take part, arrivals included."""

    @property
    @abc.abstractmethod
    def exit_names(self) -> tuple[str, ...]:
        """A name for each row of a solution's counts."""

    @property
    @abc.abstractmethod
    def open_exits(self) -> tuple[int, ...]:
        """The rows by which people can leave."""

    @property
    @abc.abstractmethod
    def has_choice(self) -> bool:
        """Whether anyone can choose between two ways."""

    @property
    @abc.abstractmethod
    def has_door(self) -> bool:
        """Whether a door limits any flow."""

    @property
    @abc.abstractmethod
    def inflows(self) -> tuple[Any, ...]:
        """Each stream of `Arrivals`."""

    @abc.abstractmethod
    def slots(self, paths: Iterable[str]) -> dict[str, Slot]:
        """The dotted names, given the paths of all arrays."""

    @abc.abstractmethod
    def out_figure(self, exit_name: str) -> str:
        """What the people who leave by an exit are called among the figures."""

    def role_of(self, name: str) -> str:
        """What a parameter is. A pattern may only match those of one role."""
        return "door" if name in DOOR_WIDTHS else name

    @property
    def figure_names(self) -> tuple[str, ...]:
        """The headline figures of a solution. Only with arrivals is there a transit time of its own."""
        return (*TIMES[:2], *map(self.out_figure, self.exit_names), *(TIMES[2:] if self.inflows else ()))

    @property
    def dtype(self) -> Any:
        """The precision of its numbers, once `as_arrays` has made them alike."""
        return self.doors.specific_flow.dtype

    def on_host(self: Same) -> Same:
        """The same in NumPy arrays, with which nothing compiles. Not for use under `jit`."""
        return jax.tree.map(np.asarray, self)

    def head_count(self) -> float:
        """`people` as a plain number. It compiles nothing, and is not for use under `jit`."""
        return float(self.on_host().people)

    def cost_per_metre(self, density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The cost law at `density`, in people per m²."""
        return self.cost(density, self.speed)

    def with_parts(self: Same, **parts: Any) -> Same:
        """The same with other laws, such as `speed`. It is not checked."""
        return eqx.tree_at(
            lambda s: [getattr(s, name) for name in parts], self, list(parts.values()), is_leaf=lambda x: x is None
        )

    def including(self: Same, names: Iterable[str]) -> Same:
        """The same, with the default of any optional part that `names` mention."""
        if self.routing is not None or not any(name.startswith("routing.") for name in names):
            return self
        return self.with_parts(routing=Routing(np.zeros((), self.dtype)))

    def as_arrays(self: Same) -> Same:
        """The same with every number an array of one floating type, the widest among them."""
        leaves = jax.tree.leaves(self)
        dtype = jnp.result_type(float, *(leaf for leaf in leaves if eqx.is_inexact_array(leaf)))
        if all(isinstance(leaf, jax.Array) and leaf.dtype == dtype and not leaf.weak_type for leaf in leaves):
            return self

        def converted(leaf: Any) -> Any:
            if not eqx.is_array_like(leaf):
                return leaf
            return jnp.asarray(leaf, dtype) if is_traced(leaf) else on_device(np.asarray(leaf, dtype))

        return jax.tree.map(converted, self)

    def _rules_of(self, **kinds: type) -> Rules:
        for name, kind in kinds.items():
            part = getattr(self, name)
            if not isinstance(part, kind):
                raise InputError(f"A scenario's {name} must be a {kind.__name__}, not {part!r}.")
            yield from part.rules()
