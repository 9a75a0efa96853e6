"""A workbook's sheets as rows of cells, with what a spreadsheet shows of merged and hidden ones."""

import io
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

from harness.reading.tables.cells import UNSAVED, Cell, as_cell
from harness.reading.tables.limits import MAX_BYTES, check_bytes

_BLOCK = 2**22
_SPECIAL = re.compile(rb"mergeCell|hidden=.(?:1|true)|[<:]f[ >/]")


@dataclass
class Survey:
    """Rows count from 1, and columns from 0."""

    merged: list[tuple[range, range]] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    unsaved: dict[int, list[int]] = field(default_factory=dict)
    """The columns of the formulas that have no saved value, by row."""


class Sheet(ABC):
    title: str
    is_hidden: bool

    @abstractmethod
    def values(self) -> Iterator[list[Cell]]:
        """Every row, the empty ones too."""

    @abstractmethod
    def filled_rows(self) -> int:
        """How many rows have a value, found without reading them."""

    @property
    @abstractmethod
    def survey(self) -> Survey: ...

    def shown(self) -> Iterator[list[Cell]]:
        """The rows, in which a merged cell's value stands in all the rows that it spans."""
        starts: dict[int, list[tuple[range, range]]] = {}
        for rows, columns in self.survey.merged:
            starts.setdefault(rows.start, []).append((rows, columns))
        spanning: dict[int, tuple[int, Cell]] = {}
        for number, cells in enumerate(self.values(), 1):
            changes: dict[int, Cell] = dict.fromkeys(self.survey.unsaved.get(number, ()), UNSAVED)
            for rows, columns in starts.get(number, ()):
                own = cells[columns.start] if columns.start < len(cells) else ""
                spanning[columns.start] = (rows.stop, changes.get(columns.start, own))
            spanning = {at: each for at, each in spanning.items() if number < each[0]}
            for at, cell in (changes | {at: each[1] for at, each in spanning.items()}).items():
                cells += [""] * (at + 1 - len(cells))
                cells[at] = cell
            yield cells


def xlsx_sheets(path: Path, content: bytes) -> list[Sheet]:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.stylesheet import apply_stylesheet
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

    class Unmeasured(ReadOnlyWorksheet):
        def _get_size(self) -> None:
            """Some writers state a wrong size, which would cut the table short. Others state none,
            and `load_workbook` then parses the whole sheet before its size can be checked."""

    archive = zipfile.ZipFile(io.BytesIO(content))
    sizes = {each.filename: each.file_size for each in archive.infolist()}
    check_bytes(path, len(content), sum(sizes.values()))
    # All but the sheets is loaded whole.
    loaded = (size for name, size in sizes.items() if not re.search("worksheets/|media/", name))
    check_bytes(path, 0, sum(loaded), MAX_BYTES // 2)
    # Given a file and not its name, openpyxl does not judge it by its extension.
    reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    apply_stylesheet(archive, reader.wb)
    is_stale = any(
        b'fullCalcOnLoad="1"' in archive.read(n) for n in sizes if n.endswith("workbook.xml")
    )
    return [
        _Xlsx(
            Unmeasured(reader.wb, entry.name, link.target, reader.shared_strings),
            entry.state != "visible",
            archive,
            is_stale,
        )
        for entry, link in reader.parser.find_sheets()
        if link.target in sizes and "chartsheet" not in link.Type
    ]


class _Xlsx(Sheet):
    """openpyxl streams a sheet's values and nothing else, so the rest is read from its XML."""

    def __init__(
        self, sheet: Any, is_hidden: bool, archive: zipfile.ZipFile, is_stale: bool
    ) -> None:
        self._sheet, self._archive, self._is_stale = sheet, archive, is_stale
        self.title, self.is_hidden = sheet.title, is_hidden

    def values(self) -> Iterator[list[Cell]]:
        return (list(map(as_cell, row)) for row in self._sheet.iter_rows(values_only=True))

    def filled_rows(self) -> int:
        return self._scan[0]

    @cached_property
    def _scan(self) -> tuple[int, bool]:
        """The rows with a value, and whether anything is merged, hidden or a formula."""
        count, is_special, rest = 0, False, b""
        with self._archive.open(self._sheet._worksheet_path) as file:
            while block := file.read(_BLOCK):
                block = rest + block
                is_special = is_special or bool(_SPECIAL.search(block))
                *rows, rest = block.split(b"row>")
                count += sum(b"v>" in row or b"is>" in row for row in rows)
                rest = rest[-_BLOCK:]
        return count, is_special

    @cached_property
    def survey(self) -> Survey:
        from defusedxml.ElementTree import iterparse
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        found, number, has_result = Survey(), 0, False
        zeros: dict[int, list[int]] = {}
        if not self._scan[1]:
            return found
        with self._archive.open(self._sheet._worksheet_path) as file:
            for _, element in iterparse(file):
                tag, is_hidden = (
                    element.tag.rpartition("}")[2],
                    element.get("hidden") in ("1", "true"),
                )
                if tag == "mergeCell":
                    left, top, right, bottom = (
                        each or 1 for each in range_boundaries(element.get("ref"))
                    )
                    found.merged.append((range(top, bottom + 1), range(left - 1, right)))
                elif tag == "col" and is_hidden:
                    last = min(int(element.get("max")), 2**14)
                    found.hidden_columns.update(range(int(element.get("min")) - 1, last))
                elif tag == "row":
                    number, column = int(element.get("r", number + 1)), 0
                    found.hidden_rows.update([number] * is_hidden)
                    for cell in element:
                        column = coordinate_to_tuple(at)[1] if (at := cell.get("r")) else column + 1
                        if cell.find("{*}f") is None:
                            continue
                        if not (saved := cell.findtext("{*}v")) and cell.get("t") != "str":
                            found.unsaved.setdefault(number, []).append(column - 1)
                        elif saved == "0":
                            zeros.setdefault(number, []).append(column - 1)
                        else:
                            has_result = True
                    element.clear()
        # XlsxWriter saves a zero for each formula, and asks for a calculation on opening.
        if self._is_stale and not has_result:
            found.unsaved |= zeros
        return found


def xls_sheets(path: Path, content: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [_Xls(each) for each in book.sheets()]


class _Xls(Sheet):
    def __init__(self, sheet: Any) -> None:
        self._sheet, self.title, self.is_hidden = sheet, sheet.name, bool(sheet.visibility)

    def values(self) -> Iterator[list[Cell]]:
        return (list(map(self._cell, row)) for row in self._sheet.get_rows())

    def filled_rows(self) -> int:
        return int(self._sheet.nrows)

    @cached_property
    def survey(self) -> Survey:
        sheet = self._sheet
        return Survey(
            [(range(a + 1, b + 1), range(c, d)) for a, b, c, d in sheet.merged_cells],
            {row + 1 for row, facts in sheet.rowinfo_map.items() if facts.hidden},
            {column for column, facts in sheet.colinfo_map.items() if facts.hidden},
        )

    def _cell(self, cell: Any) -> Cell:
        import xlrd

        book = self._sheet.book
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype != xlrd.XL_CELL_DATE:
            return as_cell(cell.value)
        if "[h" in book.format_map[book.xf_list[cell.xf_index].format_key].format_str.lower():
            return as_cell(timedelta(milliseconds=round(cell.value * 86_400_000)))
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return as_cell(moment.time() if cell.value < 1 else moment)
