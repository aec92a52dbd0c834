"""The rows below a header, in blocks. Whatever is no row of data is left out with a warning, or refused."""

import itertools
import re
from collections.abc import Iterator

from hughes_jax.errors import InputError, listed
from hughes_jax.readers.header import WORD_ROLES, Layout
from hughes_jax.readers.source import Page
from hughes_jax.readers.splitting import BLANKS, is_comment, is_value, opens_quote, split, uncommented

BLOCK_CELLS = 20_000
LINES_IN_A_CELL = 50
SUMMARY_ROWS = 8
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|avg|mean|median|mittelwert"
    r"|durchschnitt|moyenne|st\.? ?dev|std|standard deviation|variance|maximum|minimum|σ|Σ|ø|合计|合計|итого)"
    r"(?:\W.{0,30})?",
    re.IGNORECASE,
)
_PERHAPS_SUMMARY = re.compile(
    r"(?:max|min|count|n|sd|all|anzahl|first|last|fastest|slowest|longest|shortest)\.?(?: time)?:?", re.IGNORECASE
)
_UNUSUAL = re.compile(r'["#:(\[]')
_NOT_A_NUMBER = re.compile(r"[^-+0-9.,;|eE \t]")
_TOTALS = "they are totals or averages, not measurements"
Block = tuple[list[int], list[list[str]]]


def is_statistic(label: str) -> bool:
    """Whether a label may be that of a statistic. It may also be a name, such as Max."""
    return _PERHAPS_SUMMARY.fullmatch(label) is not None


