"""The parts from which a building is put together. They only describe; `Building` checks them and holds the numbers."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

from hughes_jax.core.crowd import Arrivals, Crowd


@dataclasses.dataclass(frozen=True)
class Passage:
    """A way between two junctions, in metres. A stair's top is `from_`, and its length is along the slope.

    `from_door` and `to_door` are the widths of doors at its ends. `people` are spread evenly, or stand as a `crowd`.
    `delay` is seconds or a `Distribution`. `shut` keeps everyone from entering, or with "from" or "to" closes that end.
    `from_flow` and `to_flow` are the people a second that those doors pass, if their widths are not to decide it.
    """

    name: str
    from_: str
    to: str
    length: Any
    width: Any
    kind: Literal["level", "stairs"] = "level"
    from_door: Any = None
    to_door: Any = None
    people: Any = None
    crowd: Crowd | None = None
    delay: Any = None
    shut: bool | Literal["from", "to"] = False
    from_flow: Any = None
    to_flow: Any = None


@dataclasses.dataclass(frozen=True)
class RoomDoor:
    """A door from a room to a junction, an exit or another room. By default it is named after where it leads.

    `flow` is the people a second that it passes, as for a turnstile. By default its width decides that.
    """

    to: str
    width: Any
    name: str | None = None
    shut: bool = False
    flow: Any = None


@dataclasses.dataclass(frozen=True)
class Room:
    """`size` is its depth, which people walk to the doors, and its width, in metres. Its name is a junction too."""

    name: str
    size: Any
    people: Any = 0.0
    doors: Sequence[RoomDoor] = ()
    delay: Any = None


@dataclasses.dataclass(frozen=True)
class Inflow:
    """People who arrive at a junction or in a room. By default they are named after it."""

    at: str
    arrivals: Arrivals
    name: str | None = None
