"""Vadere's footsteps: each row has the time and place at which a step starts, and at which it ends."""

import dataclasses
import re

import numpy as np

from hughes_jax.readers.clock import Times
from hughes_jax.readers.header import Kind, spelt
from hughes_jax.readers.source import DataFile, Page
from hughes_jax.readers.table import Table
from hughes_jax.readers.track_table import Rows, require_metres

_NAMES = {"id": "pedestrianid", "time": "simtime", "x": "startx", "y": "starty", "endtime": "", "endx": "", "endy": ""}
_STEPS = Kind(
    "pedestrianId, simTime, endTime, startX, startY, endX, endY",
    'id = "pedestrianId"',
    spelt(**_NAMES),
    lambda roles: {"id", "time", "x", "y"} <= roles,
)
SAME_MOMENT = 1e-4


def recognises(page: Page) -> bool:
    """Whether the page holds footsteps."""
    return any(re.search(r"(?i)pedestrian.?id.*start.?x|start.?x.*pedestrian.?id", line) for line in page.head)


def read(file: DataFile, page: Page, unit: str | None, frame_rate: float | None) -> Rows:
    """The start of every step, and the end of each that no other follows at once."""
    require_metres(unit)
    table = Table.of(file, _STEPS, [page])
    table.read(_NAMES)
    if frame_rate is not None:
        table.warn("frame_rate is ignored: Vadere's footsteps carry their own times. Remove it.")
    ids, time, x, y = table.names("id"), table.times().seconds, table.numbers("x"), table.numbers("y")
    rows = Rows(np.array(ids.names, object), ids.codes, Times(time), x, y, table.source("Vadere"))
    if not all(role in table for role in _NAMES):
        table.warn("The steps have no endTime, endX and endY, so each person's last step is missing.")
        return rows
    order = np.lexsort((time, ids.codes))
    next_start = np.empty(time.size)
    next_start[order] = np.append(np.where(np.diff(ids.codes[order]) == 0, time[order][1:], np.inf), np.inf)
    end = table.numbers("endtime")
    pause = (end < next_start - SAME_MOMENT) & (end > time)
    return dataclasses.replace(
        rows,
        person=np.append(ids.codes, ids.codes[pause]),
        times=Times(np.append(time, end[pause])),
        x=np.append(x, table.numbers("endx")[pause]),
        y=np.append(y, table.numbers("endy")[pause]),
    )
