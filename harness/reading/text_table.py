"""Tables in text files, as people and spreadsheets save them."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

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
from problems.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error value, such as #DIV/0! or #N/A, is a wrong cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
)


def read_text(path: Path, *, words: Sequence[str] | None = None) -> str:
    """A file's text, with its lines ended by line feeds.

    Legacy code pages agree on digits, delimiters and the plain letters. They are read for callers
    that need no more than those and some `words`, in the page in which most of the words appear.
    """
    try:
        with path.open("rb") as file:
            is_large = path.stat().st_size > MAX_BYTES
            content = b"" if is_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if is_large or len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB; split it.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if words is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
        text = content.decode(_code_page(content, words), errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text (CSV, for a table).")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _code_page(content: bytes, words: Sequence[str]) -> str:
    def known(page: str) -> int:
        text = content.decode(page, errors="replace").casefold()
        return sum(folded(word) in text for word in words)

    return _CODE_PAGES[0] if all(word.isascii() for word in words) else max(_CODE_PAGES, key=known)


def read_rows(
    path: Path,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    *,
    words: Sequence[str] | None = None,
) -> list[Row]:
    """The named columns of each row. The header is the first line that holds the names."""
    lines = read_text(path, words=words).split("\n")
    if len(lines) > MAX_ROWS and sum(map(bool, lines)) > MAX_ROWS + HEADER_WITHIN:
        raise too_many_rows(str(path))
    start, delimiter, header = _find_header(path, lines, columns, optional)

    def checked() -> Iterator[tuple[int, list[str]]]:
        for line, cells in _records(path, lines, start + 1, delimiter):
            fix = ""
            if any(cells[len(header) :]):
                fix = "If the numbers have decimal commas, separate the columns with semicolons."
            elif delimiter == " " and len(cells) < len(header):
                fix = "Fill in the missing ones."
            if fix:
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under {len(header)} headings. {fix}"
                )
            yield line, cells

    return named_rows(str(path), header, checked(), [*columns, *optional])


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
    path: Path, lines: Sequence[str], columns: Sequence[str], optional: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The header's line, the delimiter, and the headings."""
    top, seen = lines[:HEADER_WITHIN], []
    # A title or a comment may hold the names among its words, so those readings come last, and
    # a header is one that the next row fits.
    readings = ((_DELIMITERS[:-1], ""), (_DELIMITERS[-1:], ""), (_DELIMITERS, "#% "))
    unfitting = None
    for delimiters, markers in readings:
        for (index, line), delimiter in product(enumerate(top), delimiters):
            _, cells = next(_records(path, [line.lstrip(markers)], 0, delimiter), (0, []))
            seen += [cells] if cells else []
            if is_header(cells, columns, optional):
                _, row = next(_records(path, top, index + 1, delimiter), (0, cells))
                if len(row) == len(cells):
                    return index, delimiter, cells
                unfitting = unfitting or (index, delimiter, cells)
    if unfitting:
        return unfitting
    raise no_header(str(path), seen, columns, optional)
