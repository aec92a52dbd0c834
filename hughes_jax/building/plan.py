"""A building's connections, with the routes that they allow and the names that look misspelt."""

import collections
import dataclasses
import difflib
import re

from hughes_jax.building.network import Routes, routes_of
from hughes_jax.building.ways import Connections, Way as Way


@dataclasses.dataclass(frozen=True)
class Plan(Connections):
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
