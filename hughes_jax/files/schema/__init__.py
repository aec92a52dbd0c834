"""The keys and types of scenario, study and fit files. It imports no JAX, so that a faulty file is refused quickly."""

from hughes_jax.files.schema.base import Table, read_document, validated
from hughes_jax.files.schema.fit import FIT_FORMAT, FitFile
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
from hughes_jax.files.schema.study import FileTable, FitTable, RunTable, SpeedDensityTable, StudyFile, WeightsTable

__all__ = [
    "ArrivalsTable",
    "CorridorTable",
    "CostTable",
    "CrowdTable",
    "DoorsTable",
    "FIT_FORMAT",
    "FileTable",
    "FitFile",
    "FitTable",
    "Laws",
    "RunTable",
    "ScenarioFile",
    "SpeedDensityTable",
    "SpeedTable",
    "StudyFile",
    "Table",
    "WeightsTable",
    "read_document",
    "validated",
]
