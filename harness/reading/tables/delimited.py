"""Tables in text files. The separator is the one that splits a line into the wanted headings."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise, zip_longest
from pathlib import Path
from typing import Any

from harness.reading.tables.assembly import (
    Header,
    Record,
    as_header,
    collect,
    headless,
    is_row,
    transposed,
)
from harness.reading.tables.cells import BLANKS, folded, is_number, is_value
from harness.reading.tables.headings import no_header
from harness.reading.tables.limits import HEADER_WITHIN
from harness.reading.tables.numbers import decimal_marks
from harness.reading.tables.request import Layout, Request
from harness.reading.tables.table import Table
from harness.reading.tables.text import WESTERN, encoding_of, read_lines
from problems.errors import InputError

# One space stands for any run of blanks, and two for a longer run, so that labels may have spaces.
_SEPARATORS = ("\t", ";", ",", "|", " ", "  ")
_GAPS = {" ": re.compile(r"\t"), "  ": re.compile(r" *\t[ \t]*|  +")}
_CODE_PAGES = f"{WESTERN} cp1250 cp1251 cp1253 cp1254 cp850 mac_roman cp932 gb18030 cp949".split()
# A unit or COMSOL's `@ t=0` belongs to the heading before it.
_SUFFIX = re.compile(r" +(\([^()]*\)|\[[^\[\]]*\]|@ *\S+(?:, \S+)*)")
_WHOLE = re.compile(r"[+\-−]?\d+")
_FRACTION = re.compile(r"\d+([eE][+-]?\d+)?|\d{3}\.\d+")
_COMMAS = "If its numbers have commas in them, save it with semicolons between the columns."


class Dialect:
    """A file's lines, as one separator splits them."""

    def __init__(self, lines: Sequence[str], separator: str, layout: Layout) -> None:
        self.lines, self.separator = lines, separator
        self.quote = '"' if layout.quote is None else layout.quote
        # An error value such as #DIV/0! is a wrong cell, and a tab may end an empty first cell.
        usual = r"%|#(?!N/A|[A-Z/0]+[!?])" if layout.comment is None else "(?!)"
        marker = re.escape(layout.comment or "") or usual
        self.is_marked = re.compile(rf"(?: *|\s*(?!.*\t))(?:{marker})").match
        self.openers = f"{BLANKS}#%{layout.comment or ''}"

    def reader(self, lines: Iterable[str]) -> Any:
        separator = self.separator
        if gap := _GAPS.get(separator):
            separator = " " if separator == " " else "\t"
            lines = (gap.sub(separator, line.strip()) + "\n" for line in lines)
        quote = self.quote or None
        return csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)

    def split(self, *lines: str) -> tuple[list[str], int]:
        """The cells of the first record in some lines, and the number of lines that it takes."""
        reader = self.reader(lines)
        try:
            return [cell.strip(BLANKS) for cell in next(reader)], reader.line_num
        except csv.Error:
            return [], 1

    def records(self, start: int = 0, with_marked: bool = False) -> Iterator[Record]:
        """The first records after `start` lines that are neither empty nor comments."""
        while start < min(len(self.lines), HEADER_WITHIN + 10):
            cells, length = self.split(*self.lines[start : start + 20])
            if any(cells) and (with_marked or not self.is_marked(self.lines[start])):
                yield start + 1, cells
            start += length


def read_delimited(path: Path, content: bytes, request: Request) -> Table:
    layout, names = request.layout, [*request.texts, *request.words]
    # A file that is not Unicode is taken to be in a code page that spells the model's names.
    spelled = {f(name) for name in names if not name.isascii() for f in (str, str.lower, str.title)}
    pages = [p for p in _CODE_PAGES if any(n.encode(p, "namereplace") in content for n in spelled)]
    encoding = layout.encoding or encoding_of(content, pages[:1] or [WESTERN])
    lines = read_lines(path, content, encoding, is_stated=bool(layout.encoding))
    separators = {None: _SEPARATORS, " ": _SEPARATORS[-2:]}.get(layout.separator)
    dialects = [Dialect(lines, each, layout) for each in separators or [str(layout.separator)]]
    if readings := [each for dialect in dialects for each in _headers(dialect, request)]:
        _, dialect, header = min(readings, key=lambda each: each[0])
        table = _Body(path, dialect, header, request).table()
    else:
        table = _without_header(path, dialects, request)
    labels = [n for n, _, role, _ in request.wanted if role == "label" and n in table.columns]
    is_guess = encoding == WESTERN and not (pages or layout.encoding)
    if is_guess and not all(text.isascii() for name in labels for text in table.labels(name)):
        table.note(
            f"Warning: the file is not UTF-8, and was read as {encoding}, so its labels may be "
            'garbled. Name its code page under [data], as in encoding = "cp1251".'
        )
    return table


