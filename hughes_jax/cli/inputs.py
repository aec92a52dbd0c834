"""A command's TOML files, read and checked once, before JAX is imported."""

import dataclasses
from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError, located
from hughes_jax.files import schema
from hughes_jax.files.schema.building import is_building
from hughes_jax.files.text import read_toml
from hughes_jax.model.distributions import Distribution


@dataclasses.dataclass(frozen=True)
class ScenarioInput:
    """A corridor's or a building's file, any saved fit whose laws it is to take, and what is to be shut."""

    path: Path
    file: schema.ProblemFile
    document: dict[str, Any]
    """The file's tables as they stand."""
    fit_path: Path | None
    fit: schema.FitFile | None
    shut: list[str]

    @classmethod
    def read(cls, path: Path, fit_path: Path | None, shut: list[str] | None = None) -> "ScenarioInput":
        file, document = schema.read_problem(path)
        if shut and not isinstance(file, schema.BuildingFile):
            raise InputError('--shut is for buildings. In a corridor, make that end a "wall".')
        return cls(
            path, file, document, fit_path, fit_path and schema.read_document(schema.FitFile, fit_path), shut or []
        )

    @property
    def is_building(self) -> bool:
        return isinstance(self.file, schema.BuildingFile)

    @property
    def has_random_delays(self) -> bool:
        places = (*self.file.rooms, *self.file.passages) if isinstance(self.file, schema.BuildingFile) else ()
        return any(place.delay and isinstance(place.delay.value(), Distribution) for place in places)

    @property
    def paths(self) -> list[Path | None]:
        data = self.file.data_paths(self.path) if isinstance(self.file, schema.BuildingFile) else []
        return [self.path, self.fit_path, *data]


def holds_only_a_building(path: Path) -> bool:
    """Whether a file is a building's, and not a study, which may hold one too."""
    with located(path):
        data = read_toml(path)
    return is_building(data) and not {"runs", "speed_density", "fit"} & set(data)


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
