"""A table's layout: recognised from its header, or stated by the user, or refused with the columns that were seen."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from hughes_jax.errors import InputError, listed
from hughes_jax.readers.source import HEAD_LINES, Page
from hughes_jax.readers.splitting import BLANKS, WIDE_BLANKS, is_comment, is_value, split, uncommented
from hughes_jax.readers.units import folded, name_and_unit, unit_named

ROWS_TRIED = 3
"""A header is believed when this many rows below it fit. A title that happens to name a column has none."""
WORD_ROLES = ("id", "exit")
Stated = Mapping[str, str | int]


@dataclasses.dataclass(frozen=True)
class Heading:
    """A column's title as it is written, its name in lower-case letters and digits, and any unit as written."""

    text: str
    key: str
    unit: str | None

    @classmethod
    def of(cls, text: str) -> "Heading":
        name, unit = name_and_unit(text)
        return cls(text, re.sub(r"[\W_]", "", re.sub(r"-pid\d+$", "", name)), unit)


@dataclasses.dataclass(frozen=True)
class Kind:
    """A kind of table. `role_of` gives a column's role, and a rank that is lower for a surer name."""

    expected: str
    example: str
    role_of: Callable[[Heading], tuple[str, int] | None]
    is_complete: Callable[[set[str]], bool]

    def has_role(self, role: str) -> bool:
        """Whether a column of such a table can have this role."""
        return (self.role_of(Heading.of(role)) or ("",))[0] == role


def spelt(**roles: str) -> Callable[[Heading], tuple[str, int] | None]:
    """A `Kind.role_of` from each role's other names. A bar divides the surer names from the less sure."""
    known = {role: (role, 0) for role in roles}
    for role, names in roles.items():
        known |= {name: (role, rank) for rank, group in enumerate(names.split("|"), 1) for name in group.split()}
    return lambda heading: known.get(heading.key)


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where a table's rows begin, how they split, and which column has which role."""

    header: int | None
    """The index of the header's line."""
    first_row: int
    separator: str
    headings: tuple[Heading, ...]
    roles: dict[str, int]

    def fits(self, cells: Sequence[str]) -> bool:
        """Whether a row has a value wherever one is needed."""
        return all(k < len(cells) and is_value(cells[k]) for role, k in self.roles.items() if role not in WORD_ROLES)


class NotRecognisedError(InputError):
    """A page holds no table of the kind that is wanted."""


def _roles(headings: Sequence[Heading], kind: Kind, stated: Stated) -> dict[str, list[int]] | None:
    """The best columns for each role, of which there should be one. None if a stated column is missing."""
    roles: dict[str, list[int]] = {}
    for role, column in stated.items():
        if isinstance(column, int):
            roles[role] = [column - 1] if column <= len(headings) else []
        else:
            exact = [k for k, heading in enumerate(headings) if folded(heading.text) == folded(column)]
            key = Heading.of(column).key
            roles[role] = exact or [k for k, heading in enumerate(headings) if key and heading.key == key]
    if not all(roles.values()):
        return None
    taken, ranked = set(itertools.chain(*roles.values())), {}
    for k, heading in enumerate(headings):
        if k not in taken and (found := kind.role_of(heading)) and found[0] not in stated:
            ranked.setdefault(found[0], {}).setdefault(found[1], []).append(k)
    return roles | {role: by_rank[min(by_rank)] for role, by_rank in ranked.items()}


def _rows_from(head: Sequence[str], first: int) -> Iterator[int]:
    return (k for k in range(first, len(head)) if re.search(r"\w", head[k]) and not is_comment(head[k]))


def _is_row_of_units(cells: Sequence[str]) -> bool:
    return any(map(unit_named, cells)) and not any(is_value(cell) and not unit_named(cell) for cell in cells)


def _with_rows_of_units(headings: Sequence[Heading], lines: Sequence[str], separator: str) -> tuple[Heading, ...]:
    for line in lines:
        cells = split(uncommented(line), separator)
        aligned = len(cells) == len(headings) or (separator != BLANKS and len(cells) < len(headings))
        if aligned and _is_row_of_units(cells):
            units = [cell.strip("[]() -") or None for cell in cells] + [None] * len(headings)
            headings = [dataclasses.replace(h, unit=h.unit or unit) for h, unit in zip(headings, units, strict=False)]
    return tuple(headings)


