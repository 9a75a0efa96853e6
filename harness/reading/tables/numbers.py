"""A column as numbers, in one format for the whole column."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import product, repeat

import numpy as np

from harness.reading.tables.cells import MISSING
from harness.reading.tables.table import Table
from problems.arrays import Floats

_MISSING_IN_ANY_CASE = {
    "".join(letters)
    for word in MISSING
    for letters in product(*zip(word, word.upper(), strict=True))
}
_OTHER = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
# These patterns read all of a column's cells at once, as one text with a line for each.
_INVALID = {
    mark: re.compile(
        rf"^(?![+-]?(?:(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}"
        rf"|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?)$)",
        re.MULTILINE,
    )
    for mark, other in _OTHER.items()
}
_SPACED = re.compile(r"^[+-]?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?$", re.MULTILINE)
_FORTRAN = re.compile(r"[dD](?<=[0-9.].)(?=[+-][0-9]+$)", re.MULTILINE)
_EITHER = re.compile(r"[+-]?(?:[0-9]+|[1-9][0-9]{0,2}[.,][0-9]{3})")
_WITH_UNIT = re.compile(rf"[+-]?[0-9.,]*[0-9][.,]?{_EXPONENT}+ ?((?:[^\W\d_]|[°%‰])\S{{0,11}})\n")
# These letters after a number change its value.
_NO_UNITS = ("k", "i", "j", "e", "E")


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """The marks that some cell shows to be decimal, as 0.5 does and 1.250 does not."""
    texts = [text for text in _plain(cells).split("\n") if not _EITHER.fullmatch(text)]
    return frozenset(m for m in ".," if any(m in t and not _INVALID[m].match(t) for t in texts))


def numbers_and_unit(table: Table, name: str) -> tuple[Floats, str]:
    """A column's values, with NaN where one is missing, and the unit that the table states."""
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
        is_text = np.fromiter(map(isinstance, cells, repeat(str)), bool)
        values, texts = np.full(len(cells), np.nan), cells[is_text].tolist()
        values[~is_text] = cells[~is_text]
        words = {*_MISSING_IN_ANY_CASE, *(table.layout.missing or ())}
        is_text[is_text] = ~np.fromiter(map(words.__contains__, texts), bool)
        if is_text.any():
            values[is_text], own = _parsed(written := table.take(is_text), name)
            if own and len(written) < np.isfinite(values).sum():
                cell = cells[is_text][0]
                raise written.error(
                    0, f"{heading!r} is {cell!r}. Give a unit in all cells or none."
                )
            if own:
                table.note(
                    f"The cells of {heading!r} end in {own!r}, which is taken as their unit."
                )
            unit = own or unit
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise table.error(row, f"{heading!r} is not finite. Give a number, or leave it empty.")
    return values, unit


def _parsed(table: Table, name: str) -> tuple[Floats, str]:
    """The values of a column of text that has no missing cell, and the unit in which all end."""
    heading, cells, *_ = table.columns[name]
    text, unit = _plain(cells), ""
    if (first := _WITH_UNIT.match(f"{text[:100]}\n")) and first[1] not in _NO_UNITS:
        bare, count = re.subn(rf"(?m)(?<=[0-9.,]) ?{re.escape(first[1])}$", "", text)
        if count == len(cells) and not first[1][0].isnumeric():
            text, unit = bare, first[1]
    texts, possible = text.split("\n"), [m for m in ".," if not _INVALID[m].search(text)]
    for row, each in enumerate(() if possible else texts):
        if _INVALID["."].match(each) and _INVALID[","].match(each):
            raise table.error(
                row,
                f"{heading!r} is {cells[row][:80]!r}. Give a number, or leave it empty. A unit is "
                "read only if every cell of the column has the same one.",
            )
    if "," in text or "." in text:
        mark = _decimal_mark(table, name, texts, possible)
        if "," in text or mark == ",":
            texts = text.replace(_OTHER[mark], "").replace(",", ".").split("\n")
    return np.array(texts, float), unit


def _decimal_mark(table: Table, name: str, texts: Sequence[str], possible: Sequence[str]) -> str:
    """Choose among the marks under which all of a column's cells are numbers, or refuse to."""
    if (stated := table.layout.decimal) and stated in possible:
        return stated
    if len(possible) == 1:
        # Among 46.5 and 47.5, the cell 1,465 is as likely a slip as a thousand.
        seen = _OTHER[possible[0]]
        grouped = [text for text in texts if seen in text]
        if not grouped or not all(map(_EITHER.fullmatch, grouped)):
            return possible[0]
    else:
        seen = "," if any("," in text for text in texts) else "."
        if possible and (table.decimal_marks or _customary(table, texts)) == {seen}:
            return seen
    row = next(row for row, text in enumerate(texts) if seen in text)
    fix = 'Set decimal = "." or decimal = "," under [data].'
    raise table.error(
        row,
        f"the {'comma' if seen == ',' else 'point'} in {texts[row]!r} is ambiguous: in "
        f"{table.columns[name].heading!r} it may mark decimals or group thousands. "
        + (fix if possible else "Use one decimal mark in the whole column."),
    )


def _customary(table: Table, texts: Sequence[str]) -> set[str]:
    """A program that pads 1.250 with a zero also pads 3.000, and 950 is far from 1.025."""
    whole = [text.lstrip("+-") for text in texts if "." not in text]
    is_padded = any("." in text and text.endswith("0") for text in texts)
    looks_grouped = any(is_padded or len(text) == 3 for text in whole)
    return {"."} if table.expects_points and not looks_grouped else set()


def _plain(cells: Iterable[str]) -> str:
    """A line for each cell, with ASCII digits and signs, and with no spaces between thousands."""
    text = "\n".join([cell.replace("\n", " ") if "\n" in cell else cell for cell in cells])
    if not text.isascii():
        # Superscripts and fractions must not turn into ordinary digits.
        odd = (each for each in set(text) if unicodedata.category(each) != "No")
        usual = {ord(each): unicodedata.normalize("NFKC", each) for each in odd}
        text = text.translate(usual).replace("−", "-").replace("–", "-")
    if any(each in text for each in " '’"):
        text = _SPACED.sub(lambda found: re.sub("[ '’]", "", found[0]), text)
    return _FORTRAN.sub("e", text) if "d" in text.lower() else text
