"""Columns of times: numbers, stopwatch readings, times of day, and dates with times."""

import dataclasses
import datetime
import re
from collections.abc import Sequence

import numpy as np
from dateutil import parser
from jaxtyping import Float

from hughes_jax.errors import InputError
from hughes_jax.readers.columns import Numbers
from hughes_jax.readers.units import folded

DAY = 86_400.0
_READING = re.compile(
    r"(?:(?P<date>.*\d|.*days?)[t ,_]+)??(?P<a>\d+):(?P<b>[0-5]?\d)(?::(?P<c>[0-5]?\d))?(?P<fraction>[.,]\d*)?"
    r" *(?P<half>[ap])?(?(half)\.?m\.?) *(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?"
)
Start = float | datetime.datetime
"""Seconds on a file's clock, which for times of day count from midnight; or a date with a time."""


@dataclasses.dataclass(frozen=True)
class Times:
    """Seconds on a file's clock. With dates, `midnight` is when that clock read 0, in the zone of the first row."""

    seconds: Float[np.ndarray, " rows"]
    midnight: datetime.datetime | None = None
    of_day: bool = False


class Clock(Numbers):
    """A column of times. `in_hours` makes 10:02 hours and minutes, where it would be minutes and seconds."""

    def __init__(self, title: str, in_hours: bool) -> None:
        super().__init__(title)
        self.has_readings = False
        self._in_hours, self._of_day = in_hours, False
        self._days: list[tuple[int, str, str]] = []
        """Each row at which the date or the zone changes, with both as written."""

    def _add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if not any(":" in cell for cell in cells):
            return super()._add(cells, lines)
        self.has_readings = True
        for cell, line in zip(cells, lines, strict=True):
            self._values.append(self._reading(cell, line) if ":" in cell else self._parsed(cell, line))

    def _reading(self, cell: str, line: int) -> float:
        found = _READING.fullmatch(folded(cell)[:80].lstrip("'"))
        if found is None:
            raise self.refusal(cell, line, "is not a time. Write seconds, m:ss, h:mm:ss or 2026-03-14 10:02:15")
        date, first, second = found["date"] or "", int(found["a"]), int(found["b"])
        fraction = float("0." + (found["fraction"] or ".")[1:] + "0")
        if found["c"] is None and not (date or found["half"] or self._in_hours):
            return 60.0 * first + second + fraction
        hours = first % 12 + 12 * (found["half"] == "p") if found["half"] else first
        if elapsed := re.fullmatch(r"(\d+) days?", date):  # as pandas writes a duration
            date, hours = "", hours + 24 * int(elapsed[1])
        self._of_day = self._of_day or bool(date or hours)
        day = (date, found["zone"] or "")
        if (any(day) or self._days) and (not self._days or self._days[-1][1:] != day):
            self._days.append((len(self._values), *day))
        return 3600.0 * hours + 60 * second + int(found["c"] or 0) + fraction

    def times(self, factor: float) -> Times:
        """The column in seconds, of which one of its numbers is `factor`."""
        seconds = self.values
        if not self.has_readings:
            if factor == 1 and seconds.size > 3 and 30_000 < seconds[0] < 70_000 and 0 < np.ptp(seconds) < 0.1:
                day = int(seconds.min())  # a spreadsheet's dates, saved as the numbers of days that they are
                midnight = datetime.datetime(1899, 12, 30) + datetime.timedelta(day)
                return Times(np.round((seconds - day) * DAY, 3), midnight, True)
            seconds *= factor
            return Times(seconds)
        if self._days and self._days[0][1]:
            if self._days[0][0] or not all(date for _, date, _ in self._days):
                raise InputError(f"column {self.title}: only some of the times have a date. Give it to all or none.")
            midnights = self._midnights()
            rows = np.diff([row for row, _, _ in self._days], append=seconds.size)
            first = min(midnights, key=lambda midnight: midnight.date())
            seconds += np.repeat([(midnight - first).total_seconds() for midnight in midnights], rows)
            return Times(seconds, first, True)
        if self._of_day and np.ptp(seconds) > DAY / 2:  # the recording runs past midnight
            seconds[seconds < DAY / 2] += DAY
        return Times(seconds, None, self._of_day)

    def _midnights(self) -> list[datetime.datetime]:
        """Of day first and month first, the reading under which the recording spans no more than two days."""
        written = {(date, zone) for _, date, zone in self._days}
        for day_first in (False, True):
            try:
                found = {day: _midnight(*day, day_first) for day in written}
                if (max(found.values()) - min(found.values())).days <= 1:
                    return [found[date, zone] for _, date, zone in self._days]
            except (ValueError, OverflowError, TypeError) as error:
                raise InputError(f"column {self.title}: a date cannot be read ({error}). Write 2026-03-14.") from error
        dates = sorted(date for date, _ in written)
        raise InputError(f"column {self.title}: the dates run from {dates[0]} to {dates[-1]}. Keep one run in a file.")


def _midnight(date: str, zone: str, day_first: bool) -> datetime.datetime:
    year_first = re.match(r"\d{4}", date) is not None
    day = parser.parse(date, dayfirst=day_first and not year_first, default=datetime.datetime(2000, 1, 1))
    offset = re.sub(r"^(?:z|utc|gmt)", "", zone) or "+00"
    return datetime.datetime.fromisoformat(f"{day.date()}T00:00{offset if zone else ''}")


def on_clock(moment: Start, times: Times) -> float:
    """A moment in seconds on the clock of `times`."""
    if not isinstance(moment, datetime.datetime):
        return moment
    midnight = times.midnight
    if midnight is None:
        if not times.of_day:
            raise InputError(f"The study gives a date, {moment}, but the file counts seconds. Give seconds.")
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    if moment.tzinfo is None or midnight.tzinfo is None:
        moment, midnight = moment.replace(tzinfo=None), midnight.replace(tzinfo=None)
    if (
        abs((moment - midnight).days) > 1
        and moment.day <= 12
        and (moment.day, moment.month) == (midnight.month, midnight.day)
    ):
        midnight = midnight.replace(month=moment.month, day=moment.day)  # the file's 03/04 was day first
    return (moment - midnight).total_seconds()
