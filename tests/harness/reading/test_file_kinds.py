"""Workbooks, arrays, Parquet, wide tables and tables with no header."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

import harness
from harness.reading.tables import limits

ROWS = [[float(t), 50.5 - t * t] for t in range(6)]
FRAME = pd.DataFrame(ROWS, columns=["t", "h"])
PDE = {"coordinates": ["x", "t"], "equations": ["h_t = h_xx + s"], "corrections": {"s": ["h"]}}
GRID = [[x, t, 10 * x + t] for x in (0.0, 1.0) for t in (0.0, 0.5, 2.0)]


def workbook(rows, change=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(file)
    return file.getvalue()


def open_document(rows):
    kind, file = "application/vnd.oasis.opendocument.spreadsheet", io.BytesIO()
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    cells = ("".join((text if isinstance(c, str) else number).format(c) for c in r) for r in rows)
    body = "".join(f"<table:table-row>{each}</table:table-row>" for each in cells)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", kind)
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


def saved(write, *arguments, **more):
    write(file := io.BytesIO(), *arguments, **more)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        workbook(
            [["Title"], [], ["# trial", "t", "h"], [None, "s", "m"], *([1, *row] for row in ROWS)]
        ),
        open_document([["t", "h"], *ROWS]),
        saved(FRAME.set_index("t").to_parquet),
        saved(np.savez_compressed, t=FRAME.t, h=FRAME.h, other=np.ones((2, 2))),
        saved(
            np.save, np.asarray(FRAME.to_records(index=False)).astype([("t", float), ("h", float)])
        ),
        saved(
            savemat,
            {"t": FRAME[["t"]].to_numpy(), "h": FRAME.h.to_numpy() + 0j},
            do_compression=True,
        ),
        saved(savemat, {"drop": {"t": FRAME.t.to_numpy(), "h": FRAME.h.to_numpy()}}),
        "% Model: a\n% Nodes: 6\n% T      h (m)\n" + "\n".join(f"{t}   {h}" for t, h in ROWS),
        "t (s) h [m]\n" + "\n".join(f"{t} {h}" for t, h in ROWS),
        "t,h\n" + "\n".join(f"{t},{h} °C" for t, h in ROWS),
    ],
    ids=range(10),
)
def test_each_kind_of_file_gives_the_same_rows(series, content):
    assert series(content) == {"": ROWS}


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(f"a;{h};{t}".replace(".", ",") for t, h in ROWS),
        "# made by a script\n" + "\n".join(f"7 {h} {t}" for t, h in ROWS),
        "name,height,time\n" + "\n".join(f"a,{h},{t}" for t, h in ROWS),
        workbook(["a", h, t] for t, h in ROWS),
        saved(np.save, np.array([[7, h, t] for t, h in ROWS])),
    ],
    ids=range(5),
)
def test_positions_stand_in_for_a_header(series, content):
    assert series(content, columns={"t": 3, "h": 2}) == {"": ROWS}


def test_a_file_with_no_header_is_told_of_positions(series):
    with pytest.raises(harness.InputError, match=r"columns = \{ t = 1, h = 2 \}"):
        series("0,1\n2,3\n")


@pytest.mark.parametrize(
    "header",
    [
        "% X  h (1) @ t=0  h (1) @ t=0.5  h (1) @ t=2",
        "x t=0 t=0.5 t=2",
        "x 0 0.5 2",
        "x\\t 0 0.5 2",
    ],
)
def test_a_wide_table_has_a_column_for_each_time(series, header):
    assert series(f"{header}\n0 0 0.5 2\n1 10 10.5 12\n", PDE) == {"": GRID}


def test_vectors_run_along_the_axes_of_a_grid(series):
    x, t = np.array([0.0, 1]), np.array([0, 0.5, 2])
    assert series(saved(savemat, {"x": x, "t": t, "h": 10 * x + t[:, None]}), PDE) == {"": GRID}
    square = saved(np.savez, x=t, t=t, h=np.add.outer(t, 10 * t))
    with pytest.raises(harness.InputError, match=r"axes = \["):
        series(square, PDE)
    assert series(square, PDE, axes=["t", "x"])[""][1] == [0, 0.5, 0.5]


def test_a_merged_cell_holds_for_all_its_rows_and_hidden_ones_are_said(understood, series):
    def change(sheet):
        sheet.merge_cells("A2:A7")
        sheet.row_dimensions[4].hidden = True
        old = sheet.parent.create_sheet("old")
        old.append(["run", "t", "h"])
        old.sheet_state = "hidden"

    content = workbook([["run", "t", "h"], *(["a", *row] for row in ROWS)], change)
    assert series(content, group="run") == {"a": ROWS}
    assert any("hidden, from row 4" in note for note in understood(content).notes)


def test_an_old_workbook_is_read_with_its_times_and_merged_cells(series):
    book = xlwt.Workbook()
    sheet, clock = book.add_sheet("drops"), xlwt.easyxf(num_format_str="hh:mm:ss")
    for column, heading in enumerate(["run", "t", "h"]):
        sheet.write(0, column, heading)
    sheet.write_merge(1, 6, 0, 0, 7)
    for row, (t, h) in enumerate(ROWS, 1):
        sheet.write(row, 1, datetime.time(10, int(t)), clock)
        sheet.write(row, 2, h)
    assert series(saved(book.save), group="run", time_unit="min") == {"7": ROWS}


def test_a_formula_with_no_saved_value_is_no_missing_measurement(series):
    with pytest.raises(harness.InputError, match="row 2: 'h' is a formula with no saved value"):
        series(workbook([["t", "h"], *([t, "=A2*2"] for t, _ in ROWS)]))


def test_pickled_arrays_are_refused(series):
    with pytest.raises(harness.InputError, match="no Python objects"):
        series(saved(np.savez, t=np.array([{}]), h=[1]))


def test_oversized_files_are_refused_before_they_are_read(series, monkeypatch):
    many = np.zeros(limits.MAX_ROWS + 1, np.int8)
    for content in (
        saved(pd.DataFrame({"t": many, "h": many}).to_parquet),
        saved(np.savez_compressed, t=many, h=many),
    ):
        with pytest.raises(harness.InputError, match="more than 1,000,000 rows"):
            series(content)
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w") as archive,
        archive.open("t.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
    with pytest.raises(harness.InputError, match="unpacks to"):
        series(file.getvalue())
    monkeypatch.setattr(limits, "MAX_ROWS", 5)
    with pytest.raises(harness.InputError, match="more than 5 rows"):
        series(workbook([["t", "h"], *ROWS]))


def test_only_the_rows_of_a_text_file_count_towards_its_limit(series, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 6)
    rows = "".join(f'{t},{h},"a\nb"\n' for t, h in ROWS)
    assert series(f"t,h,note\ns,m,\n{rows}# end\n\n") == {"": ROWS}
    with pytest.raises(harness.InputError, match="more than 6 rows"):
        series(f"t,h,note\n{rows}7,1,\n")


def test_a_cell_far_from_all_others_does_not_exhaust_the_memory(series):
    with pytest.raises(harness.InputError, match="limit"):
        series(workbook([["t", "h"], *ROWS], lambda sheet: sheet.cell(2**20, 2**14, 1)))


def test_an_error_value_is_refused_unless_it_says_that_nothing_was_measured(series):
    assert series(workbook([["t", "h"], *ROWS, [7, "#N/A"]])) == {"": ROWS}
    with pytest.raises(harness.InputError, match="row 8: 'h' is '#DIV/0!'"):
        series(workbook([["t", "h"], *ROWS, [7, "#DIV/0!"]]))
