"""Text files as people save them: gzipped or not, in any usual encoding, with any line ends."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from hughes_jax import limits
from hughes_jax.errors import InputError

BLOCK_BYTES = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys((0xFEFF, 0x200B, 0x200E, 0x200F, 0x2060, 0xAD)) | {0xA0: " ", 0x202F: " "}


def require_file(path: Path, limit: int = limits.DATA_FILE_BYTES) -> None:
    """Refuse what is missing, a folder, or larger than `limit` bytes."""
    if not path.is_file():
        cause = "This is a folder, not a file." if path.is_dir() else "There is no such file."
        raise InputError(f"{cause} Check the path; one in a study is relative to the study file.")
    limits.require_within(path.stat().st_size, limit, "bytes", "Split the file, or keep fewer frames.")


def signature(path: Path, limit: int = limits.DATA_FILE_BYTES) -> bytes:
    """A file's first bytes, which tell its format."""
    require_file(path, limit)
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from error


def _blocks(path: Path, limit: int) -> Iterator[bytes]:
    zipped, size, total = signature(path, limit).startswith(b"\x1f\x8b"), path.stat().st_size, 0
    try:
        with path.open("rb") as raw:
            if zipped and size > 4:
                raw.seek(-4, 2)
                limits.require_unpackable(int.from_bytes(raw.read(), "little"), size, limit)
                raw.seek(0)
            file = gzip.GzipFile(fileobj=raw) if zipped else raw
            while block := file.read(BLOCK_BYTES):
                total += len(block)
                limits.require_unpackable(total, size, limit)  # gzip declares only the size of its last part
                yield block
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The file cannot be read: {error}.") from error


def _encoding(head: bytes) -> str:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:  # UTF-16 without its mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked or "utf-8"


def _decoded(path: Path, limit: int) -> Iterator[str]:
    decoder = None
    for block in _blocks(path, limit):
        if decoder is None:
            encoding = _encoding(block[:400])
            decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
        text = decoder.decode(block)
        if "\x00" in text:
            raise InputError("This is not a text file. If it is a spreadsheet, save it as xlsx or CSV.")
        if not text.isascii():  # bytes that are no UTF-8 are Windows-1252
            text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)
            text = text.translate(_INVISIBLE)
        yield text.replace("\x1a", "")


def _plain_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int = limits.DATA_FILE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    return _plain_line_ends("".join(_decoded(path, limit)))


def read_lines(path: Path) -> Iterator[str]:
    """The lines of `read_text`, of which only a few are in memory at a time."""
    rest = ""
    for text in _decoded(path, limits.DATA_FILE_BYTES):
        text = rest + text
        held = min(len(text) - len(text.rstrip("\r")), 2)  # the next block may hold the rest of this line end
        *lines, rest = _plain_line_ends(text[: len(text) - held]).split("\n")
        rest += "\r" * held
        limits.require_within(len(rest), limits.LINE_CHARACTERS, "characters in a line", "This is no table.")
        yield from lines
    yield from _plain_line_ends(rest).split("\n")
