"""A folder for results, in which only our own earlier results are ever replaced."""

import contextlib
import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError
from hughes_jax.files.locking import lock
from hughes_jax.files.text import replacing, write_text

LEDGER = ".hughes-jax.json"
"""The digests of the files that were written in a folder."""
_PNG = rb"\x89PNG.*Matplotlib"
_BEFORE_THE_LEDGER = (
    {"unfinished-fit.toml": rb'format_version = 1\n.*status = "unfinished"'},
    {
        "fit.json": rb'{\s*"parameters".*"level"',
        "fit.toml": rb"format_version = 1\n\n\[speed\]",
        "runs.csv": rb"name,role,observed_evacuation_time,",
        "report.html": rb"<!doctype html>.*fitted by hughes_jax",
        **dict.fromkeys(("laws.png", "runs.png"), _PNG),
    },
    {
        "simulation.json": rb'{\s*"evacuation_time".*"turning_point"',
        "people_out.csv": rb"time,left,right\r\n0\.0,(?:[^\n]*\n){201}\Z",
        "simulation.png": _PNG,
        "simulation.gif": rb"GIF",
    },
    {"sensitivity.json": rb'{\s*"of"', "profile.csv": rb"from,to,per_extra_person,", "sensitivity.png": _PNG},
    {"sweep.json": rb'{"format_version": 1, "fingerprint"', "sweep.png": _PNG},
)
"""Version 0.1 kept no ledger. Its results are known by how they begin, and by the first of their group beside them."""


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _begins(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(2**16), re.DOTALL) is not None


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. It leaves nothing behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.NamedTemporaryFile(dir=existing, prefix="."):
            pass
    except OSError as error:
        action = "write to" if folder.is_dir() else "make"
        raise InputError(f"{folder}: cannot {action} this folder: {error.strerror}. Choose another --out.") from error


class Output:
    """Checks, before any work is done, that the files `names` can be written in `folder` and nothing is lost by it.

    The caller answers for the files in `unchecked`, which need only be no inputs.
    """

    def __init__(
        self, folder: Path, names: Iterable[str], inputs: Iterable[Path | None], unchecked: Iterable[str] = ()
    ) -> None:
        self.folder, self._sources = folder, [path for path in inputs if path is not None and path.exists()]
        self._paths: dict[str, Path] = {}
        self._adopted: dict[str, list[str]] = {}
        require_writable(folder)
        lock(folder)
        self.add(names, unchecked)

    def add(self, names: Iterable[str], unchecked: Iterable[str] = ()) -> None:
        """Check more files. A name may begin with a folder."""
        names = list(names)
        self._paths |= {name: self.folder / name for name in (*names, *unchecked)}
        for path in self._paths.values():
            if path.exists() and any(path.samefile(source) for source in self._sources):
                raise InputError(f"{path}: this input would be overwritten by a result. Choose another --out folder.")
        for folder in {path.parent for path in self._paths.values()}:
            require_writable(folder)
        self._adopted |= {name: [_digest(self[name])] for name in names if self._is_from_before_the_ledger(name)}
        for name in names:
            self._require_ours(name)

    def __getitem__(self, name: str) -> Path:
        return self._paths[name]

    def __contains__(self, name: str) -> bool:
        return name in self._paths

    def _ledger(self) -> dict[str, list[str]]:
        with contextlib.suppress(OSError, ValueError):
            if isinstance(found := json.loads((self.folder / LEDGER).read_bytes()), dict):
                return found
        return {}

    def _is_from_before_the_ledger(self, name: str) -> bool:
        group = next((group for group in _BEFORE_THE_LEDGER if name in group), None)
        return (
            group is not None
            and name not in self._ledger()
            and all(_begins(self.folder / each, group[each]) for each in (name, next(iter(group))))
        )

    def _require_ours(self, name: str) -> None:
        path, ours = self[name], (self._adopted | self._ledger()).get(name)
        if os.path.lexists(path) and not (ours and path.is_file() and _digest(path) in ours):
            cause = "was changed after hughes-jax wrote it" if ours else "was not written by hughes-jax"
            raise InputError(f"{path}: this file {cause}, and would be overwritten. Move it, or choose another --out.")

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A temporary path, which becomes the file `name` once it is complete."""
        self[name].parent.mkdir(parents=True, exist_ok=True)
        with replacing(self[name]) as temporary:
            yield temporary
            # The ledger comes first and holds both versions, so that an interruption leaves either one known.
            digests = [_digest(path) for path in (temporary, self[name]) if path.is_file()]
            write_text(self.folder / LEDGER, json.dumps(self._adopted | self._ledger() | {name: digests}))

    def write(self, name: str, text: str) -> None:
        """Write a text file, all or nothing."""
        with self.writing(name) as temporary:
            temporary.write_text(text, encoding="utf-8", newline="")

    def save(self, name: str, made: Any) -> None:
        """Write a text, some named arrays, an animation or a figure, all or nothing."""
        if isinstance(made, str):
            return self.write(name, made)
        with self.writing(name) as temporary:
            if name.endswith(".npz"):
                import numpy as np  # files are checked before anything slow is imported

                np.savez(temporary, **made)
            elif name.endswith(".gif"):
                made.save(temporary, writer="pillow")
            else:
                made.savefig(temporary, dpi=120)
