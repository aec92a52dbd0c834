"""The dotted names of a building's numbers: where each lies, and what it is. A user's names never tell that."""

import functools
from typing import Any

from hughes_jax.building.plan import Plan
from hughes_jax.core.distributions import PARAMETERS
from hughes_jax.core.leaves import Parameter, Slot

_SECONDS = ("median", "scale", "high")
"""The parameter of each law of delay that is in seconds and says how late people are."""


_USUAL = {
    "length": ("m", None), "width": ("m", 0.1), "size": ("m", None), "door": ("m", 0.1), "people": ("people", -10.0),
    "density": ("people/m²", None), "delay": ("s", -10.0), "time": ("s", None), "flow": ("people/s", None),
}  # fmt: skip
"""The unit of each role, and the step by which an engineer might change it."""
_OF_EXTRAS = {"flow": "flow", "after": "delay", "at_most": "delay's shape", "at": "time", "seed": "seed"}
"""By the last part of their names, which is always our own."""


def _number(slot: Slot, role: Any, words: str) -> Parameter:
    unit, step = _USUAL.get(role, ("", None))
    return Parameter(role, unit, step=step, words=words, slot=slot)


def _of_places(plan: Plan) -> dict[str, Parameter]:
    numbers = {}
    for place, own in enumerate(plan.places):
        name = plan.dotted(place)
        if place < len(plan.passages):
            numbers[f"{name}.length"] = _number(("sizes", (place, 0)), "length", own)
            numbers[f"{name}.width"] = _number(("sizes", (place, 1)), "width", own)
        else:
            numbers[f"{name}.size"] = _number(("sizes", (place,)), "size", own)
        if place in plan.crowded:
            crowd = f"crowds.{plan.crowded.index(place)}"
            numbers[f"{name}.crowd.edges"] = _number((f"{crowd}.edges", None), "data", own)
            numbers[f"{name}.crowd.density"] = _number((f"{crowd}.density", None), "density", own)
        else:
            numbers[f"{name}.people"] = _number(("head_counts", (place,)), "people", own)
    return numbers


def _of_doors(plan: Plan) -> dict[str, Parameter]:
    numbers = {}
    for way in plan.ways:
        place = plan.places[way.place]
        for door, junction in ((door, end) for door, end in zip(way.doors, way.ends, strict=True) if door >= 0):
            name = plan.door_names[door]
            words = f"the {junction} door of {place}"
            if way.place >= len(plan.passages):
                words = f"the door from {place} to {name.removeprefix(f'rooms.{place}.doors.')}"
            numbers[name] = _number(("door_widths", (door,)), "door", words)
    return numbers


@functools.lru_cache(64)
def numbers_of(plan: Plan, extras: tuple[str, ...] = ()) -> dict[str, Parameter]:
    """Every number of the places, the doors, the delays and the arrivals, and a building's `extras`."""
    numbers = _of_places(plan) | _of_doors(plan)
    for k, (place, law) in enumerate(plan.delayed):
        name, words = f"{plan.dotted(place)}.delay", f"delay in {plan.places[place]}"
        if law not in PARAMETERS:
            numbers[name] = _number(("delays", (k, 0)), "delay", words)
        for column, key in enumerate(PARAMETERS.get(law, ())):
            role = "delay" if key in _SECONDS else "delay's shape"
            numbers[f"{name}.{key}"] = _number(("delays", (k, column)), role, f"{key} {words}")
    for k, (name, _) in enumerate(plan.inflows):
        for key in ("times", "people"):
            numbers[f"arrivals.{name}.{key}"] = _number((f"arrivals.{k}.{key}", None), "data", name)
        numbers[f"arrivals.{name}.factor"] = _number(("arrival_factors", (k,)), "factor", name)
    for name in extras:
        owner, _, key = name.rpartition(".")
        place = owner.partition(".")[2].removesuffix(".delay")
        words = numbers[owner].words if key == "flow" else f"time before the alarm in {place}"
        numbers[name] = _number((f"extras.{name}", None), _OF_EXTRAS[key], words)
    return numbers
