"""Sweep tables: the one that a user brings, and the one that is written as the sweep goes."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from hughes_jax.analysis.sweep import FieldGrid, Sweep
from hughes_jax.errors import HughesWarning, InputError
from hughes_jax.files.output import Output, csv_text
from hughes_jax.files.tables import parse_table
from hughes_jax.files.text import located, read_text, replacing
from hughes_jax.model.parameters import get_parameter, named_values
from hughes_jax.model.scenario import Scenario

SWEEP_FORMAT = 1
FILES = ("sweep.csv", "sweep.json", "sweep.png", "fields")


def read_design(path: Path, scenario: Scenario) -> pd.DataFrame:
    """A table with a column for each parameter, by dotted name, and a row for each scenario."""
    known = named_values(scenario)
    # Headers are matched without case, blanks or underscores.
    entries = [f"{name}[{k}]" for name, value in known.items() for k in range(value.size * value.ndim)]
    aliases = {name.replace("_", ""): name for name in (*known, *entries)}
    tables = tuple({name.split(".")[0] + "." for name in known})
    with located(path):
        table = parse_table(
            read_text(path),
            aliases,
            lambda names: any(
                name.startswith(tables) and not set(name) & set(",;\t|") and name.count(".") == 1 for name in names
            ),
            "named as parameters, such as speed.free_speed or crowd.density[0]",
        )
        names = [name for name in map(str, table.cells) if "." in name]
        for name in names:
            get_parameter(scenario, name)
        if others := [name for name in map(str, table.cells) if name not in names]:
            warnings.warn(f"{path}: these columns are no parameters, and are not used: {others}.", HughesWarning, 2)
        return pd.DataFrame({name: table.numbers(name) for name in names})


def fingerprint(*inputs: Any) -> str:
    """A digest of everything that decides a sweep's results."""
    digest = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(inputs):
        digest.update(jax.tree_util.keystr(path).encode())
        digest.update(leaf.encode() if isinstance(leaf, str) else np.asarray(leaf, float).tobytes())
    return digest.hexdigest()


class SweepStore:
    """Appends chunks to `sweep.csv`. After each, `sweep.json` records how many rows and bytes are complete."""

    def __init__(self, output: Output, identity: str, restart: bool) -> None:
        self._output, self._identity = output, identity
        self.rows, self._size = 0, 0
        table, record = output["sweep.csv"], output["sweep.json"]
        if restart or not table.exists():
            for stale in output["fields"].glob("rows-*.npz"):
                stale.unlink()
            return
        cure = "Choose another --out folder, or pass --restart to replace it."
        try:
            saved = json.loads(record.read_text(encoding="utf-8"))
            same = (saved["format_version"], saved["fingerprint"]) == (SWEEP_FORMAT, identity)
            self.rows, self._size = int(saved["rows"]), int(saved["bytes"])
            done = table.read_bytes()[: self._size]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{table}: this file has no readable sweep.json beside it. {cure}") from error
        if not same:
            raise InputError(f"{table}: this is another sweep, with other inputs or options. {cure}")
        if len(done) < self._size or done.count(b"\r\n") != self.rows + bool(self.rows) or done[-1:] not in b"\n":
            raise InputError(f"{table}: this file was changed after the sweep wrote it. {cure}")

    def append(self, chunk: Sweep, fields: FieldGrid | None) -> None:
        """Add the next rows. A chunk that was cut short by an interruption is written over."""
        if self.rows == 0:
            self._record()
        if fields is not None and chunk.density is not None:
            self._output["fields"].mkdir(exist_ok=True)
            with replacing(self._output["fields"] / f"rows-{self.rows:08d}.npz") as temporary:
                np.savez(temporary, row=chunk.table.index, times=fields.times, x=fields.x, density=chunk.density)
        header = [["row", *chunk.table.columns]] if self.rows == 0 else []
        with self._output["sweep.csv"].open("ab") as file:
            file.truncate(self._size)
            self._size += file.write(csv_text([*header, *chunk.table.itertuples(name=None)]).encode())
            file.flush()
            os.fsync(file.fileno())
        self.rows += len(chunk.table)
        self._record()

    def _record(self) -> None:
        record = {"format_version": SWEEP_FORMAT, "fingerprint": self._identity, "rows": self.rows, "bytes": self._size}
        self._output.write("sweep.json", json.dumps(record))
