"""Tables in xlsx workbooks."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from harness.reading.rows import (
    HEADER_WITHIN,
    MAX_BYTES,
    MAX_ROWS,
    Row,
    folded,
    is_header,
    named_rows,
    no_header,
    too_many_rows,
)
from problems.errors import InputError, unknown_name

ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A sheet's XML is several times the size of the same table as text.
_MAX_UNPACKED = 5 * MAX_BYTES


def read_sheet(
    path: Path, columns: Sequence[str], optional: Sequence[str] = (), sheet: str | None = None
) -> list[Row]:
    """From the named sheet, or the one that has the columns. Formulas give their saved values."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if path.stat().st_size > MAX_BYTES or unpacked > _MAX_UNPACKED:
            raise InputError(
                f"{path} is larger than {MAX_BYTES // 10**6} MB, or unpacks to five times that; "
                "split it."
            )
        # Given a file and not its name, openpyxl does not judge it by its extension.
        with (
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            return _read(
                path, {each.title: each for each in book.worksheets}, columns, optional, sheet
            )
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            f"Cannot read {path} as an xlsx workbook ({error}). Save it again, as xlsx or CSV."
        ) from None


def _read(
    path: Path,
    sheets: dict[str, Any],
    columns: Sequence[str],
    optional: Sequence[str],
    sheet: str | None,
) -> list[Row]:
    if sheet is not None:
        named = {title: each for title, each in sheets.items() if folded(title) == folded(sheet)}
        if not named:
            raise InputError(f"{path}: {unknown_name('sheet', sheet, sheets)}")
        sheets = named
    found, seen = {}, []
    for title, each in sheets.items():
        # Some writers state a wrong size, which would cut the table short.
        each.reset_dimensions()
        records = _records(f"{path}", each)
        for _, cells in islice(records, HEADER_WITHIN):
            seen.append(list(filter(None, cells)))
            if is_header(cells, columns, optional):
                found[title] = (cells, records)
                break
    if not found:
        raise no_header(str(path), seen, columns, optional)
    if len(found) > 1:
        raise InputError(
            f"{path} has these columns on {len(found)} sheets: {', '.join(found)}. Name one as "
            "'sheet' under [data], or save it as a file of its own."
        )
    ((title, (header, records)),) = found.items()
    return named_rows(f"{path}, sheet {title!r}", header, records, [*columns, *optional])


def _records(source: str, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > 2 * MAX_ROWS:
            raise too_many_rows(source)
        cells = ["" if value is None else str(value).strip() for value in values]
        if any(cells) and not cells[0].startswith(("# ", "% ")):
            yield line, cells
