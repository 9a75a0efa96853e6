"""From the rows under a header to a table, for text files and workbooks alike."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import (
    DASHES,
    Cell,
    as_text,
    folded,
    is_missing,
    is_number,
    is_value,
)
from harness.reading.tables.headings import Placement, is_unit, place, split_unit
from harness.reading.tables.limits import check_rows
from harness.reading.tables.request import Request
from harness.reading.tables.table import Column, Table
from problems.errors import InputError

Record = tuple[int, Sequence[Cell]]
"""A line's number, and its cells."""

# Rows that are held as Python objects at a time.
_CHUNK = 20_000
_MOST_UNIT_ROWS = 3


def is_row(cells: Sequence[Cell], numeric: Sequence[int]) -> bool:
    """Whether the cells could be a row of data: values or blanks, where numbers are expected."""
    own = [cells[index] for index in numeric if index < len(cells) and not is_missing(cells[index])]
    return bool(own) and all(map(is_value, own))


def unit_rows(placement: Placement, request: Request, below: Sequence[Sequence[Cell]]) -> int:
    """How many of the rows `below` the header describe its columns."""
    for count, cells in enumerate(below[:_MOST_UNIT_ROWS]):
        texts = list(map(as_text, cells))
        own = [texts[i] for i in placement.numeric(request) if i < len(texts)]
        words = [text for text in own if not is_missing(text) and text != "1"]
        # A dash is the usual unit of a pure number.
        if not words and own and set(own) <= DASHES:
            continue
        if not words or any(
            (is_value(text) or text[0].isdigit()) and not is_unit(text) for text in words
        ):
            return count
        if any(text.startswith("#") for text in words) or (
            not any(map(is_unit, words)) if not request.wanted else place(texts, request)
        ):
            return count
    return min(len(below), _MOST_UNIT_ROWS)


def first_row(
    placement: Placement, request: Request, below: Sequence[Sequence[Cell]]
) -> Sequence[Cell] | None:
    """The first row under a header, if it is one of data."""
    for cells in below[unit_rows(placement, request, below) :][:1]:
        own = [cells[index] for index in placement.numeric(request) if index < len(cells)]
        return cells if any(map(is_value, own)) or all(map(is_missing, own)) else None
    return None


def headless(cells: Sequence[Cell], request: Request) -> Placement | None:
    """The placement by positions alone, if the cells are the first row of a table."""
    headings = [f"column {index + 1}" for index in range(len(cells))]
    if not (found := place(headings, request)):
        return None
    return found if is_row(cells, found.numeric(request)) else None


def collect(
    source: str,
    placement: Placement,
    request: Request,
    records: Iterable[Record],
    skipped: Counter[str],
    is_text: bool,
    line_word: str = "row",
) -> Table:
    """`records` follow the header. Those that are not rows are counted in `skipped`."""
    records, indices = iter(records), placement.indices
    chunk = list(islice(records, _MOST_UNIT_ROWS))
    count = unit_rows(placement, request, [cells for _, cells in chunk])
    skipped["units"] += count
    units = {
        i: as_text(cell).strip("[]()")
        for _, cells in chunk[:count][:1]
        for i, cell in enumerate(cells)
    }
    repeats = {tuple(cells) for _, cells in chunk[:count]} | {tuple(placement.headings)}
    parts: dict[int, list[NDArray[Any]]] = {index: [] for index in indices}
    lines: list[int] = []
    kind: Any = np.dtypes.StringDType() if is_text else object
    chunk, size = chunk[count:], max(1, _CHUNK * 10 // max(10, len(placement.headings)))
    while chunk := chunk + list(islice(records, size)):
        rows = []
        for line, cells in chunk:
            if tuple(cells) in repeats:
                skipped["repeated header"] += 1
                continue
            rows.append(cells)
            lines.append(line)
        check_rows(source, len(lines) * placement.copies)
        check_rows(source, len(lines), len(indices))
        for index, own in parts.items():
            own.append(np.array([row[index] if index < len(row) else "" for row in rows], kind))
        chunk = []
    arrays = {index: np.concatenate(parts.pop(index) or [np.array([], kind)]) for index in indices}
    rows_at = np.array(lines, np.int64)
    return assemble(
        source, placement, request, arrays, rows_at, units, skipped=skipped, line_word=line_word
    )


def assemble(
    source: str,
    placement: Placement,
    request: Request,
    arrays: Mapping[int, NDArray[Any]],
    lines: NDArray[np.int64],
    units: Mapping[int, str] | None = None,
    **more: Any,
) -> Table:
    """From the cells of each placed column. A wide table becomes a long one."""
    if placement.problem:
        raise InputError(f"{source} {placement.problem}")
    if not len(lines) and not request.may_be_empty:
        raise InputError(f"{source} has a header and no rows; add some.")
    headings, wide, notes = placement.headings, placement.wide, []
    copies = placement.copies
    check_rows(source, len(lines) * copies)
    columns = {
        name: Column(
            headings[index],
            np.concatenate([arrays[index]] * copies) if wide else arrays[index],
            (units or {}).get(index) or split_unit(headings[index])[1],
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
        notes.append(f"It has a column for each of {copies} values of {placement.across}.")
        lines = np.tile(lines, copies)
    used = set(placement.indices)
    unused = tuple(text for index, text in enumerate(headings) if text and index not in used)
    return Table(source, columns, lines, unused, request.layout, notes=notes, **more)


def transposed(source: str, records: Sequence[Record], request: Request) -> Table | None:
    """The table, if each quantity is a row that starts with its name."""
    rows = [cells for _, cells in records if len(cells) > 2]
    turned = list(enumerate(zip_longest(*rows, fillvalue=""), 1))
    if not turned or not (placement := place(list(map(as_text, turned[0][1])), request)):
        return None
    if placement.wide or not any(is_number(cell) for _, cells in turned[1:3] for cell in cells):
        return None
    skipped = Counter({"title": len(records) - len(rows)})
    filled = (each for each in turned[1:] if any(cell != "" for cell in each[1]))
    table = collect(source, placement, request, filled, skipped, False, "column")
    table.note("Each quantity is a row of it, so it is read with rows and columns swapped.")
    return table
