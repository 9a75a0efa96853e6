"""Tables in workbooks, whose cells calamine reads."""

import io
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

from harness.reading.tables.assembly import (
    Header,
    Record,
    as_header,
    collect,
    headless,
    is_row,
    transposed,
)
from harness.reading.tables.cells import as_cell, as_text, folded
from harness.reading.tables.headings import no_header
from harness.reading.tables.limits import HEADER_WITHIN, check_bytes
from harness.reading.tables.request import Request
from harness.reading.tables.table import Table
from problems.errors import InputError, unknown_name

_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) ([^>]*hidden="(?:1|true)"[^>]*)')
# A cell that has a formula: its column, its row, its other attributes and its saved value.
_FORMULA = re.compile(
    rb'r="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*'
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)


def read_workbook(path: Path, content: bytes, request: Request) -> Table:
    """The table on the named sheet, or on the one that has the wanted columns."""
    from python_calamine import CalamineError

    try:
        return _read(path, content, request)
    except (CalamineError, zipfile.BadZipFile, ParseError) as error:
        raise InputError(
            f"Cannot read {path} as an Excel workbook ({error}). Remove any password, and save it "
            "again, as xlsx or CSV."
        ) from None


def _read(path: Path, content: bytes, request: Request) -> Table:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum, load_workbook

    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    check_bytes(path, 0, sum(each.file_size for each in archive.infolist()) if archive else 0)
    book, title = load_workbook(io.BytesIO(content)), request.layout.sheet
    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    visible = {each.name for each in listed if each.visible == SheetVisibleEnum.Visible}
    names = [each.name for each in listed if title is None or folded(each.name) == folded(title)]
    if title is not None and not names:
        raise InputError(f"{path}: {unknown_name('sheet', title, book.sheet_names)}")
    is_excel = not archive or "content.xml" not in archive.namelist()
    sheets = {name: book.get_sheet_by_name(name, load_merged_cells=is_excel) for name in names}
    tops = {name: _top(sheet) for name, sheet in sheets.items()}
    headers = {name: found for name, top in tops.items() if (found := _header(top, request))}
    chosen = [name for name in headers if name in visible] or list(headers)
    if len(chosen) > 1 and request.wanted:
        raise InputError(
            f"{path} has these columns on {len(chosen)} sheets: {', '.join(chosen)}. Name one as "
            "'sheet' under [data], or save it as a file of its own."
        )
    if not chosen:
        is_whole = len(names) == 1 and sheets[names[0]].total_height < HEADER_WITHIN
        if is_whole and (table := transposed(str(path), tops[names[0]], request)):
            table.notes.extend(_review(str(path), archive, names[0], None, request, []))
            return table
        seen = (list(map(as_text, cells)) for top in tops.values() for _, cells in top[:30])
        raise no_header(str(path), seen, request)
    name, header = chosen[0], headers[chosen[0]]
    source, sheet = f"{path}, sheet {name!r}", sheets[name]
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    warnings, is_merged = list(_review(source, archive, name, header, request, rows)), False
    for (top, left), (bottom, _) in sheet.merged_cell_ranges if is_excel else ():
        for row in rows[top + 1 : bottom + 1] if left in header.placement.indices else ():
            row[left], is_merged = rows[top][left], True

    def records(skipped: Counter[str]) -> Iterator[Record]:
        numeric = header.placement.numeric(request)
        for number, values in enumerate(rows[header.end :], header.end + 1):
            cells = list(map(as_cell, values))
            if as_text(cells[0]).startswith(("# ", "% ")) and not is_row(cells, numeric):
                skipped["comment"] += 1
            else:
                yield number, cells

    table = collect(source, header, request, records)
    table.notes.extend(warnings)
    if name not in visible and title is None:
        table.note("Warning: this sheet is hidden. No visible sheet has the columns.")
    if is_merged:
        table.note("A merged cell's value holds for all its rows.")
    return table


def _top(sheet: Any) -> list[Record]:
    values = sheet.to_python(False, HEADER_WITHIN + 10, preserve_errors=True)
    rows = enumerate((list(map(as_cell, row)) for row in values), 1)
    return [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]


def _header(top: Sequence[Record], request: Request) -> Header | None:
    """The first header with a row of data under it, or else the first header."""
    found = (
        as_header(cells, range(number, number + 1), top[index + 1 : index + 5], request)
        for index, (number, cells) in enumerate(top)
        if request.wanted or sum(cell != "" for cell in cells) > 1
    )
    best = max(filter(None, found), key=lambda header: header.fits, default=None)
    return best if best and (best.fits or request.wanted) else headless(top, request)


def _review(
    source: str,
    archive: zipfile.ZipFile | None,
    name: str,
    header: Header | None,
    request: Request,
    rows: list[list[Any]],
) -> Iterator[str]:
    """Warn of hidden cells, and refuse formulas with no saved value, in an xlsx file.

    calamine shows neither, and would give such a formula as a cell that was not measured.
    """
    if not archive or not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= {
        *archive.namelist()
    }:
        return
    book, links = archive.read("xl/workbook.xml"), archive.read("xl/_rels/workbook.xml.rels")
    entry = next(e for e in fromstring(book).iterfind(".//{*}sheet") if e.get("name") == name)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(e.get("Target", "") for e in fromstring(links) if e.get("Id") == link)
    xml = archive.read(posixpath.join("/xl", target)[1:])
    headings = {i: header.placement.headings[i] for i in header.placement.indices} if header else {}
    start, formulas = header.end if header else 0, _FORMULA.findall(xml)
    # XlsxWriter saves a zero for each formula, and asks for a calculation on opening.
    is_stale = b'fullCalcOnLoad="1"' in book and all(each[3] in b"0" for each in formulas)
    for letters, row, attributes, value in formulas:
        column = reduce(lambda total, letter: 26 * total + letter - 64, letters, 0) - 1
        is_read = int(row) > start and (column in headings or not header)
        if not is_read or (value and not is_stale) or b't="str"' in attributes:
            continue
        if not request.wanted and int(row) <= len(rows):
            # A template needs to know only that the column holds numbers.
            rows[int(row) - 1][column] = float(row)
        else:
            raise InputError(
                f"{source}, row {int(row)}: {headings.get(column, letters.decode())!r} is a "
                "formula with no saved value. Open the workbook in a spreadsheet program, let it "
                "calculate, and save it again."
            )
    hidden = [
        {key: int(number) for key, number in re.findall(rb'\b(r|min|max)="(\d+)"', attributes)}
        for _, attributes in _HIDDEN.findall(xml)
    ]
    if numbers := [each[b"r"] for each in hidden if each.get(b"r", 0) > start]:
        yield (
            f"Warning: {len(numbers):,} rows are hidden, from row {numbers[0]}, and are read like "
            "the others. Delete them to leave them out."
        )
    for index, heading in headings.items():
        if any(each.get(b"min", 0) <= index + 1 <= each.get(b"max", 0) for each in hidden):
            yield f"Warning: the column {heading!r} is hidden, and is read."
