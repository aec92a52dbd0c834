"""The keys and types of the TOML files. It imports no JAX, so that a faulty file is refused quickly."""

from hughes_jax.files.schema.base import Table, read_document, validated
from hughes_jax.files.schema.building import (
    BuildingFile,
    InflowTable,
    PassageTable,
    ProblemFile,
    RoomTable,
    read_problem,
)
from hughes_jax.files.schema.fit import FIT_FORMAT, FitFile
from hughes_jax.files.schema.layouts import FileTable
from hughes_jax.files.schema.scenario import (
    ArrivalsTable,
    CorridorTable,
    CostTable,
    CrowdTable,
    DoorsTable,
    Laws,
    ScenarioFile,
    SpeedTable,
)
from hughes_jax.files.schema.study import FitTable, RunTable, SpeedDensityTable, StudyFile, WeightsTable

__all__ = [
    "ArrivalsTable",
    "BuildingFile",
    "CorridorTable",
    "CostTable",
    "CrowdTable",
    "DoorsTable",
    "FIT_FORMAT",
    "FileTable",
    "FitFile",
    "FitTable",
    "InflowTable",
    "Laws",
    "PassageTable",
    "ProblemFile",
    "RoomTable",
    "RunTable",
    "ScenarioFile",
    "SpeedDensityTable",
    "SpeedTable",
    "StudyFile",
    "Table",
    "WeightsTable",
    "read_document",
    "read_problem",
    "validated",
]
