"""What one cell may hold. These tests find a table's layout; values are read a column at a time."""

import datetime
import re
import unicodedata
from numbers import Real

Cell = str | float
"""Text, or a number that the file stores as one."""

DASHES = frozenset(("-", "--", "–", "—"))
MISSING = DASHES | {"", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "nat", "null", "none"}
UNSAVED = "=(no saved value)"
"""Stands for a formula that its workbook has not calculated."""
_INVISIBLE = " \t\r\n\xa0\u200b\ufeff\u2009\u202f\u3000"
_VALUE = re.compile(r"[+\-−]?[.,]?\d[\d.,:/\-+−eEdDTZ'’\s]*(\s?[^\W\d_]\S*|\s?[°%‰]\S*)?")
_DATE = re.compile(
    r"(?=.*\d{2})(.*\d:\d\d|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))", re.I
)
_PLAIN = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eE][+\-−]?\d+)?")


def stripped(text: str) -> str:
    return text.strip(_INVISIBLE)


def folded(text: str) -> str:
    """A heading or a label, whatever its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in MISSING if isinstance(cell, str) else cell != cell


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_PLAIN.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    """Whether it looks like a number, with or without a unit, or like a date or a time."""
    if not isinstance(cell, str) or cell == UNSAVED:
        return True
    return len(cell) < 60 and bool(_VALUE.fullmatch(cell) or _DATE.match(cell))


def as_text(cell: Cell) -> str:
    """A stored number is written as a spreadsheet shows it: 1, and not 1.0."""
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else repr(cell).removesuffix(".0")


def as_cell(value: object) -> Cell:
    """From a workbook's or a DataFrame's value. Times become text that has only one reading."""
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        # A long whole number may be a label, which a float would round.
        return str(value) if isinstance(value, int) and abs(value) > 2**53 else float(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} seconds"
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return stripped(value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value))