def _headers(dialect: Dialect, request: Request) -> Iterator[tuple[Any, Dialect, Header]]:
    """Yield each line that could be the header, with a rank that is lowest for the best.

    A title or a comment may have the names among its words. So a header that fits the next row
    comes first, and comments and blanks between cells are tried last.
    """
    words = "|".join(re.escape(folded(text).split(" ")[0]) for text in request.texts)
    has_name = re.compile(rf"(?<!\w)(?:{words})(?!\w)" if words else r"[^\W\deE]").search
    lines, is_blank = dialect.lines, dialect.separator in _GAPS
    if found := headless(dialect.records(with_marked=True), request):
        yield (False, True, 2, found.end), dialect, found
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if index + 1 != request.layout.header and not has_name(folded(line)):
            continue
        is_marked, rest = bool(dialect.is_marked(line)), lines[index + 1 : index + 20]
        bare = line.lstrip(f"#% \t{request.layout.comment or ''}")
        for text in [*[line] * (not is_marked or not is_blank), *[bare] * is_marked]:
            glued = _SUFFIX.sub(lambda at: at[0].replace(" ", "\x1f"), text)
            cells, length = dialect.split(glued if dialect.separator == " " else text, *rest)
            cells, end = [cell.replace("\x1f", " ") for cell in cells], index + length
            below = list(islice(dialect.records(end), 4))
            below = below or list(islice(dialect.records(end, with_marked=True), 4))
            cells = [""] * _has_row_names(dialect, line, len(cells), below) + cells
            if header := as_header(cells, range(index + 1, end + 1), below, request):
                is_comment = is_marked and not words and dialect.is_marked("".join(rest[:1]))
                misfit = not header.fits or bool(is_comment)
                yield (
                    (misfit, len(cells) == 1, is_marked, is_blank > is_marked, index),
                    dialect,
                    header,
                )
                if not (misfit or is_marked or len(cells) == 1):
                    return


def _has_row_names(dialect: Dialect, header: str, width: int, below: Sequence[Record]) -> bool:
    """R writes quoted names before its rows, and no heading above them."""
    if not below or any(len(cells) != width + 1 for _, cells in below):
        return False
    row, last = dialect.lines[below[0][0] - 1].strip(), below[0][1][-1]
    return header.lstrip()[0] == row[0] == '"' and not (row[-1] == '"' and is_number(last))


def _without_header(path: Path, dialects: Sequence[Dialect], request: Request) -> Table:
    lines = dialects[0].lines
    for each in dialects if len(lines) < HEADER_WITHIN else ():
        if table := transposed(str(path), records := list(each.records()), request):
            marks = decimal_marks(cell for _, cells in records for cell in cells)
            return replace(table, decimal_marks=marks, expects_points=each.separator == ",")
    shown = [line[:5000].lstrip("#% ") for line in lines[:30]]
    raise no_header(str(path), (d.split(line)[0] for line in shown for d in dialects), request)