def _below(head: Sequence[str], index: int, separator: str, sure: bool) -> int:
    """The first row below a header, past a row of units and, if the header is `sure`, past a title."""
    for row in _rows_from(head, index + 1):
        cells = [cell for cell in split(head[row], separator) if cell]
        is_title = sure and not is_value(cells[0] if cells else "") and (len(cells) == 1 or separator == BLANKS)
        if not (_is_row_of_units(cells) or (is_title and sum(map(is_value, cells)) < len(cells) / 2)):
            return row
    return len(head)


def _readings(page: Page, index: int) -> Iterator[tuple[list[str], str]]:
    """Each way to read a line as a header: its titles, and the separator of the rows."""
    line = uncommented(page.head[index])
    by_separator = {separator: split(line, separator) for separator in page.separators}
    for separator in sorted(by_separator, key=lambda s: 0 if s == BLANKS else -len(by_separator[s])):
        titles = by_separator[separator]
        yield titles, separator
        if is_comment(page.head[index]):  # a header in a comment need not use the rows' separator
            yield from (([title for title in titles if title], other) for other in page.separators)
    if BLANKS in page.separators:
        yield split(line, WIDE_BLANKS), BLANKS


def _rows_that_fit(head: Sequence[str], layout: Layout) -> int:
    rows = [split(head[k], layout.separator) for k in itertools.islice(_rows_from(head, layout.first_row), ROWS_TRIED)]
    if not rows or (len(layout.roles) < 2 and layout.separator == BLANKS and len(rows[0]) != len(layout.headings)):
        return 0
    fitting = len(list(itertools.takewhile(layout.fits, rows)))
    return ROWS_TRIED if fitting == len(rows) else fitting


def _cuts_titles_apart(page: Page, layout: Layout, kind: Kind) -> bool:
    """Whether blanks within titles, as in "Finish time", may have put a role in the wrong column."""
    rows = itertools.islice(_rows_from(page.head, layout.first_row), ROWS_TRIED)
    cells = max((len(split(page.head[k], layout.separator)) for k in rows), default=len(layout.headings))
    if layout.separator != BLANKS or layout.header is None or cells >= len(layout.headings):
        return False
    before = layout.headings[: max(layout.roles.values())]
    is_aligned = len(split(uncommented(page.head[layout.header]), WIDE_BLANKS)) == cells
    return is_aligned or not all(k in layout.roles.values() or kind.role_of(each) for k, each in enumerate(before))


def _candidates(page: Page, kind: Kind, stated: Stated) -> Iterator[tuple[Layout, dict[str, list[int]]]]:
    head, seen = page.head, set()
    for index, line in enumerate(head):
        if line in seen or not re.search(r"[^\W\deE]", line):
            continue
        seen.add(line)  # a header that is repeated further down must not hide the rows above it
        for titles, separator in _readings(page, index):
            headings = tuple(map(Heading.of, titles))
            if any(map(is_value, titles)) and sum(bool(kind.role_of(heading)) for heading in headings) < 2:
                continue
            if len(titles) > 1 and index and separator in head[index - 1]:
                headings = _with_rows_of_units(headings, head[index - 1 : index], separator)
            roles = _roles(headings, kind, stated)
            if roles is None or not kind.is_complete(set(roles)):
                continue
            first_row = _below(head, index, separator, sure=len(roles) > 1)
            headings = _with_rows_of_units(headings, head[index + 1 : first_row], separator)
            layout = Layout(index, first_row, separator, headings, {role: k[0] for role, k in roles.items()})
            if not _cuts_titles_apart(page, layout, kind):
                yield layout, roles


