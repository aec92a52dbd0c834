"""A data file with what the user says of its layout, and the lines of text that it holds."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError, suggestion
from hughes_jax.readers import workbook
from hughes_jax.readers.splitting import SEPARATORS
from hughes_jax.readers.text import read_lines, signature

HEAD_LINES = 500
"""A header must stand within this many lines of the top."""


@dataclasses.dataclass(frozen=True)
class DataFile:
    """A file, and where its data stand if that cannot be recognised.

    `columns` gives a column's name, or its position counted from 1, for each role such as "time". `units` gives the
    unit of a role, such as "ms". `sheet` is a workbook's sheet, by name or counted from 1.
    """

    path: Path
    columns: Mapping[str, str | int] = dataclasses.field(default_factory=dict)
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sheet: str | int | None = None

    def refuse_layout(self, kind: str) -> None:
        """For a format whose layout is fixed."""
        if stated := [name for name in ("columns", "units", "sheet") if getattr(self, name)]:
            raise InputError(f"{stated[0]} would be ignored, as {kind} has a fixed layout. Remove it.")


Paths = str | Path | Sequence[str | Path]


def data_files(paths: Paths, columns: Any, units: Any, sheet: str | int | None) -> list[DataFile]:
    """One file or several, all with the same layout."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed:
        raise InputError("The list of files is empty.")
    return [DataFile(Path(path), columns or {}, units or {}, sheet) for path in listed]


@dataclasses.dataclass(frozen=True)
class Page:
    """A text file or one sheet of a workbook. `lines` reads it anew each time."""

    description: str
    lines: Callable[[], Iterator[str]]
    separators: Sequence[str] = SEPARATORS

    @functools.cached_property
    def head(self) -> list[str]:
        """The first lines."""
        with contextlib.closing(self.lines()) as lines:  # pyright: ignore[reportArgumentType]
            return [line[:10_000] for line in itertools.islice(lines, HEAD_LINES)]


def is_workbook(path: Path) -> bool:
    """Whether the contents are those of an xlsx file, whatever the name."""
    return signature(path).startswith(workbook.SIGNATURE)


def pages_of(file: DataFile) -> list[Page]:
    """The text of a file, or the sheets of a workbook that may hold the table."""
    if not is_workbook(file.path):
        if file.sheet is not None:
            raise InputError("sheet would be ignored, as this file is no workbook. Remove it.")
        return [Page("text", functools.partial(read_lines, file.path))]
    names = workbook.sheet_names(file.path)
    if file.sheet is not None:
        wanted = str(file.sheet).strip().casefold()
        chosen = [name for name in names if name.strip().casefold() == wanted]
        if isinstance(file.sheet, int) and 1 <= file.sheet <= len(names):
            chosen = [names[file.sheet - 1]]
        if not chosen:
            raise InputError(f"There is no sheet {file.sheet!r}. {suggestion(str(file.sheet), names)}")
        names = chosen
    return [Page(f"sheet {name!r}", functools.partial(workbook.sheet_lines, file.path, name), "\t") for name in names]
