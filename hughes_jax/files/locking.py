"""One command at a time in a results folder. The system frees the lock of a process that was killed."""

import contextlib
from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError

LOCK = ".hughes-jax.lock"
_held: dict[Path, Any] = {}
_made: list[Path] = []
"""The folders that were made only to hold a lock."""


def lock(folder: Path) -> None:
    """Keep other commands out of `folder` until `unlock_all`. Refuse it if another has it."""
    import filelock  # it is slow to import, and most scripts ask for no files

    if (path := folder.resolve()) in _held:
        return
    _made.extend(each for each in (path, *path.parents) if not each.exists())
    path.mkdir(parents=True, exist_ok=True)
    try:
        _held[path] = filelock.FileLock(path / LOCK, timeout=0, thread_local=False).acquire().lock
    except filelock.Timeout as error:
        raise InputError(
            f"{folder}: another hughes-jax command is writing to this folder. Wait for it, or choose another --out."
        ) from error


def unlock_all() -> None:
    """Free every folder. Leave no lock and no empty folder of ours behind."""
    while _held:
        folder, held = _held.popitem()
        with contextlib.suppress(OSError):
            (folder / LOCK).unlink()
        held.release()
    for folder in sorted(_made, reverse=True):
        with contextlib.suppress(OSError):
            folder.rmdir()
    _made.clear()
