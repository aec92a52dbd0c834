"""Viswalk's pedestrian records: comments behind a *, and a header behind $PEDESTRIAN:."""

import re
from collections.abc import Iterator

from hughes_jax.readers.source import DataFile, Page
from hughes_jax.readers.table import Table
from hughes_jax.readers.track_table import TRACKS, Rows, rows_of

_HEADER = re.compile(r"(?i)^\W*\$PEDESTRIAN\w*:")


def recognises(page: Page) -> bool:
    """Whether the page is such a record."""
    return any(map(_HEADER.match, page.head))


def _as_table(page: Page) -> Iterator[str]:
    """The same lines as a plain table, in which the point COORDCENT, "x y z", is three columns."""
    point = None
    for line in page.lines():
        if _HEADER.match(line):
            titles = _HEADER.sub("", line).upper().split(";")
            if "COORDCENT" in titles and "COORDCENTX" not in titles:
                point = titles.index("COORDCENT")
                titles[point] = "COORDCENTX;COORDCENTY;COORDCENTZ"
            yield ";".join(titles)
        elif line.lstrip().startswith(("*", "$")):
            yield "# " + re.sub(r"(?i)^\W*COORDCENT:", "x, y:", line)
        else:
            cells = line.split(";")
            if point is not None and point < len(cells):
                cells[point] = ";".join([*cells[point].split(), "", ""][:3])
            yield ";".join(cells)


def read(file: DataFile, page: Page, unit: str | None, frame_rate: float | None) -> Rows:
    """Places are in metres unless a comment says otherwise."""
    plain = Page(page.description, lambda: _as_table(page), page.separators)
    return rows_of(Table.of(file, TRACKS, [plain]), unit, frame_rate, ("Viswalk", "m"))
