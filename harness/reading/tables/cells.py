"""Tests of what a single cell holds, which serve to find a table's layout."""

import datetime
import re
import unicodedata
from numbers import Real

Cell = str | float
"""Text, or a number that the file stores as one."""

DASHES = frozenset(("-", "--", "–", "—"))
MISSING = DASHES | {"", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "nat", "null", "none"}
BLANKS = " \t\r\n\xa0\u200b\ufeff\u2009\u202f\u3000"
LIMIT = r"(?:[<>＜＞]=?|[≤≥]) ?"
"""What stands before the number in a censored cell."""

_VALUE = re.compile(
    rf"(?:{LIMIT})?[+\-−]?[.,]?\d[\d.,:/\-+−eEdDTZ'’\s]*(\s?[^\W\d_]\S*|\s?[°%‰]\S*)?"
)
_DATE = re.compile(
    r"(?=.*\d{2})(.*\d:\d\d|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))", re.I
)
_PLAIN = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eE][+\-−]?\d+)?")


def folded(text: str) -> str:
    """A form of a heading or a label that is the same whatever its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in MISSING if isinstance(cell, str) else cell != cell


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_PLAIN.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    """Whether it looks like a number, with or without a unit, or like a date or a time."""
    if not isinstance(cell, str):
        return True
    return len(cell) < 60 and bool(_VALUE.fullmatch(cell) or _DATE.match(cell))


def as_text(cell: Cell) -> str:
    """A stored number is written as a spreadsheet shows it: 1, and not 1.0."""
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else repr(cell).removesuffix(".0")


def as_cell(value: object) -> Cell:
    """A workbook's or a DataFrame's value as a cell. Times become text with only one reading."""
    if type(value) is float:
        return value
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        # A long whole number may be a label, which a float would round.
        return str(value) if isinstance(value, int) and abs(value) > 2**53 else float(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} seconds"
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    # A workbook's error, such as #N/A, has its text as its `value`.
    value = value.value if type(value).__name__ == "CellError" else value  # type: ignore[attr-defined]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip(
        BLANKS
    )
