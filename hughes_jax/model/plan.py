"""A building's connections, which are fixed in a compiled program, and the ways out that they allow.

Passages and the parts of rooms are all ways. Walking way w towards its tail is arc 2w, and towards its head arc 2w + 1.
An arc also names the end that it arrives at, so arc a is entered through end a ^ 1.
"""

import collections
import dataclasses
import difflib
import functools
import re


@dataclasses.dataclass(frozen=True)
class Way:
    """A passage, or the part of a room that lies before one of its doors."""

    place: int
    """Its index among the plan's places."""
    ends: tuple[str, str]
    doors: tuple[int, int]
    """The index of the door at each end, or -1."""
    shut: tuple[bool, bool]
    sealed: bool
    """Whether nobody may enter."""
    is_stairs: bool
    length: float
    """As it was built, in metres of level walking. It decides the number of cells, and no result."""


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

    def dotted(self, place: int) -> str:
        """A place's name with its table."""
        return f"{'passages' if place < len(self.passages) else 'rooms'}.{self.places[place]}"

    def junction(self, arc: int) -> str:
        """Where an arc arrives."""
        return self.ways[arc // 2].ends[arc % 2]

    def is_open(self, end: int) -> bool:
        return not self.ways[end // 2].shut[end % 2]

    @property
    def routes(self) -> "Routes":
        return _routes(self)

    def misspellings(self) -> list[str]:
        """A sentence for each dead end whose name is nearly that of another junction."""
        mentions = collections.Counter(name for way in self.ways for name in way.ends if name)
        mentions.update([*self.exits, *self.rooms, *(at for _, at in self.inflows)])
        notes = []
        for name in (name for name, count in mentions.items() if count == 1 and name not in self.exits):
            # Names that differ only in a number are different floors, and so are those of one passage's two ends.
            apart = {end for way in self.ways if name in way.ends for end in way.ends}
            others = {
                other.casefold(): other
                for other in mentions
                if other not in apart and re.sub(r"\d+", "0", other) != re.sub(r"\d+", "0", name)
            }
            for near in difflib.get_close_matches(name.casefold(), others, n=1, cutoff=0.8):
                notes.append(
                    f"The junction {name!r} is a dead end: nothing else leads there. Did you mean {others[near]!r}?"
                )
        return notes


@dataclasses.dataclass(frozen=True)
class Routes:
    """Which arcs lead to safety without turning back at a junction."""

    hops: tuple[int, ...]
    """For each arc, the fewest ways between it and an exit; -1 if it leads to none."""
    onward: tuple[tuple[int, ...], ...]
    """The arcs that can be taken next, after each arc and then after each inflow."""
    at_fork: tuple[bool, ...]
    """Whether people can choose at each end, between entering by it and another way."""

    @functools.cached_property
    def has_choice(self) -> bool:
        both_ways = any(back >= 0 and forth >= 0 for back, forth in zip(self.hops[::2], self.hops[1::2], strict=True))
        return both_ways or any(self.at_fork)

    def way_has_exit(self, way: int) -> bool:
        return max(self.hops[2 * way : 2 * way + 2]) >= 0


@functools.lru_cache(64)
def _routes(plan: Plan) -> Routes:
    arcs, arriving = range(2 * len(plan.ways)), collections.defaultdict(list)
    for arc in filter(plan.is_open, arcs):
        arriving[plan.junction(arc) or f"\0{arc}"].append(arc)
    hops = {arc: 0 for name in plan.exits for arc in arriving.pop(name, ())}
    queue = collections.deque(hops)
    while queue:
        arc = queue.popleft()
        if plan.is_open(arc ^ 1) and not plan.ways[arc // 2].sealed:
            for before in arriving.get(plan.junction(arc ^ 1), ()):
                if before != arc ^ 1 and before not in hops:
                    hops[before] = hops[arc] + 1
                    queue.append(before)

    def onward(junction: str, but: int) -> tuple[int, ...]:
        ends = (end for end in arriving.get(junction, ()) if end != but and not plan.ways[end // 2].sealed)
        return tuple(end ^ 1 for end in ends if end ^ 1 in hops)

    rows = [onward(plan.junction(arc), arc) if arc in hops else () for arc in arcs]
    rows += [onward(at, -1) for _, at in plan.inflows]
    chosen = {arc for row in rows if len(row) > 1 for arc in row}
    return Routes(tuple(hops.get(arc, -1) for arc in arcs), tuple(rows), tuple(end ^ 1 in chosen for end in arcs))
