"""A building's connections as they were given. They are fixed in a compiled program.

The `repr` of a plan is part of the fingerprint of users' stored sweeps, so its fields must stay as they are.
"""

import collections
import dataclasses
import difflib
import re

import numpy as np

from hughes_jax.building.network import Routes, routes_of


@dataclasses.dataclass(frozen=True)
class Way:
    """A passage, or a room with one of its doors. Way w has the ends 2w and 2w + 1."""

    place: int
    """Its index among the plan's places."""
    ends: tuple[str, str]
    doors: tuple[int, int]
    """The index of the door at each end, or -1."""
    shut: tuple[bool, bool]
    sealed: bool
    """Whether nobody may enter."""
    is_stairs: bool
    length: float = dataclasses.field(compare=False)
    """As it was built, in metres of level walking. It decides the cells only under `jit`.

    It is not compared, so that buildings which differ only in their numbers stack for `vmap`.
    """


@dataclasses.dataclass(frozen=True)
class Plan:
    """The places are the passages and then the rooms, each in order of name."""

    exits: tuple[str, ...]
    passages: tuple[str, ...]
    rooms: tuple[str, ...]
    ways: tuple[Way, ...]
    door_names: tuple[str, ...]
    """In full, as they are dotted."""
    crowded: tuple[int, ...]
    """The passages whose people stand as a crowd."""
    delayed: tuple[tuple[int, str], ...]
    """Each place that has a delay, and its law."""
    inflows: tuple[tuple[str, str], ...]
    """The name and the junction of each."""

    @property
    def places(self) -> tuple[str, ...]:
        return self.passages + self.rooms

    @property
    def is_stairs(self) -> np.ndarray:
        """For each place."""
        return np.isin(np.arange(len(self.places)), [way.place for way in self.ways if way.is_stairs])

    def dotted(self, place: int) -> str:
        """A place's name with its table."""
        return f"{'passages' if place < len(self.passages) else 'rooms'}.{self.places[place]}"

    def junction(self, end: int) -> str:
        return self.ways[end // 2].ends[end % 2]

    def is_open(self, end: int) -> bool:
        return not self.ways[end // 2].shut[end % 2]

    @property
    def routes(self) -> Routes:
        return routes_of(self)

    def _mentions(self) -> collections.Counter[str]:
        mentions = collections.Counter(name for way in self.ways for name in way.ends if name)
        mentions.update([*self.exits, *self.rooms, *(at for _, at in self.inflows)])
        return mentions

    def dead_ends(self) -> list[str]:
        """The junctions that only one door or passage leads to."""
        return [name for name, count in self._mentions().items() if count == 1 and name not in self.exits]

    def misspelt(self) -> dict[str, str]:
        """A sentence for each dead end whose name is that of a passage, or nearly that of another junction."""
        mentions, notes = self._mentions(), {}
        passages = {name.casefold(): way for name, way in zip(self.passages, self.ways, strict=False)}
        for name in self.dead_ends():
            # Names that differ only in a number are different floors, and so are those of one passage's two ends.
            apart = {end for way in self.ways if name in way.ends for end in way.ends}
            others = {
                other.casefold(): other
                for other in mentions
                if other not in apart and re.sub(r"\d+", "0", other) != re.sub(r"\d+", "0", name)
            }
            if (way := passages.get(name.casefold())) and name not in way.ends:
                notes[name] = (
                    f"{name!r} is a passage, and doors and passages lead to junctions. Name one of its ends, "
                    f"{way.ends[0]!r} or {way.ends[1]!r}, or cut it in two where they meet it."
                )
            elif near := difflib.get_close_matches(name.casefold(), others, n=1, cutoff=0.8):
                notes[name] = (
                    f"The junction {name!r} is a dead end: nothing else leads there. Did you mean {others[near[0]]!r}?"
                )
        return notes

    def misspellings(self) -> list[str]:
        return list(self.misspelt().values())
