"""TOML files, and the paths in them."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from hughes_jax import limits
from hughes_jax.errors import InputError
from hughes_jax.readers.text import read_text


def data_path(study: Path, name: str) -> Path:
    """Where a data file named in `study` lies. A backslash separates folders too, as on Windows."""
    return study.parent / os.path.expanduser(name.replace("\\", "/"))


class PerhapsThousands(float):
    """A number that was written like 1.200, which in many languages is twelve hundred."""


def _number(text: str) -> float:
    return (PerhapsThousands if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) else float)(text)


def thousands_in(data: Any, name: str = "") -> list[str]:
    """A sentence for each count or delay in a file's tables whose point may have been meant to group thousands."""
    if isinstance(data, dict):
        return [note for key, value in data.items() for note in thousands_in(value, f"{name}.{key}")]
    if isinstance(data, list):
        labels = (
            f".{own.get('name', own.get('at', k + 1))}" if isinstance(own, dict) else "" for k, own in enumerate(data)
        )
        return [note for own, label in zip(data, labels, strict=True) for note in thousands_in(own, name + label)]
    if isinstance(data, PerhapsThousands) and re.search(r"\.(people|delay)(\.(?!sigma|shape)\w+)?$", name):
        return [f"{name[1:]} = {data:.3f} is read as {data:g}. If you mean {1000 * data:.0f}, leave out the point."]
    is_part = isinstance(data, float) and data % 1 and name.endswith(".people")
    if is_part and (name.startswith(".scenarios.") or name.startswith(".crowds.") and 1 < data < 20):
        return [f"{name[1:]} = {data:g} is not whole. For thousands, leave out the point."]
    return []


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, with its keys in lower case."""
    return parse_toml(read_text(path, limits.TOML_FILE_BYTES))


def parse_toml(text: str) -> dict[str, Any]:
    try:
        if tables := _lower_keys(tomllib.loads(text, parse_float=_number)):
            return tables
        raise InputError("This file is empty, or has only comments. hughes-jax demo writes files to start from.")
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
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
