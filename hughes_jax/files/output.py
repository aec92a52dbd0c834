"""A folder for results that never overwrites an input, and the text forms that results take."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hughes_jax.errors import InputError
from hughes_jax.files.text import replacing, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    """Strict JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def _as_text(cell: Any) -> Any:
    # A spreadsheet would run such a name as a formula.
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else cell


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text stays text, and a missing number is an empty cell."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_as_text(plain(cell)) for cell in row] for row in rows)
    return buffer.getvalue()


class Output:
    """Checks, before any work is done, that the files `names` can be written in `folder` and are no inputs."""

    def __init__(self, folder: Path, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
        self.folder = folder
        self._paths = {name: folder / name for name in names}
        sources = [path for path in inputs if path is not None and path.exists()]
        for path in self._paths.values():
            if path.exists() and any(path.samefile(source) for source in sources):
                raise InputError(f"{path}: this input would be overwritten by a result. Choose another --out folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot make this folder: {error.strerror}. Choose another --out.") from error

    def __getitem__(self, name: str) -> Path:
        return self._paths[name]

    def write(self, name: str, text: str) -> None:
        """Write a text file, all or nothing."""
        write_text(self[name], text)

    def save(self, name: str, figure: "Figure") -> None:
        """Write a figure, all or nothing."""
        with replacing(self[name]) as temporary:
            figure.savefig(temporary, dpi=120)
