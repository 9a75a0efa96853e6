"""How a text table is written: its separator and its header, decided once from its first lines."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

from harness.reading.tables.assembly import first_row, headless
from harness.reading.tables.cells import folded, is_number, stripped
from harness.reading.tables.headings import Placement, place
from harness.reading.tables.request import Layout, Request

BLANKS, WIDE_BLANKS = " ", "  "
"""Any run of blanks, and a run of two or more, which leaves single spaces in the labels."""
_SEPARATORS = ("\t", ";", ",", "|")
# A spreadsheet's error value, such as #DIV/0! or #N/A, is a wrong cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_GAP = re.compile(r" *\t[ \t]*|  +")
_SUFFIX = re.compile(r" +(\([^()]*\)|\[[^\[\]]*\]|@ *\S+(?:, \S+)*)")
_LOOKAHEAD = 4
# In characters.
_SHORT_LINE, _LONG_LINES_TRIED = 300, 100_000


@dataclass(frozen=True)
class Splitter:
    separator: str
    layout: Layout

    @property
    def quote(self) -> str:
        return '"' if self.layout.quote is None else self.layout.quote

    def reader(self, lines: Iterable[str]) -> Iterator[list[str]]:
        separator = self.separator
        if separator == BLANKS:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        elif separator == WIDE_BLANKS:
            lines, separator = (_GAP.sub("\t", line.strip()) + "\n" for line in lines), "\t"
        return csv.reader(
            lines,
            delimiter=separator,
            quotechar=self.quote or None,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            skipinitialspace=True,
        )

    def cells(self, line: str) -> list[str]:
        """Of one line by itself."""
        return next(self.records([line]), (0, []))[1]

    def records(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """The first records that are not empty, each after the number of lines read so far."""
        reader = self.reader(lines)
        try:
            for record in reader:
                if any(cells := list(map(stripped, record))):
                    yield reader.line_num, cells  # type: ignore[attr-defined]
        except csv.Error:
            return

    def leaves_quote_open(self, line: str) -> bool:
        if not self.quote or self.quote not in line:
            return False
        return next(self.records([line, "x"]), (0, []))[0] == 2

    def is_marked(self, line: str) -> bool:
        """Whether the line starts as a comment does. Tabs before a row's cell are no indent."""
        text = line.lstrip()
        if self.separator == "\t" and "\t" in text and "\t" in line.removesuffix(text):
            return False
        if (marker := self.layout.comment) is None:
            return bool(_COMMENT.match(line))
        return bool(marker) and line.lstrip().startswith(marker)


@dataclass(frozen=True)
class Dialect:
    splitter: Splitter
    placement: Placement
    above: int
    """The number of lines above the header."""
    start: int
    """The number of lines up to the header's end."""
    fits: bool = True
    """Whether the first row has as many cells as the header."""


def splitters(layout: Layout) -> list[Splitter]:
    return [Splitter(each, layout) for each in _choices(layout)]


def _choices(layout: Layout) -> tuple[str, ...]:
    if layout.separator in (None, BLANKS):
        return (*_SEPARATORS * (not layout.separator), BLANKS, WIDE_BLANKS)
    return (str(layout.separator),)


def find_dialect(top: Sequence[str], request: Request) -> Dialect | None:
    """The first reading in which a line has the wanted headings, and the next row fits it.

    A title or a comment may hold the names among its words, so lines that are marked as comments
    come last, and blanks come after the other separators.
    """
    if request.is_positional and not request.layout.header:
        return _headless(top, request)
    first = None
    for found in _with_header(top, request):
        if found.fits and len(found.placement.headings) > 1:
            return found
        first = found if first is None or (found.fits and not first.fits) else first
    return (None if request.wanted or (first and first.fits) else _headless(top, request)) or first


def _with_header(top: Sequence[str], request: Request) -> Iterator[Dialect]:
    layout, every = request.layout, splitters(request.layout)
    words = [folded(text).split(" ")[0] for text in request.texts]
    if layout.header:
        candidates = list(range(len(top)))[layout.header - 1 : layout.header]
    else:
        candidates = [i for i, line in enumerate(top) if any(w in folded(line) for w in words)]
        candidates = list(_affordable(top, candidates if words else range(min(len(top), 100))))
    plain = [index for index in candidates if not every[0].is_marked(top[index])]
    marked = [index for index in candidates if index not in plain]
    groups = [[each for each in every if (BLANKS in each.separator) == blank] for blank in (0, 1)]
    markers = "#% \t" + (layout.comment or "")
    passes = [(plain, group, "") for group in groups] + [(marked, groups[0], "")]
    for indices, group, strip in [*passes, (marked, every, markers)]:
        for index, splitter in product(indices, group):
            yield from _readings(top, index, top[index].lstrip(strip), splitter, request)


def _affordable(top: Sequence[str], indices: Iterable[int]) -> Iterator[int]:
    """Trying a line as the header takes time for each cell, so only the first long ones are."""
    spent = 0
    for index in indices:
        is_long = len(top[index]) > _SHORT_LINE
        if not is_long or spent < _LONG_LINES_TRIED:
            spent += is_long * len(top[index])
            yield index


def _readings(
    top: Sequence[str], index: int, line: str, splitter: Splitter, request: Request
) -> Iterator[Dialect]:
    # A quoted heading may go on over several lines.
    length, cells = next(splitter.records([line, *top[index + 1 : index + 20]]), (0, []))
    if not splitter.cells(line):
        return
    options = [cells]
    if splitter.separator == BLANKS:
        glued = splitter.cells(_SUFFIX.sub(lambda found: found[0].replace(" ", "\x1f"), line))
        options.append([cell.replace("\x1f", " ") for cell in glued])
    for headings in reversed(options):
        if not (placement := place(headings, request)):
            continue
        rest = top[index + length :]
        unmarked = [each for each in rest if not splitter.is_marked(each)]
        lines = unmarked if any(map(str.strip, unmarked)) else rest
        below = [row for _, row in islice(splitter.records(lines), _LOOKAHEAD)]
        is_quoted = all(each.lstrip().startswith('"') for each in (line, *lines[:1]))
        if is_quoted and below and all(len(row) == len(headings) + 1 for row in below):
            # R writes no heading above its quoted row names, which are a whole cell or all are.
            raw = replace(splitter, layout=Layout(quote="")).cells(lines[0])
            if not raw[-1].endswith('"') or not is_number(below[0][-1]):
                placement = place(["", *headings], request) or placement
        row = first_row(placement, request, below)
        is_comment = (
            not request.wanted
            and splitter.is_marked(top[index])
            and rest
            and splitter.is_marked(rest[0])
        )
        fits = row is not None and len(row) == len(placement.headings) and not is_comment
        yield Dialect(splitter, placement, index, index + length, fits)


def _headless(top: Sequence[str], request: Request) -> Dialect | None:
    """The table starts at the first line that has values in the wanted positions."""
    for (index, line), splitter in product(enumerate(top), splitters(request.layout)):
        cells = splitter.cells(line)
        if len(cells) > 1 and (placement := headless(cells, request)):
            return Dialect(splitter, placement, index, index)
    return None
