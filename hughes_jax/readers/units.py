"""Units, wherever a file puts them: in a column's name, in a row of their own, or in a comment."""

import dataclasses
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator

_SPELLINGS = {
    "length": {
        "m": (1.0, r"m|met(er|re)s?"),
        "cm": (0.01, r"cm|centimet(er|re)s?"),
        "mm": (0.001, r"mm|millimet(er|re)s?"),
        "ft": (0.3048, r"ft|feet|foot"),
        "pixels": (None, r"px|pixels?"),
    },
    "time": {
        "s": (1.0, r"s|secs?|seconds?|sek|(h?h:)?mm?:ss([.,][0fs]+)?|min:se?c?"),
        "ms": (1e-3, r"ms|msec|millis(econds?)?"),
        "min": (60.0, r"mins?|minutes?"),
        "h": (3600.0, r"h|hrs?|hours?|h?h:mm"),
        "frames": (None, r"frames?"),
    },
    "speed": {
        "m/s": (1.0, r"m/s(ec)?|m[*.·_]?s-1|m_s|mps|met(er|re)s/second"),
        "cm/s": (0.01, r"cm/s(ec)?|cm_s"),
        "mm/s": (0.001, r"mm/s"),
        "km/h": (1 / 3.6, r"km/?h|km_h|kph"),
        "m/min": (1 / 60, r"m/min"),
        "ft/s": (0.3048, r"ft/s"),
    },
    "density": {
        "1/m²": (1.0, r"(1|p|pers\.?|peds?\.?|people|persons?|pedestrians?)?(/(m2|sqm|squaremet(er|re))|[*.·]?m-2)"),
        "1/m": (1.0, r"(1|p|pers\.?|peds?\.?|people|persons?|pedestrians?)?(/(m|met(er|re))|[*.·]?m-1)"),
    },
}
QUANTITY_OF = {"x": "length", "y": "length", "time": "time", "speed": "speed", "density": "density"}
"""The roles whose columns have a unit."""
_GENERAL_WORDS = {
    "length": r"coord\w*|positions?|lengths|distances",
    "time": r"times?|timestamps?",
    "speed": r"speeds?|velocit(y|ies)",
    "density": r"densit(y|ies)",
}
_MENTION = re.compile(r"(?:\bin\b|[(\[:=/])\s*\[?((?:\w+ per (?:square )?\w+|[^\s,;()\[\]]+(?:\(-\d\))?))")


@dataclasses.dataclass(frozen=True)
class Unit:
    """A unit, and what one of it is in metres, seconds and people. Pixels and frames have no `factor`."""

    name: str
    quantity: str
    factor: float | None


def folded(text: str) -> str:
    """Text in one case and one Unicode form, in which a raised 2 is a 2."""
    return unicodedata.normalize("NFKC", text).casefold().replace("−", "-").strip()


def unit_named(text: str) -> Unit | None:
    """The unit that `text` spells, if any."""
    text = re.sub(r"[\s^()\[\]{}$]", "", re.sub(r"(?:^|[ _])per[ _]", "/", folded(text).removeprefix("in ")))
    for quantity, units in _SPELLINGS.items():
        for name, (factor, pattern) in units.items():
            if re.fullmatch(pattern, text):
                return Unit(name, quantity, factor)
    return None


def units_of(quantity: str) -> list[str]:
    """The units that a quantity can be converted from."""
    return [name for name, (factor, _) in _SPELLINGS[quantity].items() if factor]


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """A column's name, and what stands in the place of a unit: `x/cm`, `x (cm)`, `x_cm` or `x in cm`."""
    heading = folded(heading)[:200].strip("#'\" ")
    if found := re.fullmatch(r"(.+?)[\s_]*[\[(](.*)[\])]", heading):
        inner = found[2].strip()
        if unit_named(inner) or " " not in inner:
            return found[1], inner or None
        return found[1], next((word for word in re.split(r"[ ,]+", inner) if unit_named(word)), None)
    for gap in re.finditer(r"(?<=.)(?:[\s_]+in[\s_]+|\s*/\s*|[\s_,]+)", heading):
        rest = heading[gap.end() :]
        if (unit_named(rest) and not rest.startswith("frame")) or "/" in gap[0]:
            return heading[: gap.start()], rest
    return heading, None


def _statements(line: str) -> Iterator[tuple[str, Unit]]:
    """Each unit that a line of prose mentions, with the words that lead up to it."""
    line, begin, at = folded(line)[:400], 0, 0
    while found := _MENTION.search(line, at):
        at = found.start() + 1
        if unit := unit_named(found[1].rstrip(".")):
            yield line[begin : found.start()], unit
            begin = at = found.end()


def unit_in_comments(role: str, own_names: Collection[str], comments: Iterable[str]) -> Unit | None:
    """The unit that comments give for the column of `role`. One that names the column beats a general one."""
    quantity, general = QUANTITY_OF[role], None
    for line in comments:
        for subject, unit in _statements(line):
            if unit.quantity != quantity:
                continue
            label, colon, _ = subject.partition(":")
            everything = set(re.findall(r"[^\W\d]\w*", subject))
            labelled = set(re.findall(r"[^\W\d]\w*", label))
            # In "z: height above x, y in cm" the label says which column is meant.
            words = labelled if colon and labelled & {"x", "y", "z", *own_names} else everything
            if words & {role, *own_names} and (quantity == "length" or len(words) < 8):
                return unit
            is_general = words <= {"unit", "units", "all", "length", "values"} or any(
                re.fullmatch(_GENERAL_WORDS[quantity], word) for word in words
            )
            if words and is_general and not words & {"x", "y", "z", "height", "heights"}:
                general = general or unit
    return general
