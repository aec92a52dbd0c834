"""The dotted names of a building's numbers: where each lies, and what it is. A user's names never tell that."""

import functools
from typing import Literal, NamedTuple

from hughes_jax.model.distributions import PARAMETERS
from hughes_jax.model.plan import Plan
from hughes_jax.model.problem import Slot

Role = Literal[
    "length", "width", "size", "door", "flow", "people", "density", "delay", "delay's shape", "factor", "time", "data"
]
_OF_EXTRAS: dict[str, Role] = {
    "flow": "flow",
    "after": "delay",
    "at_most": "delay's shape",
    "at": "time",
    "seed": "data",
}
"""By the last part of their names, which is always our own."""
_SECONDS = ("median", "scale", "high")
"""The parameter of each law of delay that is in seconds and says how late people are."""


class Number(NamedTuple):
    slot: Slot
    role: Role
    words: str
    """What it belongs to, as a person would say it."""


def _of_places(plan: Plan) -> dict[str, Number]:
    numbers = {}
    for place, own in enumerate(plan.places):
        name = plan.dotted(place)
        if place < len(plan.passages):
            numbers[f"{name}.length"] = Number(("sizes", (place, 0)), "length", own)
            numbers[f"{name}.width"] = Number(("sizes", (place, 1)), "width", own)
        else:
            numbers[f"{name}.size"] = Number(("sizes", (place,)), "size", own)
        if place in plan.crowded:
            crowd = f"crowds.{plan.crowded.index(place)}"
            numbers[f"{name}.crowd.edges"] = Number((f"{crowd}.edges", None), "data", own)
            numbers[f"{name}.crowd.density"] = Number((f"{crowd}.density", None), "density", own)
        else:
            numbers[f"{name}.people"] = Number(("head_counts", (place,)), "people", own)
    return numbers


def _of_doors(plan: Plan) -> dict[str, Number]:
    numbers = {}
    for way in plan.ways:
        place = plan.places[way.place]
        for door, junction in ((door, end) for door, end in zip(way.doors, way.ends, strict=True) if door >= 0):
            name = plan.door_names[door]
            words = f"the {junction} door of {place}"
            if way.place >= len(plan.passages):
                words = f"the door from {place} to {name.removeprefix(f'rooms.{place}.doors.')}"
            numbers[name] = Number(("door_widths", (door,)), "door", words)
    return numbers


@functools.lru_cache(64)
def numbers_of(plan: Plan, extras: tuple[str, ...] = ()) -> dict[str, Number]:
    """Every number of the places, the doors, the delays and the arrivals, and a building's `extras`."""
    numbers = _of_places(plan) | _of_doors(plan)
    for k, (place, law) in enumerate(plan.delayed):
        name, words = f"{plan.dotted(place)}.delay", f"delay in {plan.places[place]}"
        if law not in PARAMETERS:
            numbers[name] = Number(("delays", (k, 0)), "delay", words)
        for column, key in enumerate(PARAMETERS.get(law, ())):
            role = "delay" if key in _SECONDS else "delay's shape"
            numbers[f"{name}.{key}"] = Number(("delays", (k, column)), role, f"{key} {words}")
    for k, (name, _) in enumerate(plan.inflows):
        for key in ("times", "people"):
            numbers[f"arrivals.{name}.{key}"] = Number((f"arrivals.{k}.{key}", None), "data", name)
        numbers[f"arrivals.{name}.factor"] = Number(("arrival_factors", (k,)), "factor", name)
    for name in extras:
        owner, _, key = name.rpartition(".")
        place = owner.partition(".")[2].removesuffix(".delay")
        words = numbers[owner].words if key == "flow" else f"time before the alarm in {place}"
        numbers[name] = Number((f"extras.{name}", None), _OF_EXTRAS[key], words)
    return numbers
