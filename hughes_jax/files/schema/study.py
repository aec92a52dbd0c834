"""The tables of a study file."""

import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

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
    lower,
    validated,
)
from hughes_jax.files.schema.building import BuildingFile, is_building
from hughes_jax.files.schema.layouts import Files, FileTable, LayoutTable, Moment, moment
from hughes_jax.files.schema.scenario import ArrivalsTable, CorridorTable, CrowdTable, Setting, check_layout
from hughes_jax.files.text import data_path
from hughes_jax.readers.text import require_file

KINDS = ("trajectories", "counts", "egress")


def _start(value: Any) -> str | float | datetime.datetime:
    if lower(value) in ("first-entry", "last-entry"):
        return lower(value)
    try:
        return moment(value)
    except ValueError as error:
        raise ValueError(str(error).replace("Expected", 'Expected "first-entry", "last-entry",')) from error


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
    method: Annotated[Literal["smooth", "grid"], AnyCase] | None = None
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
    end: Moment | None = None
    exits: dict[str, str] = {}
    building: str | None = None
    weight: Positive = 1.0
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
        if self.building and (stated := {"trajectories", "corridor", "crowd", "arrivals"} & self.model_fields_set):
            raise ValueError(f"{min(stated)} would be ignored, as the run is in a building. Remove it")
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
    building: BuildingFile | None = None
    """The study's own building, for the runs that name none."""

    @model_validator(mode="wrap")
    @classmethod
    def _gather_building(cls, data: Any, handler: Any) -> Any:
        if not (isinstance(data, dict) and is_building(data)):
            return handler(data)
        own = {key: data[key] for key in ("building", "rooms", "passages", "arrivals", "closures") if key in data}
        study = {key: value for key, value in data.items() if key not in own}
        return handler(study | {"building": validated(BuildingFile, own)})

    def is_drill(self, run: RunTable) -> bool:
        """Whether a run is in a building."""
        return bool(run.building or self.building)

    def existing_data(self, path: Path) -> list[Path]:
        """Every data file of the study at `path`. One that is missing or too large is refused."""
        names = [name for run in self.runs for name in run.files] + [table.file for table in self.speed_density]
        names += [run.building for run in self.runs if run.building]
        names += [table.file for table in (self.building.arrivals if self.building else ()) if table.file]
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
            if self.is_drill(run):
                if run.trajectories or run.crowd or run.arrivals or run.corridor.given():
                    raise ValueError(f"run {run.name or number!r}: A run in a building has only counts or egress times")
                continue
            crowd = run.crowd or (None if run.trajectories else self.crowd)
            try:
                check_layout(self.corridor_of(run), crowd)
                if not (run.trajectories or crowd or run.arrivals or self.arrivals):
                    raise ValueError("Counts and egress times do not say where people stood. Give the run a crowd")
            except ValueError as error:
                raise ValueError(f"run {run.name or number!r}: {error}") from error
        return self
