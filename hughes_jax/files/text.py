"""Writing that never leaves half a file."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from hughes_jax.moved import forwarded

__getattr__ = forwarded(__name__)
_half_written: set[Path] = set()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` only once it is complete."""
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    _half_written.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
        _half_written.discard(temporary)


def discard_half_written() -> None:
    """For a process that is about to end without unwinding."""
    for temporary in list(_half_written):
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, all or nothing."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
