"""The sheets of an xlsx workbook, as lines of tab-separated cells."""

import contextlib
import datetime
import itertools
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


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl  # slow to import, and needed only here

    try:
        with zipfile.ZipFile(path) as archive:
            declared = sum(part.file_size for part in archive.infolist())
        limits.require_unpackable(declared, path.stat().st_size, limits.WORKBOOK_BYTES)
        with path.open("rb") as file:  # given a path, openpyxl would judge the file by its name
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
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


def sheet_lines(path: Path, name: str) -> Iterator[str]:
    """A line for each row, empty ones included, so that a line's number is that of its row."""
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # programs other than Excel often declare them wrongly
        for row in itertools.islice(sheet.iter_rows(values_only=True), MOST_ROWS):
            yield "\t".join(map(_text, row)).rstrip("\t")
