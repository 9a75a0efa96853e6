"""A table from a text file, a workbook or a DataFrame. A file's kind is told by its content."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from harness.reading.rows import (
    MAX_ROWS,
    Row,
    is_header,
    named_rows,
    no_header,
    refuse_ambiguous_commas,
    too_many_rows,
)
from harness.reading.spreadsheet import OLD_EXCEL_MARK, ZIP_MARK, read_sheet
from harness.reading.text_table import read_rows
from problems.errors import InputError


def read_table(
    table: Any,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    *,
    sheet: str | None = None,
    words: Sequence[str] = (),
) -> list[Row]:
    """The `columns`, and those of the `optional` ones that it has: one at least.

    `words` are expected in it, and tell a text file's code page.
    """
    if not isinstance(table, str | PathLike):
        rows, source = _frame_rows(table, columns, optional), "The DataFrame"
    else:
        path, mark, source = Path(table), b"", str(table)
        # A pipe can be read only once, and `read_rows` reports a file that cannot be opened.
        with suppress(OSError):
            if path.is_file():
                with path.open("rb") as file:
                    mark = file.read(4)
        if mark == OLD_EXCEL_MARK:
            raise InputError(
                f"{path} is an old or a password-protected Excel file. Save it as xlsx or CSV."
            )
        if mark == ZIP_MARK:
            rows = read_sheet(path, columns, optional, sheet)
        else:
            rows = read_rows(path, columns, optional, words=[*columns, *optional, *words])
    if not rows:
        raise InputError(f"{source} has a header and no rows; add some.")
    if absent := [name for name in columns if name not in rows[0].cells]:
        raise no_header(source, [list(rows[0].cells)], absent, ())
    return rows


def read_numbers(path: Path, columns: Sequence[str]) -> list[list[float]]:
    rows = read_table(path, columns)
    numbers = [[row.number(name) for name in columns] for row in rows]
    refuse_ambiguous_commas(rows, columns)
    return numbers


def _frame_rows(table: Any, columns: Sequence[str], optional: Sequence[str]) -> list[Row]:
    import pandas as pd

    source = "The DataFrame"
    try:
        frame = pd.DataFrame(table) if isinstance(table, Mapping) else table
    except ValueError as error:
        raise InputError(f"Give the data as columns of one length: {error}.") from None
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Give the data as a file's path or a DataFrame, not as {type(table).__name__}."
        )
    if len(frame) > MAX_ROWS:
        raise too_many_rows(source)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [str(name).strip() for name in frame.columns]
    if not is_header(header, columns, optional):
        raise no_header(source, [header], columns, optional)
    records = (
        [str(value).strip() for value in row] for row in frame.itertuples(index=False, name=None)
    )
    return named_rows(source, header, enumerate(records, 1), [*columns, *optional])
