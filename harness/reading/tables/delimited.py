"""Tables in text files. The standard library's parser splits them, in one dialect for the file."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse, islice, zip_longest
from pathlib import Path

from harness.reading.tables.assembly import collect, is_row, transposed
from harness.reading.tables.cells import is_number, is_value
from harness.reading.tables.dialect import Dialect, find_dialect, splitters
from harness.reading.tables.encoding import encoding_of, lines_of
from harness.reading.tables.headings import no_header
from harness.reading.tables.limits import HEADER_WITHIN, MAX_LINE, MAX_ROWS, check_rows
from harness.reading.tables.numbers import decimal_marks
from harness.reading.tables.records import Records
from harness.reading.tables.request import Request
from harness.reading.tables.table import Table

_SHOWN_LINES = 30


def read_delimited(path: Path, content: bytes, request: Request) -> Table:
    # Some programs follow each row with an empty line.
    check_rows(str(path), (line_count := max(content.count(b"\n"), content.count(b"\r"))) // 4)
    encoding = encoding_of(path, content, [*request.texts, *request.words], request.layout.encoding)
    top: list[str] = []
    size = 0
    for line in islice(lines_of(path, content, encoding.name), HEADER_WITHIN + 10):
        if (size := size + len(line)) > 4 * MAX_LINE:
            break
        top.append(line)
    if dialect := find_dialect(top, request):
        if (line_count + 1 - dialect.start) * dialect.placement.copies > MAX_ROWS + 1:
            _check_length(path, dialect, request, lines_of(path, content, encoding.name))
        rows = Records(path, dialect, request, lines_of(path, content, encoding.name))
        table = collect(str(path), dialect.placement, request, rows, rows.skipped, True, "line")
        table.notes.extend(rows.remarks())
        sample = [cells for _, cells in dialect.splitter.records(top[dialect.start :])]
        table = _with_marks(table, dialect.splitter.separator, sample, dialect, request)
    else:
        table = _without_header(
            path, top, request, len(top) < HEADER_WITHIN and size <= 4 * MAX_LINE
        )
    labels = [
        each.name for each in request.wanted if each.role == "label" and each.name in table.columns
    ]
    if encoding.is_guess and not all(
        text.isascii() for name in labels for text in table.labels(name)
    ):
        table.note(
            f"Warning: it is not UTF-8, and was read as {encoding.name}, so its labels may be "
            'garbled. Name its code page under [data], as in encoding = "cp1251".'
        )
    return table


def _check_length(path: Path, dialect: Dialect, request: Request, lines: Iterator[str]) -> None:
    """Count the records that start with a value, which is much quicker than reading them."""
    splitter, copies = dialect.splitter, dialect.placement.copies
    numeric = dialect.placement.numeric(request)[:2]
    unmarked = filterfalse(splitter.is_marked, islice(lines, dialect.start, None))
    rows = (None for cells in splitter.reader(unmarked) if is_row(cells, numeric))
    with suppress(csv.Error):
        check_rows(str(path), len(list(islice(rows, MAX_ROWS // copies + 1))) * copies)


def _with_marks(
    table: Table,
    separator: str,
    sample: Sequence[Sequence[str]],
    dialect: Dialect,
    request: Request,
) -> Table:
    placement = dialect.placement
    numeric, used, marks = set(placement.numeric(request)), set(placement.indices), frozenset[str]()
    rows = [row for row in sample if any(is_value(row[i]) for i in numeric if i < len(row))]
    for index, cells in enumerate(zip_longest(*rows, fillvalue="")):
        if index in numeric:
            marks |= decimal_marks(cells)
        elif index not in used and all(map(is_number, cells)):
            # Only a full column of numbers counts, since a note such as "1,2" may be a list.
            marks |= decimal_marks(cells) - {separator}
    expects_points = separator == "," or len(placement.headings) == 1
    return replace(table, decimal_marks=marks, expects_points=expects_points)


def _without_header(path: Path, top: Sequence[str], request: Request, is_whole: bool) -> Table:
    every = splitters(request.layout)
    for splitter in every if is_whole else ():
        records = list(splitter.records("\n" if splitter.is_marked(line) else line for line in top))
        if table := transposed(str(path), records, request):
            marks = decimal_marks(cell for _, cells in records for cell in cells)
            return replace(table, decimal_marks=marks, expects_points=splitter.separator == ",")
    shown = [line[:5000].lstrip("#% ") for line in top[:_SHOWN_LINES]]
    raise no_header(str(path), (each.cells(line) for line in shown for each in every), request)
