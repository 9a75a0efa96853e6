"""A column as numbers, in one format for the whole column."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from harness.reading.tables.cells import UNSAVED, Cell, is_missing
from harness.reading.tables.table import Table
from problems.arrays import Floats
from problems.errors import InputError

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_UNGROUPED = {
    mark: re.compile(rf"[+-]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[+\-−]?(?:[0-9]+|[1-9][0-9]{0,2}[.,][0-9]{3})")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?")
_FORTRAN = re.compile(r"(?<=[0-9.])[dD](?=[+-][0-9]+$)")
_WITH_UNIT = re.compile(rf"([+-]?[0-9.,]*[0-9][.,]?{_EXPONENT}) ?((?:[^\W\d_]|[°%‰])\S{{0,11}})")
# These letters after a number change its value.
_NO_UNITS = ("k", "i", "j", "e", "E")

Fail = Callable[[int, str], InputError]


def decimal_marks(cells: Iterable[Cell]) -> frozenset[str]:
    """The marks that some cell shows to be decimal, as 0.5 does, and 1.250 does not."""
    texts = (_plain(cell) for cell in cells if isinstance(cell, str))
    return frozenset(
        mark
        for text in texts
        for mark in ".,"
        if mark in text and _is_valid(text, mark) and not _EITHER.fullmatch(text)
    )


def numbers(table: Table, name: str) -> Floats:
    """NaN stands for a cell that is empty, or that says so."""
    return numbers_and_unit(table, name)[0]


def numbers_and_unit(table: Table, name: str) -> tuple[Floats, str]:
    heading, cells, unit, _ = table.columns[name]
    if cells.dtype.kind in "mM":
        raise table.error(0, f"{heading!r} holds dates or times, which only a coordinate may.")
    if cells.dtype.kind == "c":
        if np.nanmax(np.abs(cells.imag)) > 1e-6 * np.nanmax(np.abs(cells.real)):
            raise table.error(0, f"{heading!r} is complex. Give its two parts as two columns.")
        cells = cells.real
    if cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    else:
        listed = cells.tolist()
        values = np.array([np.nan if isinstance(cell, str) else cell for cell in listed], float)
        words = {each for each in table.layout.missing or () if isinstance(each, str)}
        rows = [
            i
            for i, cell in enumerate(listed)
            if isinstance(cell, str) and not (is_missing(cell) or cell in words)
        ]

        def fail(index: int, cause: str) -> InputError:
            return table.error(rows[index], cause)

        values[rows], own = _from_text(table, name, [listed[row] for row in rows], fail)
        if own and len(rows) < np.isfinite(values).sum():
            raise fail(
                0, f"{heading!r} is {listed[rows[0]]!r}. Give its unit in every cell or in none."
            )
        if own:
            table.note(f"The cells of {heading!r} end in {own!r}, which is taken as their unit.")
        unit = own or unit
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise table.error(row, f"{heading!r} is not finite. Give a number, or leave it empty.")
    return values, unit


def _from_text(table: Table, name: str, texts: list[str], fail: Fail) -> tuple[Floats, str]:
    with suppress(ValueError):
        values = np.array(list(map(float, texts)))
        is_plain = not np.isnan(values).any() and not any("_" in text for text in texts)
        if is_plain and not (
            any("." in text for text in texts) and all(map(_EITHER.fullmatch, texts))
        ):
            return values, ""
    heading, plain, unit = table.columns[name].heading, list(map(_plain, texts)), ""
    if (
        (first := _WITH_UNIT.fullmatch(plain[0]))
        and not _is_valid(plain[0], ".")
        and not _is_valid(plain[0], ",")
    ):
        found = list(map(_WITH_UNIT.fullmatch, plain))
        if (
            first[2] not in _NO_UNITS
            and not first[2][0].isnumeric()
            and all(each and each[2] == first[2] for each in found)
        ):
            plain, unit = [each[1] for each in found if each], first[2]
    valid = {mark: [_is_valid(text, mark) for text in plain] for mark in ".,"}
    for index in (i for i, each in enumerate(zip(*valid.values(), strict=True)) if not any(each)):
        if texts[index] == UNSAVED:
            raise fail(
                index,
                f"{heading!r} is a formula with no saved value. Open the workbook in a "
                "spreadsheet program, let it calculate, and save it again.",
            )
        raise fail(
            index,
            f"{heading!r} is {texts[index][:80]!r}. Give a number, or leave it empty. A unit is "
            "read only if every cell of the column has the same one.",
        )
    mark = _mark(table, name, plain, [mark for mark in ".," if all(valid[mark])], fail)
    return np.array(
        [float(text.replace(_OTHER[mark], "").replace(",", ".")) for text in plain]
    ), unit


def _mark(
    table: Table, name: str, texts: Sequence[str], possible: Sequence[str], fail: Fail
) -> str:
    """The decimal mark of a column, among those under which all its cells are numbers."""
    stated = table.layout.decimal
    if stated in possible:
        return str(stated)
    if (index := next((i for i, text in enumerate(texts) if "," in text), None)) is None:
        index = next((i for i, text in enumerate(texts) if "." in text), None)
    if index is None:
        return "."
    seen = "," if "," in texts[index] else "."
    if len(possible) == 1:
        (mark,) = possible
        # Among 46.5 and 47.5, the cell 1,465 is as likely a slip as a thousand.
        grouped = [text for text in texts if _OTHER[mark] in text]
        if not grouped or any(not _EITHER.fullmatch(text) for text in grouped):
            return mark
        index = texts.index(grouped[0])
        seen = _OTHER[mark]
    elif possible and (table.decimal_marks or _customary(table, texts)) == {seen}:
        return seen
    fix = (
        'Set decimal = "." or decimal = "," under [data].'
        if possible
        else "Use one decimal mark in the whole column."
    )
    raise fail(
        index,
        f"the {_MARK_NAMES[seen]} in {texts[index]!r} is ambiguous: in "
        f"{table.columns[name].heading!r} "
        f"it may mark decimals or group thousands. {fix}",
    )


def _customary(table: Table, texts: Sequence[str]) -> set[str]:
    """A program that pads 1.250 with a zero also pads 3.000, and 950 is far from 1.025."""
    whole = [text.lstrip("+-") for text in texts if "." not in text]
    is_padded = any("." in text and text.endswith("0") for text in texts)
    looks_grouped = any(is_padded or len(text) == 3 for text in whole)
    return {"."} if table.expects_points and not looks_grouped else set()


def _plain(text: str) -> str:
    if not text.isascii():
        # Superscripts and fractions must not turn into ordinary digits.
        keeps = (
            each if unicodedata.category(each) == "No" else unicodedata.normalize("NFKC", each)
            for each in text
        )
        text = "".join(keeps).replace("−", "-").replace("–", "-")
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else _FORTRAN.sub("e", text)


def _is_valid(text: str, mark: str) -> bool:
    return bool(_UNGROUPED[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text))
