"""Cutting one line into cells, and telling values from words."""

import csv
import re
import unicodedata

BLANKS, WIDE_BLANKS = " ", "  "
SEPARATORS = ("\t", ";", ",", "|", BLANKS)
DITTO = frozenset(('"', "''", "〃", "„", "”", "“"))
"""What people write for "the same as above"."""
_COMMENT = re.compile(r'[ \t"]*(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|//|%)')  # a spreadsheet's #DIV/0! is no comment
_WORD = re.compile(
    r"""\d[-/.\d]{7,9}\s\d\d?:\d\d\S*(?:\s[AaPp][Mm]\b)?  # a date with its time
    | "[^"]*"(?!\S)
    | \S+(?:\s+(?:\([^)]*\)+|\[[^]]*\]))?  # a name with its unit""",
    re.VERBOSE,
)
_VALUE = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*(?<![, ])(?:[eE][-+]?\d+)?(?: ?[a-zA-Z/²]{1,7})?|.{0,20}\d:\d\d.{0,24}")


def is_comment(line: str) -> bool:
    """Whether the line is marked as no data."""
    return _COMMENT.match(line) is not None


def uncommented(line: str) -> str:
    """The line without the mark of a comment."""
    return re.sub(r'^ *("?)(?:#+|//|%+) *', r"\1", line)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, perhaps with a unit, or like a time."""
    return _VALUE.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)) is not None


def _without_ditto_marks(line: str, separator: str) -> str:
    """The line with each lone quotation mark respelt, so that two of them do not pass for quotes."""
    gap = r"\s" if separator.isspace() else re.escape(separator)
    quoted_or_lone = rf'(?<![^{gap}]) *(?:"(?! *(?:{gap}|$))(?:[^"]|"")*"|(") *(?![^{gap}]))'
    return re.sub(quoted_or_lone, lambda found: "〃" if found[1] else found[0], line)


def opens_quote(line: str, separator: str) -> bool:
    """Whether a quoted cell begins in the line and does not end in it."""
    if '"' not in line or separator == BLANKS:
        return False
    return split(line + "\x01" + separator + "\x01", separator)[-1] != "\x01" and split(line, separator)[-1] != "〃"


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes and surrounding blanks."""
    if '"' in line:
        line = _without_ditto_marks(line, separator)
    if separator == BLANKS:
        return [word.strip('"') for word in _WORD.findall(line)]
    if separator == WIDE_BLANKS:
        return re.split(r"\s{2,}|\t", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
