"""Trajectories without a known header. The order of the columns is tested against what tracks are."""

import itertools

import numpy as np
from jaxtyping import Float

from hughes_jax.errors import InputError, listed
from hughes_jax.readers.frames import agreed_rate, rate_in_comments
from hughes_jax.readers.header import bare_rows, not_recognised
from hughes_jax.readers.rows import Rows as TableRows
from hughes_jax.readers.source import DataFile, Page
from hughes_jax.readers.table import Table, as_numbers
from hughes_jax.readers.track_table import TRACKS, length_units

BLOCKS_TRIED = 3
FASTEST_PACE = 5.0
"""In m/s, for the median step."""
CLEARLY_SMOOTHER = 2.0
USUAL = ("id", "frame")
CURE = "Add a header, or say which column is which, counting from 1: columns = { id = 2, frame = 1, x = 3, y = 4 }."
Values = Float[np.ndarray, " rows"]


def _pace_and_roughness(person: Values, time: Values, x: Values, y: Values) -> tuple[float, float]:
    """The median speed of a step, and the mean change of velocity from one step to the next, in m/s."""
    order = np.lexsort((time, person))
    same = np.diff(person[order]) == 0
    interval, steps = np.diff(time[order]), np.diff(np.stack([x[order], y[order]]))
    if np.any(same & (interval == 0) & steps.any(axis=0)):
        return np.inf, np.inf  # someone is in two places at once
    same &= interval > 0
    velocity = steps / np.where(same, interval, np.inf)
    change = np.hypot(*np.diff(velocity))[same[1:] & same[:-1]]
    pace = float(np.median(np.hypot(*velocity)[same])) if same.any() else 0.0
    return pace, float(change.mean()) if change.size else np.inf


def _orders(columns: list[Values], rate: float | None) -> dict[tuple[str, str], tuple[float, float]]:
    """How each possible order of the first two columns walks. Whole numbers are frames, others are seconds."""
    whole = [not np.any(column % 1) for column in columns[:2]]
    found = {}
    for person, clock in ((0, 1), (1, 0)):
        if whole[person]:
            time = columns[clock] / agreed_rate(rate, None) if whole[clock] else columns[clock]
            role = "frame" if whole[clock] else "time"
            found[("id", role) if person == 0 else (role, "id")] = _pace_and_roughness(
                columns[person], time, *columns[2:]
            )
    return found


def _chosen(orders: dict[tuple[str, str], tuple[float, float]]) -> tuple[str, str]:
    walking = {order: roughness for order, (pace, roughness) in orders.items() if pace <= FASTEST_PACE}
    if not walking:
        pace = min((pace for pace, _ in orders.values()), default=np.inf)
        cause = (
            f"people move at {pace:.3g} m/s. Are centimetres being read as metres? Check the unit and the frame rate"
            if pace < np.inf
            else "neither of the first two columns gives each person one row a frame"
        )
        raise InputError(f"The file has no header that is known, and in any usual order of columns {cause}. {CURE}")
    best = min(walking, key=walking.__getitem__)
    return USUAL if USUAL in walking and not walking[best] * CLEARLY_SMOOTHER + 1e-3 < walking[USUAL] else best


def _follows_clock(clock: Values, x: Values) -> bool:
    """Whether x is only the time again. No crowd is in one place in each frame."""
    return bool(np.unique(clock).size < clock.size and np.ptp(clock) > 0 and np.ptp(x) > 0) and (
        abs(np.corrcoef(clock, x)[0, 1]) > 0.999999
    )


def without_header(file: DataFile, page: Page, unit: str | None, frame_rate: float | None) -> Table:
    """A table whose first four columns are a person and a frame or time, in either order, then x and y."""
    layout = bare_rows(page, 4)
    if layout is None or file.columns:
        raise not_recognised(page, TRACKS, file.columns)
    table = Table(file, page, layout).with_roles({"id": 0, "frame": 1, "x": 2, "y": 3})
    named = [TRACKS.role_of(heading) for heading in layout.headings]
    if any(found and table.layout.roles.get(found[0]) != k for k, found in enumerate(named)):
        raise not_recognised(page, TRACKS, {})
    blocks = [cells for _, cells in itertools.islice(TableRows(page, table.layout), BLOCKS_TRIED)]
    texts = [[cell for cells in blocks for cell in cells[k]] for k in range(4) if blocks]
    columns = [found for found in map(as_numbers, texts) if found is not None]
    if len(columns) < 4:
        table.read(table.layout.roles)  # for the place of the cell that is no number
        raise not_recognised(page, TRACKS, {})
    for column, length in zip(columns[2:], length_units(table, unit), strict=True):
        column *= length.factor or 1
    order = _chosen(_orders(columns, rate_in_comments(table) or frame_rate))
    titled = layout.header is not None
    if (titled and order != USUAL) or _follows_clock(columns[1 - order.index("id")], columns[2]):
        raise not_recognised(page, TRACKS, {})
    if titled or order != USUAL:
        seen = listed(repr(heading.text) for heading in layout.headings)
        table.warn(
            (f"The column names {seen} are not all known" if titled else "There is no header")
            + f". The first columns are read in the order {', '.join(order)}, x, y, in which people walk steadily. "
            + CURE
        )
    return table.with_roles({role: k for k, role in enumerate((*order, "x", "y"))})
