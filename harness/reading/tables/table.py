"""The columns that were asked for, whatever they were read from, with an account of the rest."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import as_text
from harness.reading.tables.request import Layout
from problems.errors import InputError


class Column(NamedTuple):
    heading: str
    cells: NDArray[Any]
    """Text, numbers, dates or durations; or objects, which are text and numbers mixed."""
    unit: str = ""
    place: int | None = None
    """The column's index in the source; None if a wide table spreads it over many."""


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    """The name of the file or DataFrame, for messages."""
    columns: dict[str, Column]
    lines: NDArray[np.int64]
    """The number of each row's line in the source."""
    unused: tuple[str, ...]
    """The headings of the other columns."""
    layout: Layout
    line_word: str = "row"
    decimal_marks: frozenset[str] = frozenset()
    """The decimal marks that the file shows beyond doubt."""
    expects_points: bool = False
    """Whether such a file has decimal points by custom, as one with commas between cells has."""
    skipped: Counter[str] = field(default_factory=Counter)
    """The lines that are not rows, by what they are."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the user on how the table was read. Reading a column may add to them."""

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.line_word} {self.lines[row]}: {cause}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def take(self, rows: NDArray[Any] | slice) -> "Table":
        """A table of some of the rows, which shares its notes with this one."""
        columns = {n: each._replace(cells=each.cells[rows]) for n, each in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def labels(self, name: str) -> list[str]:
        """A column as text, exactly as it was typed."""
        cells = self.columns[name].cells
        if cells.dtype.kind in "mMb":
            texts = cells.astype(str).tolist()
            return ["" if text == "NaT" else text.split("T00:00:00")[0] for text in texts]
        return list(map(as_text, cells.tolist()))
