"""The data files that a run of a study names."""

from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError, located
from hughes_jax.readers.counts import COUNTS
from hughes_jax.readers.egress import EGRESS
from hughes_jax.readers.schema.layouts import FileTable
from hughes_jax.readers.schema.runs import RunKeys
from hughes_jax.readers.source import DataFile, is_workbook
from hughes_jax.readers.toml import data_path
from hughes_jax.readers.track_table import TRACKS

_KINDS = {"trajectories": TRACKS, "counts": COUNTS, "egress": EGRESS}


def data_file(study: Path, table: FileTable) -> DataFile:
    """A file of a study with the layout that is stated for it."""
    return DataFile(data_path(study, table.file), table.columns, table.units, table.sheet)


def files_of(study: Path, run: RunKeys, kind: str) -> list[DataFile]:
    """The run's files of one kind. Its `columns`, `units` and `sheet` go to every file that they can be meant for."""
    kinds = [_KINDS[name] for name in _KINDS if getattr(run, name)]

    def meant(stated: dict[str, Any]) -> dict[str, Any]:
        return {r: v for r, v in stated.items() if _KINDS[kind].has_role(r) or not any(k.has_role(r) for k in kinds)}

    def is_book(name: str) -> bool:
        with located(data_path(study, name)):
            return is_workbook(data_path(study, name))

    files = []
    for table in getattr(run, kind):
        sheet = run.sheet if run.sheet and (is_book(table.file) or not any(map(is_book, run.files))) else None
        layout = (meant(run.columns) | table.columns, meant(run.units) | table.units, table.sheet or sheet)
        files.append(DataFile(data_path(study, table.file), *layout))
    if len(set(map(repr, files))) < len(files):
        raise InputError(f"{kind} lists a file twice. List it once.")
    return files