class Rows:
    """Iterating gives blocks of line numbers and columns of cells. Afterwards `notes` says what was left out."""

    def __init__(self, page: Page, layout: Layout) -> None:
        self._page, self._layout = page, layout
        self._titles = [heading.text for heading in layout.headings]
        self._numeric = [k for role, k in layout.roles.items() if role not in WORD_ROLES]
        self._first = split(page.head[layout.first_row], layout.separator) if layout.first_row < len(page.head) else []
        # A header in a comment may name only the first columns, as PeTrack's does.
        is_partial = layout.header is not None and is_comment(page.head[layout.header]) and len(layout.roles) > 3
        self._width = max(len(self._titles), len(self._first) if is_partial and layout.separator != "," else 0)
        self._left_out: dict[str, list[str]] = {}
        self._last_summary = -3

    @property
    def notes(self) -> list[str]:
        """A sentence for each kind of line that was left out."""
        return [f"Left out, as {reason}: {listed(lines, 4)}." for reason, lines in self._left_out.items()]

    def _leave_out(self, reason: str, number: int, text: str) -> None:
        self._left_out.setdefault(reason, []).append(f"line {number} ({text.strip()[:40]!r})")

    def __iter__(self) -> Iterator[Block]:
        layout, lines = self._layout, enumerate(self._page.lines(), 1)
        for number, line in itertools.islice(lines, layout.first_row):
            cells = split(line, layout.separator)
            if len(cells) == self._width and all(map(is_value, filter(None, cells))) and layout.fits(cells):
                self._leave_out("they stand above the header", number, line)
        size, held = max(BLOCK_CELLS // self._width, 100), None
        while chunk := list(itertools.islice(lines, size)):
            block = self._all_numbers(chunk) or self._one_by_one(chunk, lines)
            if block[0]:
                yield from [held] if held else []
                held = block
        yield from [self._without_closing_summary(*held)] if held else []

    def _all_numbers(self, chunk: list[tuple[int, str]]) -> Block | None:
        """The usual block, of full rows of plain numbers, at a fifth of the cost."""
        separator, stride = self._layout.separator, self._width + 1
        numbers, texts = zip(*chunk, strict=True)
        if _NOT_A_NUMBER.search("".join(texts)):
            return None
        cells = f"{separator}#{separator}".join(texts).split(None if separator == BLANKS else separator)
        if len(cells) != stride * len(texts) - 1 or cells[stride - 1 :: stride].count("#") != len(texts) - 1:
            return None
        columns = [cells[k::stride] for k in range(self._width)]
        return (list(numbers), columns) if all(cell.strip(" -") for cell in set(columns[0])) else None

    def _one_by_one(self, chunk: list[tuple[int, str]], rest: Iterator[tuple[int, str]]) -> Block:
        numbers, rows, lines = [], [], iter(chunk)
        separator = None if self._layout.separator == BLANKS else self._layout.separator
        for number, line in lines:
            cells = line.split(separator)
            if len(cells) != self._width or not (cells[0][-1:] + line[:1]).isdigit() or _UNUSUAL.search(line):
                cells = self._unusual(number, line, itertools.chain(lines, rest))
            if cells is not None:
                numbers.append(number)
                rows.append(cells)
        return numbers, list(map(list, zip(*rows, strict=True)))

    def _unusual(self, number: int, line: str, lines: Iterator[tuple[int, str]]) -> list[str] | None:
        """The cells of a line that needs a closer look, or None if it is no row of data."""
        layout = self._layout
        if not re.search(r'[\w"]', line):
            return None
        if is_comment(line):
            cells = split(uncommented(line), layout.separator)
            if len(cells) == self._width and layout.fits(cells):
                self._leave_out("a # makes them comments", number, line)
            return None
        if '"' not in line:
            line = re.sub(r" +#\s.*", "", line)
        cells = split(self._with_continuation(number, line, lines), layout.separator)
        filled = [cell for cell in cells if cell]
        if not filled or filled == [title for title in self._titles if title]:
            return None
        column = cells.index(filled[0])
        under_numbers = column in self._numeric or (column < len(self._first) and is_value(self._first[column]))
        follows_summary = number - self._last_summary <= 2
        if _SUMMARY.fullmatch(filled[0]) or ((under_numbers or follows_summary) and is_statistic(filled[0])):
            self._last_summary = number
            self._leave_out(_TOTALS, number, line)
            return None
        if self._is_remark(filled):
            self._leave_out("they are remarks", number, line)
            return None
        return self._fitted(number, cells)

    def _is_remark(self, filled: list[str]) -> bool:
        if self._layout.separator == BLANKS:
            return len(filled) > 1 and not any(map(is_value, filled[:2])) and len(filled) != self._width
        return len(filled) == 1 and " " in filled[0] and filled[0][0].isalpha() and not is_value(filled[0])

    def _with_continuation(self, number: int, line: str, lines: Iterator[tuple[int, str]]) -> str:
        """A quoted cell may hold line breaks. It may not hold what looks like rows."""
        separator = self._layout.separator
        for _ in range(LINES_IN_A_CELL):
            if not opens_quote(line, separator):
                return line
            more = next(lines, (0, None))[1]
            if more is None or self._layout.fits(more.split(separator)):
                break
            line += " " + more
        raise InputError(f"line {number}: a quotation mark opens a cell and would swallow the rows below. Remove it.")

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """The row at the table's width."""
        width, last = self._width, self._width - 1
        ends_in_words = last not in self._layout.roles.values() and not any(map(is_value, cells[last : width + 1]))
        if any(cells[width:]) and not ends_in_words:
            raise InputError(
                f"line {number} has more cells than the {width} columns. With decimal commas, separate the columns by "
                "semicolons."
            )
        if self._layout.separator == BLANKS and any(map(is_value, self._first[len(cells) : width])):
            raise InputError(f"line {number} has only {len(cells)} of the {width} cells. Fill it in or remove the row.")
        return cells[:width] + [""] * (width - len(cells))

    def _without_closing_summary(self, numbers: list[int], columns: list[list[str]]) -> Block:
        """At the foot of a table, a label may stand in any column."""
        above = {cell.strip() for column in columns for cell in column[:-SUMMARY_ROWS] or column[:1]}
        while len(numbers) > 1 and any(_SUMMARY.fullmatch(cell) for cell in {c[-1].strip() for c in columns} - above):
            self._leave_out(_TOTALS, numbers.pop(), " ".join(column.pop() for column in columns))
        return numbers, columns
