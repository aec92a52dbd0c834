"""The exceptions and the warning that the package raises, and the wording that their messages share."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place, the cause and the cure."""


class SolveError(RuntimeError):
    """A computation did not finish, so there is no number to report."""


class HughesWarning(UserWarning):
    """A result was computed but deserves a second look."""


def warn(*notes: str) -> None:
    """Give each note as a `HughesWarning`, from the line that called into the caller."""
    for note in notes:
        warnings.warn(printable(note), HughesWarning, stacklevel=3)


@contextlib.contextmanager
def located(place: str | Path) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{place}: {str(error).removeprefix(f'{place}: ')}")) from error


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back the `HughesWarning`s raised within. Their texts are in the list once the block has ended."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HughesWarning)
        yield notes
    for warning in caught:
        if warning.category is HughesWarning:
            notes.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def printable(text: str) -> str:
    """`text` with every control character but the line break spelt out, so that none can steer a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, and lists them."""
    known = list(known)
    nearest = difflib.get_close_matches(name, known, n=1)
    return (f"Did you mean {nearest[0]!r}? " if nearest else "") + f"Choose from: {listed(known, 40)}."


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first few `items`, with commas between them."""
    items = list(items)
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


IN_METRES = "Sizes are in metres: is this one in centimetres or millimetres?"
