"""From rows of cells to a table, for text files and workbooks alike. Every row is accounted for."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, takewhile, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import BLANKS, DASHES, as_text, folded, is_missing, is_value
from harness.reading.tables.headings import Placement, is_unit, place, split_unit
from harness.reading.tables.limits import MAX_CELLS, MAX_ROWS, check_rows
from harness.reading.tables.request import Request
from harness.reading.tables.table import Column, Table
from problems.errors import InputError

Record = tuple[int, Sequence[Any]]
"""The number of a line or row, and its cells."""

_MOST_UNIT_ROWS = 3


class Header(NamedTuple):
    placement: Placement
    above: int
    """The number of lines above the table."""
    end: int
    """The number of the header's last line. The table's rows follow it."""
    units: Sequence[Record] = ()
    """The rows under the header that describe its columns."""
    fits: bool = True
    """Whether a row of data follows, with a cell for each heading."""


def is_row(cells: Sequence[Any], numeric: Iterable[int]) -> bool:
    """Whether the cells could be a row of data: values or blanks, where numbers are expected."""
    own = [cells[index] for index in numeric if index < len(cells) and not is_missing(cells[index])]
    return bool(own) and all(map(is_value, own))


def as_header(
    cells: Sequence[Any], lines: range, below: Iterable[Record], request: Request
) -> Header | None:
    """The cells on some `lines` as the table's header, or None if they lack the wanted headings."""
    stated = request.layout.header
    if stated not in (None, lines.start) or (request.is_positional and not stated):
        return None
    if not (placement := place(list(map(as_text, cells)), request)):
        return None
    below, numeric = list(islice(below, _MOST_UNIT_ROWS + 1)), placement.numeric(request)
    units = list(takewhile(lambda row: _holds_units(row[1], numeric, request), below[:-1] or below))
    row = below[len(units)][1] if below[len(units) :] else ()
    own = [row[index] for index in numeric if len(row) == len(cells)]
    fits = bool(own) and (any(map(is_value, own)) or all(map(is_missing, own)))
    return Header(placement, lines.start - 1, lines[-1], units, fits)


def headless(top: Iterable[Record], request: Request) -> Header | None:
    """A table without a header starts at the first row that has values in the wanted positions."""
    if request.layout.header or (request.wanted and not request.is_positional):
        return None
    for number, cells in top:
        found = place([f"column {index + 1}" for index in range(len(cells))], request)
        if found and len(cells) > 1 and is_row(cells, found.numeric(request)):
            return Header(found, number - 1, number - 1)
    return None


def _holds_units(cells: Sequence[Any], numeric: Sequence[int], request: Request) -> bool:
    texts = list(map(as_text, cells))
    own = [texts[index] for index in numeric if index < len(texts)]
    if not (words := [text for text in own if not is_missing(text) and text != "1"]):
        # A dash is the usual unit of a pure number.
        return bool(own) and set(own) <= DASHES
    if any((is_value(w) or w[0].isdigit() or w[0] == "#") and not is_unit(w) for w in words):
        return False
    return (
        not place(texts, request) if request.wanted else 2 * sum(map(is_unit, words)) >= len(words)
    )


def collect(
    source: str,
    header: Header,
    request: Request,
    records: Callable[[Counter[str]], Iterator[Record]],
    line_word: str = "row",
) -> Table:
    """The table under a header. `records` yields its full-width rows, and counts those it skips."""
    placement, indices = header.placement, header.placement.indices
    skipped = Counter({"above the table": header.above, "empty": 0})
    kinds = {tuple(map(as_text, cells)): "units" for _, cells in header.units}
    kinds = {(): "empty", tuple(placement.headings): "repeated header", **kinds}
    kinds = {tuple(filter(None, texts)): kind for texts, kind in kinds.items()}
    # Looking at one cell is enough to tell that an ordinary row is none of those.
    key, pick = (placement.numeric(request) or indices)[0], itemgetter(*indices, indices[0])
    suspects = {"", *(text for texts in kinds for text in texts)}
    most, lines, flat = min(MAX_ROWS // placement.copies, MAX_CELLS // len(indices)), [], []
    for line, cells in records(skipped):
        if str(cells[key]).strip(BLANKS) in suspects:
            texts = tuple(filter(None, (as_text(cell).strip(BLANKS) for cell in cells)))
            if texts in kinds:
                skipped[kinds[texts]] += 1
                continue
        lines.append(line)
        flat += pick(cells)
        if len(lines) > most:
            check_rows(source, len(lines), len(indices))
            break
    arrays = {
        index: np.array(
            [c.strip(BLANKS) if type(c) is str else c for c in flat[at :: len(indices) + 1]], object
        )
        for at, index in enumerate(indices)
    }
    units = [as_text(cell).strip("[]()") for _, cells in header.units[:1] for cell in cells]
    more = {"skipped": skipped, "line_word": line_word}
    return assemble(source, placement, request, arrays, np.array(lines, int), units, **more)


def assemble(
    source: str,
    placement: Placement,
    request: Request,
    arrays: Mapping[int, NDArray[Any]],
    lines: NDArray[np.int64],
    units: Sequence[str] = (),
    **more: Any,
) -> Table:
    """A table from the cells of each placed column. A wide table becomes a long one."""
    if placement.problem:
        raise InputError(f"{source} {placement.problem}")
    if not len(lines) and not request.may_be_empty:
        raise InputError(f"{source} has a header and no rows; add some.")
    headings, wide, copies, notes = placement.headings, placement.wide, placement.copies, []
    check_rows(source, len(lines) * copies)
    columns = {
        name: Column(
            headings[index],
            np.tile(arrays[index], copies),
            "".join(units[index : index + 1]) or split_unit(headings[index])[1],
            index,
        )
        for name, index in placement.places.items()
    }
    for each in (each for each in request.wanted if each.name in columns and each.role != "label"):
        heading = columns[each.name].heading
        is_named = any(isinstance(t, int) or folded(t) == folded(heading) for t in each.headings)
        if not is_named or (len(heading) == 1 and heading.swapcase() in each.headings):
            notes.append(f"The column {heading!r} is read as {each.name}.")
    if wide:
        values = np.array(list(wide), object).repeat(len(lines))
        columns[placement.across] = Column(placement.across, values)
        blank = np.full(len(lines), "", object)
        for name in dict.fromkeys(name for own in wide.values() for name in own):
            own = [arrays[at[name]].astype(object) if name in at else blank for at in wide.values()]
            first = next(at[name] for at in wide.values() if name in at)
            columns[name] = Column(name, np.concatenate(own), split_unit(headings[first])[1])
        notes.append(f"The table has a column for each of {copies} values of {placement.across}.")
    used = set(placement.indices)
    unused = tuple(text for index, text in enumerate(headings) if text and index not in used)
    lines = np.tile(lines, copies)
    return Table(source, columns, lines, unused, request.layout, notes=notes, **more)


def transposed(source: str, records: Sequence[Record], request: Request) -> Table | None:
    """The table, if each quantity is a row that starts with its name; otherwise None."""
    rows = [cells for _, cells in records if len(cells) > 2]
    first, *rest = list(enumerate(zip_longest(*rows, fillvalue=""), 1)) or [(1, ())]
    header = as_header(first[1], range(1, 2), rest, request) if rest else None
    if not header or not header.fits or header.placement.wide:
        return None
    table = collect(source, header, request, lambda _: iter(rest), "column")
    table.skipped["title"] = len(records) - len(rows)
    table.note("Each quantity has a row, so the table is read with rows and columns swapped.")
    return table
