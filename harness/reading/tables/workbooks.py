"""Tables in Excel workbooks."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from harness.reading.tables.assembly import Record, collect, first_row, headless, is_row, transposed
from harness.reading.tables.cells import as_text, folded
from harness.reading.tables.headings import Placement, no_header, place
from harness.reading.tables.limits import HEADER_WITHIN, MAX_ROWS, check_rows
from harness.reading.tables.request import Request
from harness.reading.tables.sheets import Sheet
from harness.reading.tables.table import Table
from problems.errors import InputError, unknown_name


def read_workbook(
    path: Path, content: bytes, request: Request, sheets_of: Callable[[Path, bytes], list[Sheet]]
) -> Table:
    """From the named sheet, or the one that has the columns. Formulas give their saved values."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(path, sheets_of(path, content), request)
    except InputError:
        raise
    except Exception as error:  # The libraries pass on whatever their parsers raise.
        raise InputError(
            f"Cannot read {path} as an Excel workbook ({error}). Remove any password, and save it "
            "again, as xlsx or CSV."
        ) from None


def _read(path: Path, sheets: list[Sheet], request: Request) -> Table:
    if (title := request.layout.sheet) is not None:
        named = [each for each in sheets if folded(each.title) == folded(title)]
        if not named:
            raise InputError(f"{path}: {unknown_name('sheet', title, (s.title for s in sheets))}")
        sheets = named
    tops = {each: _top(each) for each in sheets}
    headers = {each: found for each, top in tops.items() if (found := _header(top, request))}
    chosen = [each for each in headers if not each.is_hidden] or list(headers)
    if len(chosen) > 1 and request.wanted:
        raise InputError(
            f"{path} has these columns on {len(chosen)} sheets: "
            f"{', '.join(each.title for each in chosen)}. Name one as 'sheet' under [data], or "
            "save it as a file of its own."
        )
    for sheet in chosen[:1]:
        return _table(
            f"{path}, sheet {sheet.title!r}", sheet, tops[sheet], *headers[sheet], request
        )
    for sheet, top in tops.items():
        if (
            len(sheets) == 1
            and sheet.filled_rows() <= len(top)
            and (table := transposed(str(path), top, request))
        ):
            return table
    seen = (list(map(as_text, cells)) for top in tops.values() for _, cells in top[:30])
    raise no_header(str(path), seen, request)


def _top(sheet: Sheet) -> list[Record]:
    rows = islice(enumerate(sheet.values(), 1), HEADER_WITHIN + 10)
    return [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]


def _header(top: Sequence[Record], request: Request) -> tuple[int, Placement] | None:
    """The number of the row above the data, and the columns. A header with data under it wins."""
    stated, first = request.layout.header, None
    for index, (number, cells) in enumerate(top):
        if request.is_positional and not stated:
            if placement := headless(cells, request):
                return number - 1, placement
        elif stated in (None, number) and (placement := place(list(map(as_text, cells)), request)):
            row = first_row(placement, request, [each for _, each in top[index + 1 : index + 5]])
            if row is not None and (request.wanted or sum(cell != "" for cell in cells) > 1):
                return number, placement
            first = first or (number, placement)
    return first if request.wanted else None


def _table(
    source: str,
    sheet: Sheet,
    top: Sequence[Record],
    start: int,
    placement: Placement,
    request: Request,
) -> Table:
    numeric = placement.numeric(request)
    others = sum(number <= start or not is_row(cells, numeric) for number, cells in top)
    check_rows(source, (sheet.filled_rows() - others) * placement.copies)
    has_header = not request.is_positional or bool(request.layout.header)
    skipped = Counter({"above the table": start - has_header})

    def records() -> Iterator[Record]:
        empty = 0
        for number, cells in islice(enumerate(sheet.shown(), 1), start, None):
            if number > 2 * MAX_ROWS:
                check_rows(source, number)
            if not any(cell != "" for cell in cells):
                empty += 1
                continue
            # Empty rows after the last one are no part of the table.
            skipped["empty"], empty = skipped["empty"] + empty, 0
            is_marked = as_text(cells[0]).startswith(("# ", "% "))
            if is_marked and not is_row(cells, numeric):
                skipped["comment"] += 1
            else:
                yield number, cells

    table = collect(source, placement, request, records(), skipped, is_text=False)
    survey = sheet.survey
    if len(hidden := np.intersect1d(table.lines, list(survey.hidden_rows))):
        table.note(
            f"Warning: {len(hidden):,} of its rows are hidden, from row {hidden[0]}, and are read "
            "like the others. Delete them to leave them out."
        )
    for index in sorted(survey.hidden_columns & set(placement.indices)):
        table.note(f"Warning: the column {placement.headings[index]!r} is hidden, and is read.")
    if sheet.is_hidden and request.layout.sheet is None:
        table.note("Warning: this sheet is hidden. No visible sheet has the columns.")
    if any(len(rows) > 1 and columns.start in placement.indices for rows, columns in survey.merged):
        table.note("A merged cell's value holds for all its rows.")
    return table
