"""Ordinary buildings drawn at random, and changes to them that should not change their evacuation time."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import hughes_jax as hj
from hughes_jax import Passage, Room, RoomDoor as Door

Random = np.random.Generator


@dataclasses.dataclass(frozen=True)
class Parts:
    """What a user would write."""

    exits: list[str]
    passages: list[Passage]
    rooms: list[Room]
    arrivals: list[hj.Inflow]
    shut: list[str]
    preset: str | None

    def built(self) -> hj.Building:
        return hj.Building(self.exits, self.passages, self.rooms, self.arrivals, preset=self.preset, shut=self.shut)


class _Builder:
    """`shape` decides the connections and `size` the numbers, so that one plan can be drawn with many sizes."""

    def __init__(self, shape: Random, size: Random) -> None:
        self.shape, self.size, self.passages, self.rooms = shape, size, [], []
        self.delays = str(shape.choice(["none", "fixed", "bounded", "any"]))

    def _chance(self, share: float) -> bool:
        return self.shape.random() < share

    def _pick(self, names: list[str]) -> str:
        return names[self.shape.integers(len(names))]

    def _delay(self) -> Any:
        seconds = self.size.uniform(5, 90) * (10 if self.size.random() < 0.1 else 1)
        uniform = hj.Distribution("uniform", low=seconds / 3, high=seconds)
        lognormal = hj.Distribution("lognormal", median=min(seconds, 120), sigma=self.size.uniform(0.2, 0.7))
        laws = {
            "none": [0.0],
            "fixed": [0.0, seconds],
            "bounded": [seconds, uniform],
            "any": [None, seconds, lognormal],
        }
        return laws[self.delays][self.shape.integers(len(laws[self.delays]))]

    def passage(
        self, start: str, end: str, length: tuple[float, float], kind: Any = "level", door: float = 0.2
    ) -> None:
        width = self.size.uniform(1.1, 1.8 if kind == "stairs" else 3.0)
        extra: dict[str, Any] = {"to_door": self.size.uniform(0.8, min(width, 2.0))} if self._chance(door) else {}
        metres = self.size.uniform(*length)
        if self._chance(0.15):
            extra |= {"people": np.ceil(self.size.uniform(0, 0.3) * metres), "delay": self._delay()}
        self.passages.append(Passage(f"p{len(self.passages)}", start, end, metres, width, kind, **extra))

    def room(self, doors: list[str], is_empty: bool = False) -> str:
        size = self.size.uniform(3.5, 8, 2) if self._chance(0.5) else self.size.uniform(6, 22, 2)
        people = 0.0 if is_empty else np.ceil(size.prod() * self.size.uniform(0.03, 0.9))
        own = [Door(to, self.size.uniform(0.8, 1.6)) for to in doors]
        self.rooms.append(Room(f"r{len(self.rooms)}", tuple(size), people, own, None if is_empty else self._delay()))
        return self.rooms[-1].name

    def storey(self, number: int, outside: list[str]) -> list[str]:
        """A corridor, perhaps a ring, with rooms on it and rooms on those. Gives its junctions."""
        stops = [f"j{number}-{k}" for k in range(self.shape.integers(2, 5))]
        for pair in itertools.pairwise(stops + stops[:1] * self._chance(0.3)):
            self.passage(*pair, (3, 25))
        for _ in range(self.shape.integers(1, 4)):
            doors = [self._pick(stops + outside) for _ in range(self.shape.choice([0, 0, 1, 2]))]
            outer = self.room([self._pick(stops), *doors], is_empty=self._chance(0.15))
            if self._chance(0.3):
                self.room([outer, *[self._pick(stops)] * self._chance(0.3)])
        return stops

    def way_out(self, start: str, exit_name: str) -> None:
        """Perhaps a foyer that is written as a room, and then one gate or a bank of them."""
        if self._chance(0.3):
            foyer = self.room([], is_empty=self._chance(0.6))
            self.passage(start, foyer, (2, 8))
            start = foyer
        gates = int(self.shape.choice([1, 1, 2, 4]))
        for _ in range(gates):
            self.passage(start, exit_name, (2, 15) if gates == 1 else (2, 5), door=0.6)


def ordinary_building(shape: Random, size: Random) -> Parts:
    """One to three storeys with one or two stairs, up to three exits of which one may be shut, and late starters."""
    builder, exits = _Builder(shape, size), [f"exit-{k}" for k in range(shape.integers(1, 4))]
    storeys = [builder.storey(k, exits * (k == 0)) for k in range(shape.integers(1, 4))]
    for side, (below, above) in itertools.product((0, -1)[: shape.integers(1, 3)], itertools.pairwise(storeys)):
        builder.passage(above[side], below[side], (7, 12), "stairs", door=0.1)
    for name in exits:
        builder.way_out(str(shape.choice(storeys[0])), name)
    builder.room([storeys[-1][0]])
    late = hj.Arrivals(np.sort(size.uniform(0, 90, 2)), [0, np.ceil(size.uniform(2, 40))])
    return Parts(
        exits,
        builder.passages,
        builder.rooms,
        [hj.Inflow(str(shape.choice(storeys[-1])), late)] * (shape.random() < 0.15),
        exits[1:2] * (shape.random() < 0.3),
        ["imo", "imo", "sfpe", None][shape.integers(4)],
    )


def renamed(parts: Parts, random: Random) -> Parts:
    """Other names, which sort in another order, in tables that are shuffled."""
    names: dict[str, str] = {}

    def new(name: str) -> str:
        return names.setdefault(name, f"{random.integers(10**6)} {len(names)}")

    def shuffled(items: list) -> list:
        return [items[k] for k in random.permutation(len(items))]

    def room(old: Room) -> Room:
        return dataclasses.replace(
            old, name=new(old.name), doors=shuffled([Door(new(d.to), d.width) for d in old.doors])
        )

    passages = [dataclasses.replace(p, name=new(p.name), from_=new(p.from_), to=new(p.to)) for p in parts.passages]
    return Parts(
        shuffled(list(map(new, parts.exits))),
        shuffled(passages),
        shuffled(list(map(room, parts.rooms))),
        [hj.Inflow(new(inflow.at), inflow.arrivals) for inflow in parts.arrivals],
        list(map(new, parts.shut)),
        parts.preset,
    )


def with_empty_room(parts: Parts, random: Random) -> Parts:
    """A store that opens on one room or junction."""
    places = [*(room.name for room in parts.rooms), *(passage.from_ for passage in parts.passages)]
    store = Room("store", (4.0, 3.0), 0.0, [Door(places[random.integers(len(places))], 0.8)])
    return dataclasses.replace(parts, rooms=[*parts.rooms, store])


def _half(parts: Parts, door: Door) -> Door:
    return Door(door.to, door.width / 2 + 0.15 * (parts.preset == "sfpe"))  # each half has its own boundary layers


def _replacing(items: list, is_fit: Callable[[Any], Any], random: Random, by: Callable[[Any], list]) -> list:
    chosen = random.choice([k for k, item in enumerate(items) if is_fit(item)])
    return [*items[:chosen], *by(items[chosen]), *items[chosen + 1 :]]


def with_split_door(parts: Parts, random: Random) -> Parts:
    """One door as two halves."""

    def split(room: Room) -> list[Room]:
        return [dataclasses.replace(room, doors=[_half(parts, room.doors[0])] * 2 + list(room.doors[1:]))]

    return dataclasses.replace(parts, rooms=_replacing(parts.rooms, lambda room: room.doors, random, split))


def with_split_passage(parts: Parts, random: Random) -> Parts:
    """One passage as two lengths."""

    def split(whole: Passage) -> list[Passage]:
        def part(share: float, **changes: Any) -> Passage:
            return dataclasses.replace(
                whole, length=share * whole.length, people=whole.people and share * whole.people, **changes
            )

        return [part(0.4, to="middle", to_door=None), part(0.6, from_="middle", name="rest")]

    return dataclasses.replace(parts, passages=_replacing(parts.passages, lambda _: True, random, split))


def with_split_crowd(parts: Parts, random: Random) -> Parts:
    """One room as two of half its width, each with half of its people and of each door."""
    entered = {door.to for room in parts.rooms for door in room.doors}

    def split(room: Room) -> list[Room]:
        size, doors = (room.size[0], room.size[1] / 2), [_half(parts, door) for door in room.doors]
        return [Room(room.name + side, size, room.people / 2, doors, room.delay) for side in "ab"]

    rooms = _replacing(parts.rooms, lambda room: room.people and room.doors and room.name not in entered, random, split)
    return dataclasses.replace(parts, rooms=rooms)


def delayed(parts: Parts, seconds: float) -> Parts | None:
    """Everybody so much later, or None if a law of delay cannot be shifted."""

    def later(part: Any) -> Any:
        if not isinstance(part.delay, hj.Distribution):
            return dataclasses.replace(part, delay=(part.delay or 0.0) + seconds) if part.people else part
        low, high = np.array(part.delay.values) + seconds
        return dataclasses.replace(part, delay=hj.Distribution("uniform", low=low, high=high))

    if any(getattr(part.delay, "law", "") == "lognormal" for part in (*parts.passages, *parts.rooms)):
        return None
    arrivals = [
        hj.Inflow(i.at, hj.Arrivals(np.asarray(i.arrivals.times) + seconds, i.arrivals.people)) for i in parts.arrivals
    ]
    return dataclasses.replace(
        parts, passages=list(map(later, parts.passages)), rooms=list(map(later, parts.rooms)), arrivals=arrivals
    )
