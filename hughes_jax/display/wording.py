"""A problem's inputs in an engineer's words."""

from collections.abc import Iterable
from typing import Any

from hughes_jax.core.distributions import PARAMETERS
from hughes_jax.core.parameters import LAW_TABLES, members, named_values
from hughes_jax.display.views import Section, shown_values
from hughes_jax.errors import listed

OF_LAWS = {
    "speed.free_speed": "walking speed when alone (m/s)",
    "speed.jam_density": "density at which nobody moves (people/m²)",
    "doors.specific_flow": "flow through a door (people/s for each metre)",
    "doors.boundary_layer": "unused at each side of a door (m)",
    "stairs.down": "speed down stairs, as a share of that on the level",
    "stairs.up": "speed up stairs, as a share of that on the level",
    "stairs.boundary_layer": "unused at each side of a stair (m)",
    "routing.queueing": "weight of waiting against walking, in the choice of a way",
    "routing.spread": "difference over which people part for two ways (m)",
    "routing.memory": "time over which people judge a crowd (s)",
    "routing.sight": "distance over which people judge a crowd (m)",
    "routing.walls": "extra cost of walking beside a wall",
    "routing.counterflow": "weight of counterflow",
    "cost.exponent": "how steeply people shun a slow crowd (an exponent)",
    "floor.boundary_layer": "unused along each wall (m)",
    "building.boundary_layer": "unused along each wall (m)",
}
OF_KEYS = {
    "at": "from",
    "delay": "pre-movement time",
    "shift": "moved along its wall by",
    "size": "depth and width",
    "from_door": "door at its start",
    "to_door": "door at its end",
    "speed_factor": "speed factor",
    "sigma": "deviation of its logarithm",
    "low": "from",
    "high": "to",
}
HEADS = {
    "alarm": "The alarm",
    "crowds": "People",
    "arrivals": "People who come later",
    "rooms": "Rooms",
    "passages": "Passages and stairs",
    "exits": "Exits",
    "openings": "Inner doors",
    "stairways": "Stairs",
    "obstacles": "Pillars",
    "zones": "Slow zones",
    "closures": "What closes",
}
KINDS = {"arrivals": "arrivals", "openings": "inner door", "obstacles": "pillar"}
"""What one part of a table is called, unless that is its name without the s."""


def _phrase(key: str, value: Any, unit: str) -> str:
    if key == "people":
        return f"{shown_values(value)} people"
    words = " ".join(OF_KEYS.get(word, word.replace("_", " ")) for word in key.replace("doors.", "door.").split("."))
    return f"{words} {shown_values(value)} {unit}".strip()


def _of_part(numbers: dict[str, tuple[Any, str]], law: str) -> str:
    """The numbers of a delay's `law` stand together, after the others."""
    keys = [key for key in (*PARAMETERS.get(law, ()), "after", "at_most") if f"delay.{key}" in numbers]
    plain = {key: own for key, own in numbers.items() if not key.startswith("delay.")}
    phrases = []
    if "times" in plain:
        times, people = plain.pop("times")[0], plain.pop("people")[0]
        phrases.append(f"{people[-1]:g} people between {times[0]:z.0f} and {times[-1]:z.0f} s")
    phrases += [_phrase(key, *own) for key, own in plain.items()]
    terms = ", ".join(_phrase(key, numbers[f"delay.{key}"][0], "s" * (key not in ("sigma", "shape"))) for key in keys)
    return ", ".join([*phrases, *([f"{law} {OF_KEYS['delay']} ({terms})"] if terms else [])])


def _of_law(name: str) -> str | None:
    table, _, rest = name.partition(".")
    return OF_LAWS.get(name, f"{table} law: {rest.replace('_', ' ')}" if table in LAW_TABLES else None)


def _part_and_key(rest: str, names: Iterable[str]) -> tuple[str, str]:
    """Of a dotted name without its table. A part's name may hold dots too."""
    part = max((own for own in names if rest.startswith(f"{own}.")), key=len, default=rest.rpartition(".")[0])
    return part, rest.removeprefix(f"{part}.")


def _names_in(problem: Any) -> set[str]:
    return {*problem.room_names, *problem.wait_names, *problem.part_names}


def setting_in_words(problem: Any, name: str, value: float) -> str:
    """What a scenario sets by a dotted name or a pattern, with the kind of each part and its name."""
    problem, names, parts = problem.including([name]), _names_in(problem), {}
    known = problem.parameters()
    for member in members(problem, name):
        table, _, rest = member.partition(".")
        part, key = _part_and_key(rest, names)
        if words := _of_law(member):
            parts[words, f"{value:g}"] = []
        else:
            phrase = _phrase(key, value, known[member].unit if member in known else "")
            parts.setdefault((KINDS.get(table, table.removesuffix("s")), phrase), []).append(part)
    return "; ".join(f"{kind} {listed(own, 12)}".strip() + f": {phrase}" for (kind, phrase), own in parts.items())


def inputs_in_words(problem: Any) -> list[Section]:
    """A row for each part, and one for each number of the laws. Hazards have a table of their own."""
    values, known, parts, laws = named_values(problem), problem.parameters(), {}, [("what", "value")]
    names = _names_in(problem)
    numbers: dict[tuple[str, str], dict[str, tuple[Any, str]]] = {}
    for name, value in values.items():
        table, _, rest = name.partition(".")
        if words := _of_law(name):
            laws.append((words, shown_values(value)))
        elif table == "alarm":
            parts.setdefault(table, {})[rest] = f"{shown_values(value)} s"
        elif table in HEADS and (value.any() or known[name].role not in ("place", "delay") or ".delay." in name):
            part, key = _part_and_key(rest, names)
            numbers.setdefault((table, part), {})[key] = value, known[name].unit
    delay_laws, part_words = problem.delay_laws, problem.part_words
    for (table, part), own in numbers.items():
        words = part_words.get(f"{table}.{part}"), _of_part(own, delay_laws.get(f"{table}.{part}", "fixed"))
        parts.setdefault(table, {})[part] = ", ".join(filter(None, words))
    sections = [
        Section(head, "", [("name", "as taken"), *parts[table].items()])
        for table, head in HEADS.items()
        if table in parts
    ]
    return [*sections, Section("How people walk", f"The speed law is {type(problem.speed).__name__}.", laws)]
