"""Tables in text files, as people and spreadsheets save them."""

import codecs
import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from problems.errors import InputError

MAX_BYTES = 200 * 10**6
MAX_ROWS = 1_000_000
_HEADER_WITHIN = 1000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error value, such as #DIV/0! or #N/A, is a wrong cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)


def read_text(path: Path, *, any_code_page: bool = False) -> str:
    """A file's text, with its lines ended by line feeds.

    Legacy code pages cannot be told apart, but they agree on digits, delimiters and the plain
    letters. `any_code_page` is for callers that need no more than those.
    """
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB; split it.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not any_code_page:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text (CSV, for a table).")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def number(self, column: str) -> float:
        """The cell as a finite number, written with a decimal point or a decimal comma."""
        cell = self.cells[column]
        text = cell.replace("−", "-").replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            found = f"is {cell!r}" if cell else "is empty"
            raise self.error(f"{column!r} {found}. Give a plain number, with no unit or grouping.")
        return float(text)


def read_rows(path: Path, columns: Sequence[str], *, any_code_page: bool = False) -> list[Row]:
    """The named columns of each row. The header is the first line that holds all the names."""
    lines = read_text(path, any_code_page=any_code_page).split("\n")
    start, delimiter, header = _find_header(path, lines, columns)
    places = {name: _place(path, header, name) for name in columns}
    rows: list[Row] = []
    for line, cells in _records(path, lines, start + 1, delimiter):
        if cells == header:
            continue
        row = Row(
            path, line, {name: cells[at] if at < len(cells) else "" for name, at in places.items()}
        )
        if any(cells[len(header) :]):
            raise row.error(
                f"{len(cells)} cells under {len(header)} headings. If the numbers have "
                "decimal commas, separate the columns with semicolons."
            )
        if delimiter == " " and len(cells) < len(header):
            raise row.error(
                f"{len(cells)} cells under {len(header)} headings. Fill in the missing ones."
            )
        rows.append(row)
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path} has more than {MAX_ROWS:,} rows; split it.")
    return rows


def read_numbers(path: Path, columns: Sequence[str]) -> list[list[float]]:
    rows = read_rows(path, columns, any_code_page=True)
    if not rows:
        raise InputError(f"{path} has a header and no rows; add some.")
    numbers = [[row.number(name) for name in columns] for row in rows]
    # In "1,250" the comma may group thousands. Another cell has to show that it does not.
    commas = [(row, cell) for row in rows for cell in row.cells.values() if "," in cell]
    grouped = all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell) for _, cell in commas)
    if commas and (grouped or any("." in cell for row in rows for cell in row.cells.values())):
        row, cell = commas[0]
        raise row.error(
            f"the comma in {cell!r} is ambiguous. Use decimal points and no thousands separator."
        )
    return numbers


def _records(
    path: Path, lines: Sequence[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each record that is neither empty nor a comment."""
    kept = ("\n" if _COMMENT.match(line) else f"{line}\n" for line in lines[start:])
    if delimiter == " ":
        kept = (" ".join(line.split()) for line in kept)
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            if any(cells := [cell.strip().strip("\u200b\ufeff") for cell in record]):
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start + reader.line_num}: {error}. Check its quotes."
        ) from None


def _find_header(
    path: Path, lines: Sequence[str], columns: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The header's line, the delimiter, and the headings."""
    wanted, top = {name.casefold() for name in columns}, lines[:_HEADER_WITHIN]
    # A title or a comment may hold the names among its words, so those readings come last, and
    # a header is one that the next row fits.
    readings = ((_DELIMITERS[:-1], ""), (_DELIMITERS[-1:], ""), (_DELIMITERS, "#% "))
    unfitting = None
    for delimiters, markers in readings:
        for (index, line), delimiter in product(enumerate(top), delimiters):
            _, cells = next(_records(path, [line.lstrip(markers)], 0, delimiter), (0, []))
            if wanted <= {cell.casefold() for cell in cells}:
                _, row = next(_records(path, top, index + 1, delimiter), (0, cells))
                if len(row) == len(cells):
                    return index, delimiter, cells
                unfitting = unfitting or (index, delimiter, cells)
    if unfitting:
        return unfitting
    first = next((line.strip() for line in lines if line.strip()), "")
    found = f"It starts with {first[:60]!r}." if first else "It is empty."
    raise InputError(f"{path} needs a header line with the columns {', '.join(columns)}. {found}")


def _place(path: Path, header: list[str], name: str) -> int:
    exact = [index for index, cell in enumerate(header) if cell == name]
    matches = exact or [
        index for index, cell in enumerate(header) if cell.casefold() == name.casefold()
    ]
    if len(matches) > 1:
        raise InputError(f"{path} has {len(matches)} columns named {name!r}; rename all but one.")
    return matches[0]
