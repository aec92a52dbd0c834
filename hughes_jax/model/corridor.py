"""The corridor and its two ends."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from hughes_jax.errors import InputError
from hughes_jax.model.checked import Checked, Rules, Scalar, as_float, increasing, non_negative, positive


class Open(eqx.Module):
    """An exit that lets through whatever reaches it."""


class Wall(eqx.Module):
    """A closed end."""


class Entrance(eqx.Module):
    """An end through which people arrive and nobody leaves."""


class Door(eqx.Module):
    """An exit `width` metres wide. Its capacity follows from `Doors`."""

    width: Scalar = eqx.field(converter=as_float)


End = Open | Wall | Entrance | Door
NAMED_ENDS: dict[str, type[Open | Wall | Entrance]] = {"open": Open, "wall": Wall, "entrance": Entrance}


def _as_end(value: Any) -> End:
    if isinstance(value, End):
        return value
    if not isinstance(value, str):
        return Door(value)
    if value.lower() not in NAMED_ENDS:
        raise InputError(f'An end of the corridor is "open", "wall", "entrance" or a door\'s width, not {value!r}.')
    return NAMED_ENDS[value.lower()]()


class Corridor(Checked):
    """A straight corridor from `extent[0]` (left) to `extent[1]` (right), in metres.

    Each end is "open", "wall", "entrance" or a door's width in metres.
    """

    extent: Float[Array, "2"] = eqx.field(converter=as_float)
    width: Scalar = eqx.field(converter=as_float, default=1.0)
    left: End = eqx.field(converter=_as_end, default="open")
    right: End = eqx.field(converter=_as_end, default="open")

    @property
    def length(self) -> Scalar:
        """Length in metres."""
        return self.extent[1] - self.extent[0]

    @property
    def ends(self) -> tuple[End, End]:
        """The left end and the right end."""
        return self.left, self.right

    @property
    def exits(self) -> tuple[int, ...]:
        """The sides by which people can leave: 0 is left, 1 is right."""
        return tuple(side for side, end in enumerate(self.ends) if isinstance(end, Open | Door))

    @property
    def has_door(self) -> bool:
        """Whether either exit limits the flow."""
        return any(isinstance(end, Door) for end in self.ends)

    def rules(self) -> Rules:
        yield self.extent.shape == (2,), "corridor.extent must be two numbers: the left end and the right end."
        yield increasing(self.extent, "corridor.extent")
        yield positive(self.width, "corridor.width")
        yield bool(self.exits), 'The corridor has no exit. Make corridor.left or corridor.right "open" or a door.'
        for name, end in zip(("left", "right"), self.ends, strict=True):
            if isinstance(end, Door):
                yield positive(end.width, f"The door width corridor.{name}")


class Doors(Checked):
    """A door passes at most `specific_flow` people per second and metre, over its width less a layer on each side."""

    specific_flow: Scalar = eqx.field(converter=as_float, default=1.3)
    boundary_layer: Scalar = eqx.field(converter=as_float, default=0.0)

    def capacity(self, end: End) -> Scalar:
        """The most people per second that `end` lets out: infinite if it is open, 0 if it is no exit."""
        if isinstance(end, Door):
            return self.specific_flow * (end.width - 2 * self.boundary_layer)
        return jnp.full_like(self.specific_flow, jnp.inf if isinstance(end, Open) else 0.0)

    def rules(self) -> Rules:
        yield positive(self.specific_flow, "doors.specific_flow")
        yield non_negative(self.boundary_layer, "doors.boundary_layer")