class _Body:
    """The lines under a header. Each is a row, or is counted as something else, or is refused."""

    def __init__(self, path: Path, dialect: Dialect, header: Header, request: Request) -> None:
        self._path, self._dialect, self._header, self._request = path, dialect, header, request
        self._width, self._numeric = (
            len(header.placement.headings),
            header.placement.numeric(request),
        )
        self._short = 0
        self._marked: dict[str, int] = {}

    def table(self) -> Table:
        table = collect(str(self._path), self._header, self._request, self._rows, "line")
        if self._marked and self._request.layout.comment is None:
            self._refuse_doubtful_comments()
        if self._short:
            self._refuse_split_numbers()
            table.note(f"Rows that end early: {self._short:,}. Their last cells count as empty.")
        is_custom = self._dialect.separator == "," or self._width == 1
        return replace(table, decimal_marks=self._decimal_marks(), expects_points=is_custom)

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def _rows(self, skipped: Counter[str], pad: bool = True) -> Iterator[Record]:
        lines, start, width = self._dialect.lines, self._header.end, self._width
        # A quote that is never closed takes in the line that is added here.
        reader, end = self._dialect.reader([*lines[start:], "\n"]), start
        try:
            for cells in reader:
                line, end = end + 1, start + reader.line_num
                if end > line:
                    self._refuse_stray_quote(line, end, cells)
                if line > len(lines) or not (text := lines[line - 1]):
                    continue
                if text[0] in self._dialect.openers and self._dialect.is_marked(text):
                    # A label such as #1 starts a row. A marked number is a row commented out.
                    if self._request.layout.comment or not self._is_row(cells):
                        skipped["comment"] += 1
                        continue
                    self._marked.setdefault(cells[0].strip(BLANKS), line)
                yield line, self._padded(line, cells) if len(cells) != width and pad else cells
        except csv.Error:
            raise self._error(
                end + 1,
                f"a cell has more than {csv.field_size_limit():,} characters. Shorten it, or close "
                "its quote if it opens one.",
            ) from None

    def _is_row(self, cells: Sequence[str]) -> bool:
        numeric = self._numeric if self._request.wanted else range(1, self._width)
        return len(cells) == self._width and is_row([c.strip(BLANKS) for c in cells], numeric)

    def _padded(self, line: int, cells: Sequence[str]) -> list[str]:
        cells, fix = [cell.strip(BLANKS) for cell in cells], ""
        if any(cells[self._width :]):
            fix = f"Give each column a heading. {_COMMAS}"
        elif len(cells) > self._width and self._may_be_split(cells):
            fix = f'{_COMMAS} If every comma separates two cells, set separator = "," under [data].'
        elif len(cells) < self._width and any(cells):
            self._short += 1
            fix = "Fill in the missing ones." * (self._dialect.separator in _GAPS)
        if fix:
            raise self._error(
                line, f"it has {len(cells)} cells under {self._width} headings. {fix}"
            )
        return cells + [""] * (self._width - len(cells))

    def _may_be_split(self, cells: Sequence[str]) -> bool:
        """Whether a comma inside a number may have made one cell too many."""
        if self._dialect.separator != "," or self._request.layout.separator or self._width < 3:
            return False
        pairs = pairwise(map(str.strip, cells[: max(self._numeric, default=0) + 2]))
        parts = [b for a, b in pairs if _WHOLE.fullmatch(a) and _FRACTION.fullmatch(b)]
        is_grouped = any(len(each.partition(".")[0]) == 3 for each in parts)
        return is_grouped or (bool(parts) and "." not in decimal_marks(map(str.strip, cells)))

    def _refuse_split_numbers(self) -> None:
        """Where some rows are short, those of full width may be short rows with a split number."""
        full = [
            (line, cells) for line, cells in self._rows(Counter(), pad=False) if self._is_row(cells)
        ]
        is_last_used = self._width - 1 in self._header.placement.indices
        if full and not is_last_used and all(self._may_be_split(cells) for _, cells in full):
            raise self._error(
                full[0][0],
                "it has more cells than other rows, and two of them could be one number. "
                f'{_COMMAS} If not, set separator = "," under [data].',
            )

    def _refuse_stray_quote(self, first: int, last: int, cells: Sequence[str]) -> None:
        """A row with a note of several lines has its values on one of them, and not on two."""
        dialect, what = self._dialect, "is never closed" * (last > len(self._dialect.lines))
        is_comment = dialect.is_marked(dialect.lines[first - 1]) and not self._is_row(cells)
        has_row = bool(is_comment)
        for number, text in enumerate(dialect.lines[first - 1 : last], first):
            own = dialect.split(text.replace(dialect.quote, "x"))[0]
            if has_row and number > first and not self._request.layout.quote and self._is_row(own):
                what = f"takes in line {number}, which looks like a row"
                break
            has_row |= len(own) >= self._width or is_row(own, self._numeric)
        if what:
            raise self._error(
                first,
                f'a quote opens a cell that {what}. Remove the quote, or set quote = "" under '
                "[data] if quotes are ordinary text in this file. If the cell is meant to go on, "
                "set quote = '\"'.",
            )

    def _refuse_doubtful_comments(self) -> None:
        rows = (cells for _, cells in self._rows(Counter(), pad=False) if self._is_row(cells))
        plain = {cells[0].strip(BLANKS) for cells in rows} - {"", *self._marked}
        is_numbered = all(map(_WHOLE.fullmatch, plain))
        for label, line in self._marked.items() if plain else ():
            if label.lstrip("#% ") in {"", *plain} or label[1] == " " or is_numbered:
                raise self._error(
                    line,
                    f"this may be a comment, or a row with the label {label!r}. Under [data], set "
                    f'comment = "{label[0]}" for the first, or comment = "" for the second.',
                )

    def _decimal_marks(self) -> frozenset[str]:
        """The decimal marks that the first rows show. A note such as "1,2" may be a list."""
        top = (cells for _, cells in self._dialect.records(self._header.end, with_marked=True))
        rows = [row for row in top if any(is_value(row[i]) for i in self._numeric if i < len(row))]
        marks, used = frozenset[str](), set(self._header.placement.indices)
        for index, cells in enumerate(zip_longest(*rows, fillvalue="")):
            if index in self._numeric:
                marks |= decimal_marks(cells)
            elif index not in used and all(map(is_number, cells)):
                marks |= decimal_marks(cells) - {self._dialect.separator}
        return marks
