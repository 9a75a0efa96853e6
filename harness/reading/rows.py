"""The rows of a table, whatever it was read from, and the numbers in them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from problems.errors import InputError

MAX_BYTES = 200 * 10**6
MAX_ROWS = 1_000_000
HEADER_WITHIN = 1000
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "–", "—"))


@dataclass(frozen=True, slots=True)
class Row:
    source: str
    """The file, or whatever else it is in."""
    line: int
    cells: dict[str, str]
    whole: int = 0
    """A hash of all its cells, those that were not asked for among them."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {cause}")

    def is_missing(self, column: str) -> bool:
        return self.cells[column].casefold() in _MISSING

    def number(self, column: str) -> float:
        """The cell as a finite number, written with a decimal point or a decimal comma."""
        cell = self.cells[column]
        if (value := as_number(cell)) is None:
            found = f"is {cell!r}" if cell else "is empty"
            raise self.error(f"{column!r} {found}. Give a plain number, with no unit or grouping.")
        return value


def as_number(cell: str) -> float | None:
    text = cell.replace("−", "-").replace(",", ".")
    return value if _NUMBER.fullmatch(text) and math.isfinite(value := float(text)) else None


def refuse_ambiguous_commas(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """In "1,250" the comma may group thousands. Another cell has to show that it does not."""
    commas = [(row, row.cells[name]) for row in rows for name in columns if "," in row.cells[name]]
    grouped = all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell) for _, cell in commas)
    if commas and (grouped or any("." in row.cells[name] for row in rows for name in columns)):
        row, cell = commas[0]
        raise row.error(
            f"the comma in {cell!r} is ambiguous. Use decimal points and no thousands separator."
        )


def folded(name: str) -> str:
    """A heading or a label, whatever its case and spacing."""
    return " ".join(name.split()).casefold()


def is_header(cells: Sequence[str], columns: Sequence[str], optional: Sequence[str] = ()) -> bool:
    """Whether the cells name all the columns, and one of the optional ones if there are any."""
    found = set(map(folded, cells))
    return set(map(folded, columns)) <= found and (
        not optional or not found.isdisjoint(map(folded, optional))
    )


def no_header(
    source: str, lines: Iterable[Sequence[str]], columns: Sequence[str], optional: Sequence[str]
) -> InputError:
    """`lines` are the readings of the table's first lines as cells."""
    wanted = [*columns, *optional]
    needed = ", ".join(columns) + (f" and one of {', '.join(optional)}" if optional else "")
    cells = max(
        lines, key=lambda own: len({*map(folded, own)} & {*map(folded, wanted)}), default=()
    )
    found = f"It has {', '.join(cells)[:120]!r}." if cells else "It is empty."
    for name in (name for name in wanted if folded(name) not in map(folded, cells)):
        for near in get_close_matches(name, [each for each in cells if each not in wanted], 1):
            found += f" Is {name!r} the column {near!r}?"
    return InputError(f"{source} needs a header line with the columns {needed}. {found}")


def named_rows(
    source: str,
    header: Sequence[str],
    records: Iterable[tuple[int, Sequence[str]]],
    columns: Sequence[str],
) -> list[Row]:
    """Those of `columns` that the header has, from each record that is not the header again."""
    places = {
        name: at for name in columns if (at := _place(source, header, name, columns)) is not None
    }
    rows: list[Row] = []
    for line, cells in records:
        if cells != header:
            own = {name: cells[at] if at < len(cells) else "" for name, at in places.items()}
            rows.append(Row(source, line, own, hash("\0".join(cells).rstrip("\0"))))
            if len(rows) > MAX_ROWS:
                raise too_many_rows(source)
    return rows


def too_many_rows(source: str) -> InputError:
    return InputError(f"{source} has more than {MAX_ROWS:,} rows; split it.")


def _place(source: str, header: Sequence[str], name: str, wanted: Sequence[str]) -> int | None:
    # A time t and a temperature T are told apart by case alone.
    matches = [index for index, cell in enumerate(header) if cell == name] or [
        index
        for index, cell in enumerate(header)
        if folded(cell) == folded(name) and cell not in wanted
    ]
    if len(matches) > 1:
        raise InputError(f"{source} has {len(matches)} columns named {name!r}; rename all but one.")
    return matches[0] if matches else None
