"""The sheets of an xlsx workbook, as lines of tab-separated cells."""

import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hughes_jax import limits
from hughes_jax.errors import InputError

SIGNATURE = b"PK\x03\x04"
MOST_ROWS = 2**20
"""Excel's own limit. A file can number a row far beyond it, and the empty rows before that would never end."""
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose value is not in the file, as when a script wrote it. Like #DIV/0! it is no number."""


@contextlib.contextmanager
def _opened(path: Path, values: bool = True) -> Iterator[Any]:
    import openpyxl  # slow to import, and needed only here

    try:
        with zipfile.ZipFile(path) as archive:
            declared = sum(part.file_size for part in archive.infolist())
        limits.require_unpackable(declared, path.stat().st_size, limits.WORKBOOK_BYTES)
        with path.open("rb") as file:  # given a path, openpyxl would judge the file by its name
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
            yield book
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"This spreadsheet cannot be read ({error}). Save it as xlsx or CSV.") from error


def sheet_names(path: Path) -> list[str]:
    """The names of the worksheets, in order."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.16e}"  # no text in this form can be taken for a number with a thousands separator
    text = "" if value is None else " ".join(str(value).split())
    return text if text == '"' else text.replace('"', "")


def _mentions(path: Path, part: str, pattern: bytes) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)


def _rows(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
    sheet = book[name]
    sheet.reset_dimensions()  # programs other than Excel often declare them wrongly
    return itertools.islice(sheet.iter_rows(), MOST_ROWS)


def sheet_lines(path: Path, name: str) -> Iterator[str]:
    """A line for each row, empty ones included, so that a line's number is that of its row."""
    with _opened(path) as book, contextlib.ExitStack() as stack:
        formulas: Iterator[tuple[Any, ...]] = itertools.repeat(())
        if _mentions(path, "worksheets/", rb"<(?:\w+:)?f[ >]"):
            formulas = _rows(stack.enter_context(_opened(path, values=False)), name)
        # Some programs store 0 for every formula, and ask for all to be calculated on opening.
        absent = (None, 0) if _mentions(path, "workbook.xml", rb'fullCalcOnLoad="(?:1|true)"') else (None,)
        for row, written in zip(_rows(book, name), formulas, strict=False):
            cells = [_text(cell.value) for cell in row]
            for k, (cell, source) in enumerate(zip(row, written, strict=False)):
                if source.data_type == "f" and cell.data_type == "n" and cell.value in absent:
                    cells[k] = UNCALCULATED
            yield "\t".join(cells).rstrip("\t")
