"""Delimited text as people and spreadsheets save it: any separator, titles above the header, decimal commas."""

import contextlib
import csv
import dataclasses
import io
import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from hughes_jax.errors import InputError

HEADER_WITHIN = 500
_BLANKS = r"\s+"
_SEPARATORS = ("\t", ";", ",", "|", _BLANKS)
_UNIT = re.compile(r"(.*?)[\s_]*(?:/|\[|\(|_| in )\s*(m|cm|mm|s|ms|min|sec|seconds|m/s|1/m\S*|p/m\S*)\s*[\])]?")
_COMMENT = re.compile(r'^[ \t"]*#(?!N/A|NV\b|[A-Z/0]+[!?]).*$', re.MULTILINE)  # a spreadsheet's #DIV/0! is no comment
_SECONDS = {None: 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}


def _cells(line: str, separator: str) -> list[str]:
    if separator == _BLANKS:
        return re.sub(r"\s+(?=[\[(])", "", line).replace('"', "").split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    cell = cell.strip(" #'\"").lower()
    found = _UNIT.fullmatch(cell)
    name, unit = (found[1], found[2]) if found else (cell, None)
    return re.sub(r"[\s_]+", "", name), unit


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", cell) is not None


@dataclasses.dataclass(frozen=True)
class TextTable:
    """Cells as text under lower-case names, indexed by their line in the file."""

    cells: pd.DataFrame
    units: dict[str, str]
    preamble: str
    """Whatever stands above the data."""
    separator: str

    def text(self, column: str) -> pd.Series:
        """A column without surrounding blanks. An empty cell is an error."""
        cells = pd.Series(self.cells[column]).str.strip()
        self._refuse(cells, cells == "", "is empty. Fill it in or remove the row")
        return cells

    def numbers(self, column: str) -> Float[np.ndarray, " rows"]:
        """A column of finite numbers, with a decimal point or a decimal comma."""
        with contextlib.suppress(ValueError):  # the usual case, at a tenth of the cost
            values = self.cells[column].to_numpy(object).astype(float)
            if np.isfinite(values).all():
                return values
        return self._parsed(self.text(column))

    def identifiers(self, column: str) -> np.ndarray:
        """A column of names, in which 7, 007 and 7.0 are the same."""
        codes, distinct = pd.factorize(self.cells[column])
        names = np.array([re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", name.strip()) for name in distinct], dtype=object)
        if {"", "total", "sum"} & {name.lower() for name in names}:
            cells = self.text(column)
            self._refuse(cells, cells.str.lower().isin(["total", "sum"]), "marks a row of totals. Remove the row")
        return names[codes]

    def seconds(self, column: str) -> Float[np.ndarray, " rows"]:
        """A column of times: numbers, or clock times such as 01:23.5 and 00:01:23.5."""
        cells = self.text(column)
        if not cells.str.contains(":", regex=False).any():
            if self.units.get(column) not in _SECONDS:
                raise InputError(f"The column {column!r} is in {self.units[column]}, which is no unit of time.")
            return self.numbers(column) * _SECONDS[self.units.get(column)]
        parts = cells.str.replace(",", ".").str.extract(
            r"^(?:(\d+):(?=\d+:))?(?:(\d+):(?=[0-5]?\d(?:\.|$)))?(\d+(?:\.\d*)?)$"
        )
        self._refuse(cells, parts[2].isna(), "is not a time. Write seconds, m:ss or h:mm:ss")
        return parts.astype(float).fillna(0).to_numpy() @ np.array([3600.0, 60.0, 1.0])

    def _parsed(self, cells: pd.Series) -> Float[np.ndarray, " rows"]:
        plain = cells
        commas = cells.str.contains(",", regex=False)
        if commas.any():
            thousands = cells.str.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+")
            points = cells.str.contains(".", regex=False)
            if (thousands == commas).all() and (self.separator == "," or points.any()):
                self._refuse(
                    cells, commas, "is ambiguous. Write it without a thousands separator, with a decimal point"
                )
            self._refuse(cells, commas & points, "has a thousands separator. Write it without")
            plain = cells.str.replace(",", ".")
        values = np.asarray(pd.to_numeric(plain.str.replace("\u2212", "-"), errors="coerce"), float)
        self._refuse(cells, ~np.isfinite(values), "is not a finite number. Correct it or remove the row")
        return values

    @staticmethod
    def _refuse(cells: pd.Series, bad: pd.Series | pd.DataFrame | np.ndarray, cause: str) -> None:
        if np.any(bad):
            row = int(np.argmax(np.asarray(bad)))
            raise InputError(f"line {cells.index[row]}, column {cells.name}: {cells.iloc[row]!r} {cause}.")


def _find_header(
    lines: Sequence[str], aliases: dict[str, str], is_header: Callable[[set[str]], bool], headless: Sequence[str]
) -> tuple[int, str, list[tuple[str, str | None]]] | None:
    """The index of the first line after the header, the separator, and each column's name and unit."""
    for index, line in enumerate(lines):
        for separator in _SEPARATORS:
            cells = _cells(line.lstrip("# "), separator)
            columns = [(aliases.get(name, name), unit) for name, unit in map(_name_and_unit, cells)]
            if is_header({name for name, _ in columns}):
                return index + 1, separator, columns
            filled = [cell for cell in cells if cell]
            if headless and len(filled) >= len(headless) and not line.startswith("#") and all(map(_is_number, filled)):
                return index, separator, [(name, None) for name in (*headless, *[""] * (len(cells) - len(headless)))]
    return None


def parse_table(
    text: str,
    aliases: dict[str, str],
    is_header: Callable[[set[str]], bool],
    expected: str,
    headless: Sequence[str] = (),
) -> TextTable:
    """Find the header by the names in it, after `aliases`. Without one, the columns are `headless`, if given."""
    lines = text.split("\n", HEADER_WITHIN)
    found = _find_header(lines[:HEADER_WITHIN], aliases, is_header, headless)
    if found is None:
        raise InputError(
            f"{'No header was found' if text.strip() else 'The file is empty'}. Expected the columns {expected}."
        )
    first, separator, columns = found
    names = [name for name, _ in columns]
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"line {first}: two columns are named {twice[0]!r}. Keep one.")
    rows = [line for line in lines[first:HEADER_WITHIN] if re.search(r"\d", line) and not line.lstrip().startswith("#")]
    if not rows:
        raise InputError(f"There are no rows of data below the header on line {first}.")
    commented = first > 0 and lines[first - 1].lstrip().startswith("#")
    if commented:  # a header in a comment need not use the rows' separator
        fitting = (s for s in _SEPARATORS if sum(map(_is_number, _cells(rows[0], s))) >= min(len(names), 4))
        separator = next(fitting, separator)
    if len(names) == 1:
        separator = "\t"

    body = _COMMENT.sub("", "\n".join(lines[first:]))
    spare = len(names) + 8
    try:
        with warnings.catch_warnings(action="ignore"):
            cells = pd.read_csv(
                io.StringIO(body),
                sep=separator,
                names=list(range(spare)),
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                index_col=False,
            )
    except pd.errors.ParserError as error:
        raise InputError(f"The rows below line {first} do not form a table: {error}".strip()) from error
    cells.index = cells.index + first + 1
    filled = cells.to_numpy() != ""
    heading = _cells(lines[first - 1].lstrip("# "), separator)[:1] if first else []
    keep = filled.any(axis=1) & ~cells[0].isin([h for h in heading if h and not _is_number(h)]).to_numpy()
    if (overflow := keep & filled[:, len(names) :].any(axis=1)).any() and not (commented and separator != ","):
        raise InputError(
            f"line {cells.index[overflow.argmax()]} has more cells than the {len(names)} columns. With decimal commas, "
            "separate the columns by semicolons."
        )
    table = pd.DataFrame({name: cells[k] for k, name in enumerate(names) if name}).loc[keep]
    units = {name: unit for name, unit in columns if unit}
    if len(table) and not re.search(r"\d", "".join(table.iloc[0])):  # a row of units under the header
        stated = {str(name): cell.strip(" []()").lower() for name, cell in table.iloc[0].items()}
        if any(unit in _SECONDS or unit in ("m", "cm", "mm") for unit in stated.values()):
            units, table = {name: unit for name, unit in stated.items() if unit} | units, table.iloc[1:]
    return TextTable(table, units, "\n".join(lines[:first]), separator)
