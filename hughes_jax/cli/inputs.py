"""A command's TOML files, read and checked once, before JAX is imported."""

import dataclasses
from pathlib import Path

from hughes_jax.files import schema


@dataclasses.dataclass(frozen=True)
class ScenarioInput:
    """A scenario file, and any saved fit whose laws it is to take."""

    path: Path
    file: schema.ScenarioFile
    fit_path: Path | None
    fit: schema.FitFile | None

    @classmethod
    def read(cls, path: Path, fit_path: Path | None) -> "ScenarioInput":
        file = schema.read_document(schema.ScenarioFile, path)
        return cls(path, file, fit_path, fit_path and schema.read_document(schema.FitFile, fit_path))

    @property
    def paths(self) -> list[Path | None]:
        return [self.path, self.fit_path]


@dataclasses.dataclass(frozen=True)
class StudyInput:
    """A study file, and its own path with those of its data files, which all exist."""

    path: Path
    file: schema.StudyFile
    paths: list[Path]

    @classmethod
    def read(cls, path: Path) -> "StudyInput":
        file = schema.read_document(schema.StudyFile, path)
        return cls(path, file, [path, *file.existing_data(path)])
