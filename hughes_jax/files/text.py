"""Text files as people save them, and writing that never leaves half a file."""

import codecs
import contextlib
import gzip
import os
import tomllib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hughes_jax import limits
from hughes_jax.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: " ", 0x202F: " "}


@contextlib.contextmanager
def located(place: str | Path) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def data_path(study: Path, name: str) -> Path:
    """Where a data file named in `study` lies. A backslash separates folders too, as on Windows."""
    return study.parent / os.path.expanduser(name.replace("\\", "/"))


def require_file(path: Path, limit: int = limits.DATA_FILE_BYTES) -> None:
    """Refuse what is missing, a folder, or larger than `limit` bytes."""
    if not path.is_file():
        cause = "This is a folder, not a file." if path.is_dir() else "There is no such file."
        raise InputError(f"{cause} Check the path; one in a study is relative to the study file.")
    limits.require_within(path.stat().st_size, limit, "bytes", "Split the file, or keep fewer frames.")


def read_text(path: Path, limit: int = limits.DATA_FILE_BYTES) -> str:
    """The text of a file, gzipped or not, in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    require_file(path, limit)
    try:
        with path.open("rb") as raw:
            zipped = raw.read(2) == b"\x1f\x8b"
        with gzip.open(path) if zipped else path.open("rb") as file:
            data = file.read(limit + 1) if zipped else file.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The file cannot be read: {error}.") from error
    limits.require_within(len(data), limit, "bytes unpacked", "Split the file, or keep fewer frames.")
    text = _decode(data)
    if "\x00" in text or data.startswith(b"PK\x03\x04"):
        raise InputError("This is not a text file. If it is a spreadsheet, save it as CSV.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\x1a", "") if text.isascii() else text.translate(_INVISIBLE)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, with its keys in lower case."""
    text = read_text(path, limits.TOML_FILE_BYTES)
    try:
        return _lower_keys(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"This is not valid TOML: {error}. Numbers take a decimal point, text takes straight quotes, paths take "
            "forward slashes, and a title or remark needs a # in front."
        ) from error


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lower_keys(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise InputError(f"Two of the keys {', '.join(value)} differ only in letter case. Keep one.")
    return lowered


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` only once it is complete."""
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, all or nothing."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
