"""The tables of a study file."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from hughes_jax import limits
from hughes_jax.errors import located
from hughes_jax.files.schema.base import (
    AnyCase,
    Count,
    DottedKeys,
    NonNegative,
    Number,
    Positive,
    Range,
    Table,
    is_number,
    lower,
)
from hughes_jax.files.schema.scenario import ArrivalsTable, CorridorTable, CrowdTable, Setting, check_layout
from hughes_jax.files.text import data_path
from hughes_jax.readers.text import require_file

KINDS = ("trajectories", "counts", "egress")


def _moment(value: Any) -> float | datetime.datetime:
    """Seconds; or a time of day as seconds from midnight; or a date with a time."""
    if isinstance(value, str):
        if clock := re.fullmatch(r"\s*(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*", value):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
        if re.match(r"\d{4}-\d\d-\d\d[T ]", value):
            return datetime.datetime.fromisoformat(value)
    if isinstance(value, datetime.time):
        return _moment(value.isoformat())
    if is_number(value) or isinstance(value, datetime.datetime):
        return value
    raise ValueError(f'Expected a time in seconds, or one such as "10:02:00" or "2026-03-14 10:02:00", not {value!r}')


def _start(value: Any) -> str | float | datetime.datetime:
    if lower(value) in ("first-entry", "last-entry"):
        return lower(value)
    try:
        return _moment(value)
    except ValueError as error:
        raise ValueError(str(error).replace("Expected", 'Expected "first-entry", "last-entry",')) from error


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


class WeightsTable(Table):
    egress: NonNegative | None = None
    counts: NonNegative | None = None
    lines: NonNegative | None = None
    density: NonNegative | None = None
    speed: NonNegative | None = None
    speed_density: NonNegative | None = None


class FitTable(Table):
    free: list[Annotated[str, AnyCase]] | None = None
    bounds: Annotated[dict[str, Range], DottedKeys] = {}
    weights: WeightsTable = WeightsTable()
    loss: Annotated[Literal["squares", "robust"], AnyCase] = "squares"
    optimizer: Annotated[Literal["trust-region", "lbfgs", "adam"], AnyCase] = "trust-region"
    learning_rate: Positive | None = None
    max_iterations: Count | None = None
    starts: Annotated[Count, Field(le=limits.STARTS)] | None = None
    method: Annotated[Literal["smooth", "grid"], AnyCase] = "smooth"
    particles: Count | None = None

    @model_validator(mode="after")
    def _no_idle_option(self) -> Self:
        if self.learning_rate is not None and self.optimizer != "adam":
            raise ValueError('learning_rate is for optimizer = "adam" only. Remove it')
        return self


class RunTable(LayoutTable):
    name: str | None = None
    role: Annotated[Literal["fit", "validate"], AnyCase] = "fit"
    trajectories: Files | None = None
    counts: Files | None = None
    egress: Files | None = None
    unit: Annotated[Literal["m", "cm", "mm"], AnyCase] | None = None
    frame_rate: Positive | None = None
    axis: Annotated[Literal["x", "y"], AnyCase] | None = None
    start: Annotated[str | float | datetime.datetime, PlainValidator(_start)] | None = None
    end: Annotated[float | datetime.datetime, PlainValidator(_moment)] | None = None
    exits: dict[Literal["left", "right"], str] = {}
    lines: list[Number] | None = None
    corridor: CorridorTable = CorridorTable()
    crowd: CrowdTable | None = None
    arrivals: ArrivalsTable | None = None

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        given = self.given()
        if not set(KINDS) & set(given):
            raise ValueError("The run has no data. Name a file as trajectories, counts or egress")
        idle = {"unit", "axis", "lines"} & set(given) | ({"start"} if isinstance(self.start, str) else set())
        if idle and self.trajectories is None:
            raise ValueError(f"{', '.join(sorted(idle))} would be ignored, as the run has no trajectories. Remove it")
        if self.exits and not (self.counts or self.egress):
            raise ValueError("exits would be ignored, as the run has no counts or egress times. Remove it")
        return self

    @property
    def files(self) -> list[str]:
        """The data files that the run names."""
        return [table.file for kind in KINDS for table in getattr(self, kind) or ()]


class SpeedDensityTable(FileTable):
    name: str | None = None
    lane_width: Positive | None = None


class StudyFile(Setting):
    title: str | None = None
    fit: FitTable = FitTable()
    runs: list[RunTable] = []
    speed_density: list[SpeedDensityTable] = []

    def existing_data(self, path: Path) -> list[Path]:
        """Every data file of the study at `path`. One that is missing or too large is refused."""
        names = [name for run in self.runs for name in run.files] + [table.file for table in self.speed_density]
        for name in names:
            with located(f"{path}: {data_path(path, name)}"):
                require_file(data_path(path, name))
        return [data_path(path, name) for name in names]

    def corridor_of(self, run: RunTable) -> CorridorTable:
        """The study's corridor with the run's keys laid over it."""
        return self.corridor.model_copy(update=run.corridor.given())

    @model_validator(mode="after")
    def _complete(self) -> Self:
        limits.require_within(len(self.runs), limits.RUNS, "runs", "Split the study.")
        if not self.speed_density and not any(run.role == "fit" for run in self.runs):
            raise ValueError('There is nothing to fit. Add [[runs]] with role = "fit"')
        names = [run.name for run in self.runs if run.name is not None]
        if len(set(names)) < len(names):
            raise ValueError(f"Two runs are named {max(names, key=names.count)!r}. Give each its own name")
        for number, run in enumerate(self.runs, 1):
            crowd = run.crowd or (None if run.trajectories else self.crowd)
            try:
                check_layout(self.corridor_of(run), crowd)
                if not (run.trajectories or crowd or run.arrivals or self.arrivals):
                    raise ValueError("Counts and egress times do not say where people stood. Give the run a crowd")
            except ValueError as error:
                raise ValueError(f"run {run.name or number!r}: {error}") from error
        return self
