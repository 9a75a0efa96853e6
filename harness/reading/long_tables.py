"""Tables with one row for each reading: a column says what was read, and another has its value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.reading.model_file import Long
from harness.reading.tables.cells import folded, is_missing
from harness.reading.tables.headings import matched, split_unit
from harness.reading.tables.request import Wanted
from harness.reading.tables.table import Column, Table
from problems.errors import InputError

_NAME, _VALUE = ":name", ":value"
_MOST_NAMED = 8


def long_columns(long: Long) -> list[Wanted]:
    return [Wanted(_NAME, (long.name,), "label"), Wanted(_VALUE, (long.value,), "measurement")]


def _one_spelling(labels: Sequence[str], wanted: Sequence[Wanted]) -> list[str]:
    """Labels that differ only in case, spacing or a full stop are one, unless both are wanted."""
    exact, spellings = {text for each in wanted for text in each.headings}, dict[str, str]()
    found = {label: label for label in labels}
    for label in sorted(found, key=lambda each: each not in exact):
        first = spellings.setdefault(folded(label).rstrip("."), label)
        found[label] = label if label in exact else first
    return [found[each] for each in labels]


def widened(table: Table, wanted: Sequence[Wanted]) -> Table:
    """With a column for each of the `wanted` that it lacks, found by its label as by a heading."""
    labels, values = (
        np.array(_one_spelling(table.labels(_NAME), wanted), object),
        table.columns[_VALUE],
    )
    heading, distinct = table.columns[_NAME].heading, list(dict.fromkeys(filter(None, labels)))
    for row in (
        n for n in np.flatnonzero(labels == "").tolist() if not is_missing(values.cells[n])
    ):
        raise table.error(row, f"{heading!r} is empty. Say what {values.heading!r} is a value of.")
    lacking = [each for each in wanted if each.name not in table.columns]
    places, problem = matched(distinct, lacking)
    listed = ", ".join(map(repr, distinct[:_MOST_NAMED]))
    if problem:
        raise InputError(
            f"{table.source}: {heading!r} has several labels for one quantity, among {listed}. "
            "Write each in one way."
        )
    absent = [each for each in lacking if each.required and each.name not in places]
    if absent or not places:
        first = (absent or lacking or wanted)[0]
        raise InputError(
            f"{table.source} has no row whose {heading!r} is {first.headings[0]!r}; it has "
            f"{listed}. Map a label under [data], as in "
            f'columns = {{ {first.name.partition(":")[0]} = "…" }}.'
        )
    columns = dict(table.columns)
    for name, place in places.items():
        cells = np.where(labels == (label := distinct[place]), values.cells.astype(object), "")
        columns[name] = Column(label, cells, split_unit(label)[1] or values.unit)
    if unused := [label for place, label in enumerate(distinct) if place not in places.values()]:
        named = ", ".join(map(repr, unused[:_MOST_NAMED])) + ", …" * (len(unused) > _MOST_NAMED)
        table.note(f"Labels of {heading!r} that are not used: {named}.")
    return replace(table, columns=columns)
