"""How a TOML file names a data file, the layout of its table, and a moment on its clock."""

import datetime
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from hughes_jax.readers.schema.base import Table, is_number


def moment(value: Any) -> float | datetime.datetime:
    """Seconds; or a time of day as seconds from midnight; or a date with a time."""
    if isinstance(value, str):
        if clock := re.fullmatch(r"\s*(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*", value):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
        if re.match(r"\d{4}-\d\d-\d\d[T ]", value):
            return datetime.datetime.fromisoformat(value)
    if isinstance(value, datetime.time):
        return moment(value.isoformat())
    if not isinstance(value, str) and (is_number(value) or isinstance(value, datetime.datetime)):
        return value
    raise ValueError(f'Expected a time in seconds, or one such as "10:02:00" or "2026-03-14 10:02:00", not {value!r}')


Moment = Annotated[float | datetime.datetime, PlainValidator(moment)]


def _name_or_position(value: Any) -> str | int:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise ValueError(f"Expected a name, or a position counted from 1, not {value!r}")


NameOrPosition = Annotated[str | int, PlainValidator(_name_or_position)]


class LayoutTable(Table):
    """Where the data stand in a file, if that cannot be recognised."""

    columns: dict[str, NameOrPosition] = {}
    units: dict[str, str] = {}
    sheet: NameOrPosition | None = None


class FileTable(LayoutTable):
    file: str


def _files(value: Any) -> Any:
    """A file or a list of them, each a name or a table with its own layout."""
    return [
        {"file": item} if isinstance(item, str) else item for item in (value if isinstance(value, list) else [value])
    ]


Files = Annotated[list[FileTable], BeforeValidator(_files), Field(min_length=1)]