def bare_rows(page: Page, least: int) -> Layout | None:
    """The first row with at least `least` values and little else, and any line of titles above it. No roles yet."""
    for index in _rows_from(page.head, 0):
        options = {separator: split(page.head[index], separator) for separator in page.separators}
        values = {s: sum(is_value(cell) and " " not in cell for cell in cells) for s, cells in options.items()}
        separator = max(values, key=values.__getitem__)
        cells = options[separator]
        # One value may be missing: a first row with a bad cell is still no title.
        if values[separator] >= max(least - (len(cells) >= least > 2), sum(map(bool, cells)) / 2):
            above = next((k for k in range(index - 1, -1, -1) if re.search(r"\w", page.head[k])), None)
            for titles, rows_by in () if above is None else _readings(page, above):
                is_aligned = rows_by == separator and len(titles) == len(cells) < 2 * sum(map(bool, titles))
                if is_aligned and not re.search(r"[:=]", "".join(titles)):
                    return Layout(above, index, separator, tuple(map(Heading.of, titles)), {})
            return Layout(None, index, separator, (Heading.of(""),) * len(cells), {})
    return None


def _by_position(page: Page, kind: Kind, stated: Stated) -> Layout | None:
    bare = bare_rows(page, len([role for role in stated if role not in WORD_ROLES])) if stated else None
    roles = bare and _roles(bare.headings, kind, stated)
    if not bare or not roles or not kind.is_complete(set(roles)):
        return None
    return dataclasses.replace(bare, roles={role: columns[0] for role, columns in roles.items()})


def not_recognised(page: Page, kind: Kind, stated: Stated) -> NotRecognisedError:
    """The refusal, with the columns that were seen."""
    first = next(_rows_from(page.head, 0), None)
    if first is None and not any(line.strip() for line in page.head):
        return NotRecognisedError(f"The file is empty. Expected the columns {kind.expected}.")
    bare = bare_rows(page, 1)
    if bare is not None and bare.header is not None:
        titles = listed(repr(heading.text) for heading in bare.headings)
        seen = f"The column names on line {bare.header + 1} are {titles}."
    else:
        line = bare.first_row if bare else first or 0
        seen = f"Line {line + 1} is {page.head[line][:120]!r}."
    if stated:
        wanted = ", ".join(f"{role} = {column!r}" for role, column in stated.items())
        return NotRecognisedError(f"No header has {kind.expected} with the columns {wanted}. {seen}")
    cure = f", or say which column is which, by name or by position from 1: columns = {{ {kind.example} }}"
    return NotRecognisedError(
        f"No header was found with the columns {kind.expected}. {seen} Add or correct the header"
        f"{cure if kind.example else ''}."
    )


def _without_empty_columns(page: Page, layout: Layout, kind: Kind) -> Layout:
    """A form may have a column that nobody filled in. It has no role, if the table can do without."""
    if len(page.head) == HEAD_LINES:
        return layout
    rows = [split(page.head[k], layout.separator) for k in _rows_from(page.head, layout.first_row)]
    roles = {role: k for role, k in layout.roles.items() if any(row[k : k + 1] not in ([], [""]) for row in rows)}
    return dataclasses.replace(layout, roles=roles) if kind.is_complete(set(roles)) else layout


def find_layout(page: Page, kind: Kind, stated: Stated) -> Layout:
    """The header that the rows below it bear out: of several the first, and of those above the same rows the last."""
    best, best_score = None, None
    for layout, roles in _candidates(page, kind, stated):
        fitting = _rows_that_fit(page.head, layout)
        assert layout.header is not None
        score = (fitting, -layout.first_row if fitting else len(roles), layout.header)
        if best_score is None or score > best_score:
            best, best_score = (layout, roles), score
    positional = _by_position(page, kind, stated)
    if positional and (
        best is None
        or (positional.first_row < best[0].first_row and positional.header is None)
        and _rows_that_fit(page.head, positional) == ROWS_TRIED
    ):
        return positional
    if best is None or best_score is None:
        raise not_recognised(page, kind, stated)
    layout, roles = best
    assert layout.header is not None
    if (
        not best_score[0]
        and len(layout.roles) < 2
        and (layout.separator == BLANKS or is_comment(page.head[layout.header]))
    ):
        raise not_recognised(page, kind, stated)  # prose that happens to hold a column's name
    for role, columns in roles.items():
        if len(columns) > 1 and (role != "id" or "x" in roles):
            titles = " and ".join(f"{layout.headings[k].text!r} (column {k + 1})" for k in columns[:2])
            raise InputError(
                f"line {layout.header + 1}: two columns could be the {role}: {titles}. Keep one, or choose it with "
                f"columns = {{ {role} = {columns[0] + 1} }}."
            )
    return _without_empty_columns(page, layout, kind)
