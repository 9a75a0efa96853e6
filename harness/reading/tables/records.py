"""The lines under a text table's header, each of which is a row, or is counted, or is refused."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path

from harness.reading.tables.assembly import Record, is_row
from harness.reading.tables.cells import stripped
from harness.reading.tables.dialect import BLANKS, Dialect
from harness.reading.tables.limits import MAX_ROWS
from harness.reading.tables.numbers import decimal_marks
from harness.reading.tables.request import Request
from problems.errors import InputError

_WHOLE = re.compile(r"[+\-−]?\d+")
_FRACTION = re.compile(r"\d+([eE][+-]?\d+)?|\d{3}\.\d+")


class Records:
    """Iterating gives the rows, and counts the other lines in `skipped`."""

    def __init__(
        self, path: Path, dialect: Dialect, request: Request, lines: Iterator[str]
    ) -> None:
        self._path, self._splitter, self._layout = path, dialect.splitter, request.layout
        self._lines = enumerate(islice(lines, dialect.start, None), dialect.start + 1)
        self._width, self._numeric = (
            len(dialect.placement.headings),
            dialect.placement.numeric(request),
        )
        self._is_last_used = self._width - 1 in dialect.placement.indices
        self._is_open_request = not request.wanted
        self.skipped = Counter({"above the table": dialect.above})
        self._opened = 0
        """The line on which the record that is being read began."""
        self._short = self._full = self._joinable = 0
        self._joinable_at: Record | None = None
        self._marked: dict[str, int] = {}
        self._first_cells: set[str] = set()

    def __iter__(self) -> Iterator[Record]:
        is_first_a_label = 0 not in self._numeric or self._is_open_request
        try:
            for record in self._splitter.reader(self._feed()):
                line, self._opened = self._opened, 0
                if not any(cells := list(map(stripped, record))):
                    self.skipped["empty"] += 1
                    continue
                self._check_width(line, cells)
                if is_first_a_label and len(self._first_cells) < MAX_ROWS // 10:
                    self._first_cells.add(cells[0])
                yield line, cells
        except csv.Error:
            raise self._error(
                self._opened,
                f"a cell has more than {csv.field_size_limit():,} characters. Shorten it, or close "
                "its quote if it opens one.",
            ) from None
        self._check_whole()

    def remarks(self) -> Iterator[str]:
        if self._short:
            yield f"{self._short:,} of its rows end early, and their last cells count as empty."

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def _is_row(self, cells: Sequence[str]) -> bool:
        numeric = range(1, self._width) if self._is_open_request else self._numeric
        return len(cells) == self._width and is_row(cells, numeric)

    def _feed(self) -> Iterator[str]:
        """The lines for the parser. Inside a quoted cell, no line is a comment."""
        previous, holds_a_row = "", False
        for number, line in self._lines:
            if self._opened:
                # A row with a note of several lines has its values on one of them, and not on two.
                before = self._unquoted(previous)
                holds_a_row |= len(before) >= self._width or is_row(before, self._numeric)
                if holds_a_row and not self._layout.quote and self._is_row(self._unquoted(line)):
                    raise self._stray_quote(f"that takes in line {number}, which looks like a row")
            elif self._splitter.is_marked(line) and not self._is_marked_row(number, line):
                self.skipped["comment"] += 1
                continue
            else:
                self._opened, holds_a_row = number, False
            yield (previous := line)
        if self._opened:
            raise self._stray_quote("that is never closed")

    def _unquoted(self, line: str) -> list[str]:
        return self._splitter.cells(line.replace(self._splitter.quote, "x"))

    def _stray_quote(self, what: str) -> InputError:
        return self._error(
            self._opened,
            f'a quote opens a cell {what}. Remove the quote, or set quote = "" under [data] if '
            "quotes are ordinary text in this file. If the cell is meant to go on, set "
            "quote = '\"'.",
        )

    def _is_marked_row(self, number: int, line: str) -> bool:
        """A label such as #1 starts a row. A number behind the marker is a row commented out."""
        if self._layout.comment:
            return False
        # A quoted cell may go on in the next lines, so that this one has only part of the row.
        cells = self._splitter.cells(line)
        goes_on = (
            len(cells) > 1
            and 0 not in self._numeric
            and self._splitter.leaves_quote_open(line)
            and (
                cells[0] in self._marked or is_row(cells, self._numeric) or cells[0][1:2].isdigit()
            )
        )
        if not (self._is_row(cells) or goes_on):
            return False
        self._marked.setdefault(cells[0], number)
        return True

    def _check_width(self, line: int, cells: Sequence[str]) -> None:
        count, separator = len(cells), self._splitter.separator
        fix = ""
        if count > self._width and (any(cells[self._width :]) or self._may_be_split(cells)):
            fix = (
                "If its numbers have commas in them, save it with semicolons between the columns. "
                'If every comma separates two cells, set separator = "," under [data].'
                if separator == "," and not any(cells[self._width :])
                else "Give each column a heading. If the numbers have commas in them, save it with "
                "semicolons between the columns."
            )
        elif count < self._width and BLANKS in separator:
            fix = "Fill in the missing ones."
        if fix:
            raise self._error(line, f"{count} cells under {self._width} headings. {fix}")
        if count < self._width:
            self._short += 1
        elif not self._is_last_used and self._full == self._joinable:
            self._full += 1
            if self._may_be_split(cells):
                self._joinable, self._joinable_at = self._full, self._joinable_at or (line, cells)

    def _may_be_split(self, cells: Sequence[str]) -> bool:
        """Whether a comma inside a number may have made one cell too many."""
        if self._splitter.separator != "," or self._layout.separator or self._width < 3:
            return False
        fractions = [
            right
            for left, right in pairwise(cells[: max(self._numeric, default=0) + 2])
            if _WHOLE.fullmatch(left) and _FRACTION.fullmatch(right)
        ]
        if any(len(each.partition(".")[0]) == 3 for each in fractions):
            return True
        return bool(fractions) and "." not in decimal_marks(cell for cell in cells if "." in cell)

    def _check_whole(self) -> None:
        if self._short and self._joinable_at and self._full == self._joinable:
            raise self._error(
                self._joinable_at[0],
                "it has more cells than other rows, and two of them could be one number with a "
                "comma in it. If so, save it with semicolons between the columns. If not, set "
                'separator = "," under [data].',
            )
        plain = self._first_cells - {"", *self._marked}
        is_numbered = bool(plain) and all(map(_WHOLE.fullmatch, plain))
        for label, line in self._marked.items() if self._layout.comment is None else ():
            bare = label.lstrip("#% ")
            if plain and (bare in plain or not bare or label[1] == " " or is_numbered):
                raise self._error(
                    line,
                    f"this may be a comment, or a row with the label {label!r}. Under [data], set "
                    f'comment = "{label[0]}" for the first, or comment = "" for the second.',
                )
