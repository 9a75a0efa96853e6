"""Which rows of a table are used, and which experiment each belongs to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import as_text, folded, is_number
from harness.reading.tables.table import Table
from problems.errors import InputError, unknown_name

GROUP = ":group"
MAX_GROUPS = 1000
# In a CSV file, this mark keeps a spreadsheet from running a label as a formula.
_GUARD = re.compile(r"^'(?=[=+\-@'])")


def where_key(heading: str) -> str:
    """No name in a model starts with a colon."""
    return f":where {heading}"


def _as_seen(label: str) -> str:
    """A label with ordinary spaces and composed accents, since no reader can see the difference."""
    return re.sub(r"[^\S\n\t]", " ", unicodedata.normalize("NFC", label))


def _number(label: str) -> float | None:
    return float(label.replace("−", "-").replace(",", ".")) if is_number(label) else None


def selected(table: Table, where: Mapping[str, Any]) -> Table:
    for heading, value in where.items():
        labels = table.labels(where_key(heading))
        chosen = _matching(table, heading, value, list(dict.fromkeys(labels)))
        table = table.take(np.array([label in chosen for label in labels]))
    return table


def _matching(table: Table, heading: str, value: Any, labels: list[str]) -> set[str]:
    """Words match whatever their case and spacing. Numbers must be written in one way."""
    text = as_text(value) if isinstance(value, float) else str(value)
    if (number := _number(text)) is None:
        found = [label for label in labels if folded(label) == folded(text)]
        if len(found) > 1:
            table.note(f"'where' keeps the labels {' and '.join(map(repr, found[:5]))} alike.")
    elif isinstance(value, str) and text in labels:
        found = [text]
    elif len(found := [label for label in labels if _number(label) == number]) > 1:
        raise InputError(
            f"{table.source}: {heading!r} has the labels {found[0]!r} and {found[1]!r}, and both "
            f'equal {text}. Choose one as text, as in where = {{ {heading} = "{found[0]}" }}.'
        )
    if not found:
        error = unknown_name(f"value of {heading!r}", text, labels[:30])
        raise InputError(f"{table.source} has no row for 'where'. {error}")
    return set(found)


def experiments_of(table: Table) -> dict[str, NDArray[np.intp]]:
    """The rows of each label, with numbers first and in their order. Without a group, of ''."""
    if GROUP not in table.columns:
        return {"": np.arange(len(table))}
    heading = table.columns[GROUP].heading
    labels = table.labels(GROUP)
    typed = {label: _GUARD.sub("", _as_seen(label)) for label in set(labels)}
    labels = [typed[label] for label in labels]
    if "" in labels:
        raise table.error(labels.index(""), f"{heading!r} is empty. Give each row its experiment.")
    if len(distinct := set(labels)) > MAX_GROUPS:
        raise InputError(
            f"{table.source}: {heading!r} has {len(distinct):,} values, and the limit is "
            f"{MAX_GROUPS:,} experiments. Check the column, or leave 'group' out for replicates "
            "of one experiment."
        )
    ranked = sorted(
        distinct, key=lambda each: (not is_number(each), _number(each) or 0, folded(each), each)
    )
    for look, count in Counter(map(folded, ranked)).items():
        if count > 1:
            alike = " and ".join(repr(each) for each in ranked if folded(each) == look)
            table.note(f"Warning: {alike} differ only in case or spacing, and are kept apart.")
    places = {label: place for place, label in enumerate(ranked)}
    codes = np.array([places[label] for label in labels])
    order = np.argsort(codes, kind="stable")
    return dict(zip(ranked, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))
