"""Columns of numbers and of names, gathered block by block into compact arrays."""

import array
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from hughes_jax.errors import InputError
from hughes_jax.readers.splitting import DITTO
from hughes_jax.readers.units import Unit, folded, unit_named
from hughes_jax.readers.workbook import UNCALCULATED

_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*?|[.,]\d+?)(?:e[-+]?\d+)?) *([^\d.,' ].*)?")
_SURELY_DECIMAL = {
    mark: re.compile(rf"(?:^|[^\d.,])0?[{mark}]\d|\d{{4}}[{mark}]\d|[{mark}](?:\d\d?|\d{{4,}})(?![\d.,])")
    for mark in ".,"
}
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


class Column:
    """What all columns share: a title for messages, and ditto marks."""

    def __init__(self, title: str) -> None:
        self.title, self._above = title, ""

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Take the next cells, which stand on `lines`."""
        if not DITTO.isdisjoint(cells):
            cells = [self._above if cell in DITTO else self._remember(cell) for cell in cells]
        self._above = cells[-1]
        self._add(cells, lines)

    def _remember(self, cell: str) -> str:
        self._above = cell
        return cell

    def _add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        raise NotImplementedError

    def refusal(self, cell: str, line: int, cause: str) -> InputError:
        """The error for one cell."""
        if cell.strip() == UNCALCULATED:
            cause = "stands for a formula whose value is not stored. Open the file in a spreadsheet program and save it"
        cause = cause if cell.strip() else "is empty. Fill it in or remove the row"
        return InputError(f"line {line}, column {self.title}: {cell.strip()[:60]!r} {cause}.")


class Numbers(Column):
    """Finite numbers, with a decimal point or comma. If `gaps` are allowed, a missing one is NaN."""

    def __init__(self, title: str, gaps: bool = False) -> None:
        super().__init__(title)
        self._gaps, self._values = gaps, array.array("d")
        self.unit: Unit | None = None
        """The unit that the cells themselves carry, as in "12.5 s"."""
        self.decimal_marks: set[str] = set()
        self._doubtful: dict[str, tuple[str, int]] = {}
        """For each mark, the first cell such as 1,234, in which it may just as well group thousands."""
        self._has_hundreds = False

    @property
    def values(self) -> Float[np.ndarray, " rows"]:
        return np.frombuffer(self._values)

    def _add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        text = "\n".join(cells)
        self._watch_marks(text, cells, lines)
        try:  # the usual case, at a tenth of the cost
            values = np.array(text.replace(",", ".").split("\n") if "," in text else cells, float)
            if np.isfinite(values).all() and "_" not in text:
                self._values.frombytes(values.tobytes())
                return
        except ValueError:
            pass
        self._values.extend(map(self._parsed, cells, lines))

    def _watch_marks(self, text: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        for mark in ".,":
            if mark in text and mark not in self.decimal_marks:
                if _SURELY_DECIMAL[mark].search(text):
                    self.decimal_marks.add(mark)
                elif mark not in self._doubtful:
                    doubtful = (
                        pair
                        for pair in zip(cells, lines, strict=True)
                        if re.fullmatch(rf"\W*\d+[{mark}]\d+\s*", pair[0])
                    )
                    if found := next(doubtful, None):
                        self._doubtful[mark] = found
        if not (self._has_hundreds or self.decimal_marks):
            self._has_hundreds = re.search(r"\n[- ]*\d{3} *\n", f"\n{text}\n") is not None

    def _parsed(self, cell: str, line: int) -> float:
        text = folded(cell).lstrip("'")
        if self._gaps and text in _MISSING:
            return np.nan
        found = _NUMBER.fullmatch(text)
        unit = unit_named(found[2]) if found and found[2] else None
        if found and (unit or not found[2]):
            if unit and self.unit and unit != self.unit:
                raise self.refusal(cell, line, f"is in {unit.name}, the cells above in {self.unit.name}. Use one unit")
            self.unit = unit or self.unit
            if (value := _number(found[1])) is not None:
                return value
        raise self.refusal(cell, line, "is not a finite number. Correct it or remove the row")

    def settle_marks(self, in_table: set[str], separator: str) -> None:
        """Refuse a cell such as 1,234 unless the table shows that its mark is the decimal one."""
        for mark, (cell, line) in self._doubtful.items():
            if mark not in self.decimal_marks and (
                self._has_hundreds or (mark not in in_table and (in_table or mark == separator))
            ):
                raise self.refusal(cell, line, "is ambiguous. Write numbers without a thousands separator")


def _number(text: str) -> float | None:
    """A number whose thousands may be grouped, if it is clear which mark does what."""
    grouped = re.fullmatch(r"([-+]?\d{1,3}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", text)
    if grouped and (grouped[3] or grouped[2] in " '" or text.count(grouped[2]) > 1):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


class Names(Column):
    """Names as codes into `names`. 7, 007 and 7.0 are one name."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self._codes, self._by_cell = array.array("i"), {}
        self._by_name: dict[str, int] = {}
        self.first_lines: list[int] = []
        """Where each name first stands."""

    @property
    def codes(self) -> Int[np.ndarray, " rows"]:
        return np.frombuffer(self._codes, np.intc)

    @property
    def names(self) -> list[str]:
        return list(self._by_name)

    def _add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        known = self._by_cell
        for cell in [cell for cell in dict.fromkeys(cells) if cell not in known]:
            name, line = re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", cell.strip()), lines[cells.index(cell)]
            if re.fullmatch(r"\d\.\d+[eE]\+\d+", name) and float(name).is_integer():
                name = str(int(float(name)))
            if not name or re.fullmatch(r"(?i)nan|#n/a|#[a-z/0]+[!?]", name):
                raise self.refusal(cell, line, "is no name. Correct it or remove the row")
            if name not in self._by_name:
                self.first_lines.append(line)
            known[cell] = self._by_name.setdefault(name, len(self._by_name))
        self._codes.extend(map(known.__getitem__, cells))
