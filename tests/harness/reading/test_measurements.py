"""Model files and data files, up to the tasks that they give."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import harness
from harness.reading.measurements import read_measurements
from harness.reading.model_file import read_model
from harness.reading.tables import limits

MODEL = {
    "coordinates": ["t"],
    "fields": ["h", "v"],
    "equations": ["h_t = v", "v_t = -9.81 + s"],
    "corrections": {"s": ["v"]},
    "data": {"columns": {"h": "Höhe"}, "where": {"ball": "Würfel"}},
}
LINES = ["ball,t,Höhe", *(f"Würfel,{t / 2},{50 - t * t}.5" for t in range(6)), "other,0,1"]
CLEAN = "\n".join(LINES)
FRAME = pd.DataFrame([line.split(",") for line in LINES[1:]], columns=LINES[0].split(",")).astype(
    {"t": float, "Höhe": float}
)


def read(table, **data):
    return read_measurements(read_model(MODEL | {"data": MODEL["data"] | data}), table)


def written(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_clean(found):
    seen = found.experiments[""].observations
    assert list(seen) == ["h"]
    assert seen["h"].points[:, 0].tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    assert seen["h"].values.tolist() == [50.5, 49.5, 46.5, 41.5, 34.5, 25.5]


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(page)
            for page in ("utf-8", "utf-8-sig", "utf-16", "cp1252", "cp850", "mac_roman")
        ),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace(",", "   "),
        "Drops of a ball, t in s\n# by the river\n\n" + CLEAN + "\n,,\n\n",
        CLEAN.replace("ball,t,Höhe", " BALL , T ,höhe").replace("Würfel,0.0", " würfel ,0"),
        "\n".join([LINES[0], *LINES[:0:-1], LINES[0]]),
        CLEAN + "\nWürfel,3,\nWürfel,,7\nWürfel,4,NA",
    ],
)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, content):
    assert_clean(read(written(tmp_path, content)))


def test_dropped_rows_and_unmeasured_fields_are_counted_aloud(tmp_path):
    first, second, third = read(
        written(
            tmp_path, f"Title\n{CLEAN}\n\n# remark\n{LINES[0]}\nWürfel,3,\nWürfel,,7\n{LINES[1]}"
        )
    ).notes
    for part in (
        "7 of 10 rows used",
        "1 left out by 'where'",
        "1 dropped for lack of t",
        "1 dropped for lack of a measurement",
        "Other lines: 1 above the table, 1 empty, 1 comment, 1 repeated header",
    ):
        assert part in first
    assert "'v' has no measurements" in second
    assert "count as replicates" in third


def test_a_dataframe_and_a_workbook_under_any_name_give_the_same(tmp_path):
    assert_clean(read(FRAME))
    assert_clean(read(FRAME.set_index("t")))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"note": ["nothing"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="Drops", startrow=2)
    assert_clean(read((tmp_path / "book.xlsx").rename(tmp_path / "book.csv")))


def test_two_sheets_with_the_columns_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        FRAME.assign(t=FRAME.t * 2).to_excel(book, sheet_name="A")
        FRAME.to_excel(book, sheet_name="B")
    with pytest.raises(harness.InputError, match="2 sheets: A, B"):
        read(path)
    assert_clean(read(path, sheet="b"))


def test_fields_may_be_measured_at_different_points():
    frame = FRAME.assign(v=[np.nan, 1, np.nan, 2, np.nan, np.nan, 0])
    assert read(frame).experiments[""].observations["v"].points[:, 0].tolist() == [0.5, 1.5]


def test_a_time_and_a_temperature_are_told_apart_by_case():
    model = read_model({"coordinates": ["t"], "fields": ["T", "u"], "equations": ["T_t = u"]})
    task = read_measurements(model, {"t": range(5), "u": range(5)}).experiments[""]
    assert list(task.observations) == ["u"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("46.5", "46.5 m"), r"data\.csv, line 4: 'Höhe' is '46\.5 m'"),
        (CLEAN.replace("46.5", "46,5"), "line 4: it has 4 cells under 3 headings"),
        (
            CLEAN.replace(",", ";").replace("46.5", "1,465"),
            "line 4: the comma in '1,465' is ambiguous",
        ),
        (CLEAN.replace("Höhe", "Hohe"), "Is 'Höhe' the column 'Hohe'"),
        (CLEAN.replace("Würfel", "würfel2"), "Did you mean 'würfel2'"),
        ("\n".join(LINES[:3]), "Give 5 or more"),
        (LINES[0], "no rows"),
        (b"\xd0\xcf\x11\xe0 and so on", "save it again, as xlsx"),
        (b"PK\x03\x04 broken", "as an Excel workbook"),
    ],
)
def test_wrong_files_get_a_message(tmp_path, content, message):
    with pytest.raises(harness.InputError, match=message):
        read(written(tmp_path, content))


def test_what_is_past_the_limits_is_refused(tmp_path):
    with pytest.raises(harness.InputError, match="more than 1,000,000 rows"):
        read(written(tmp_path, LINES[0] + "\nx,0,0" * (limits.MAX_ROWS + 2000)))
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(harness.InputError, match="larger than 200 MB"):
        read(path)
    with pytest.raises(harness.InputError, match="line 2 has more than 1,000,000 characters"):
        read(written(tmp_path, LINES[0] + "\n" + "1," * limits.MAX_LINE))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("sheet.xml", "")
        archive.infolist()[0].file_size = 6 * limits.MAX_BYTES
    with pytest.raises(harness.InputError, match="unpacks to"):
        read(path)
