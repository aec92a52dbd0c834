"""The tables of a study file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hughes_jax import limits
from hughes_jax.errors import located
from hughes_jax.files.kinds import FITTED, RunTable, StudyKeys, kind_of_run
from hughes_jax.readers.schema.base import (
    AnyCase,
    Count,
    DottedKeys,
    NonNegative,
    Positive,
    Range,
    Table,
)
from hughes_jax.readers.schema.layouts import FileTable
from hughes_jax.readers.text import require_file
from hughes_jax.readers.toml import data_path


class WeightsTable(Table):
    egress: NonNegative | None = None
    counts: NonNegative | None = None
    lines: NonNegative | None = None
    density: NonNegative | None = None
    speed: NonNegative | None = None
    speed_density: NonNegative | None = None
    map: NonNegative | None = None


class FitTable(Table):
    free: list[Annotated[str, AnyCase]] | None = None
    bounds: Annotated[dict[str, Range], DottedKeys] = {}
    weights: WeightsTable = WeightsTable()
    loss: Annotated[Literal["squares", "robust"], AnyCase] = "squares"
    optimizer: Annotated[Literal["trust-region", "lbfgs", "adam"], AnyCase] | None = None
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


class SpeedDensityTable(FileTable):
    name: str | None = None
    lane_width: Positive | None = None


class StudyFile(StudyKeys):
    title: str | None = None
    fit: FitTable = FitTable()
    runs: list[RunTable] = []
    speed_density: list[SpeedDensityTable] = []

    def existing_data(self, path: Path) -> list[Path]:
        """Every data file of the study at `path`. One that is missing or too large is refused."""
        names = [name for run in self.runs for name in run.files] + [table.file for table in self.speed_density]
        names += [name for kind in FITTED for name in kind.schema.study_files(self)]
        for name in names:
            with located(f"{path}: {data_path(path, name)}"):
                require_file(data_path(path, name))
        return [data_path(path, name) for name in names]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        limits.require_within(len(self.runs), limits.RUNS, "runs", "Split the study.")
        if not self.speed_density and not any(run.role == "fit" for run in self.runs):
            raise ValueError('There is nothing to fit. Add [[runs]] with role = "fit"')
        names = [run.name for run in self.runs if run.name is not None]
        if len(set(names)) < len(names):
            raise ValueError(f"Two runs are named {max(names, key=names.count)!r}. Give each its own name")
        for number, run in enumerate(self.runs, 1):
            try:
                kind_of_run(self, run).schema.check_run(self, run)
            except ValueError as error:
                raise ValueError(f"run {run.name or number!r}: {error}") from error
        return self
