"""Labels, inputs and constants, and what a user is told of the columns and the domain."""

import numpy as np
import pandas as pd
import pytest

import harness

DRIVEN = {"equations": ["h_tt = c*v + s"], "inputs": {"v": "steps"}, "constants": ["c"]}


def runs(*labels):
    rows = (f"{label},{t},{100 * n + t}" for n, label in enumerate(labels) for t in range(5))
    return "\n".join(["run,t,h", *rows])


def test_labels_stay_as_they_were_typed(series):
    labels = ["1.1", "1.10", "2", "20240301", "20240302", "#1", "NA"]
    found = series(runs(*labels), group="run")
    assert [(label, rows[0][1]) for label, rows in found.items()] == [
        (label, 100 * n) for n, label in enumerate(labels)
    ]
    assert series(runs(*labels), where={"run": "1.10"})[""][0] == [0, 100]
    with pytest.raises(harness.InputError, match=r"'1\.1' and '1\.10'"):
        series(runs(*labels), where={"run": 1.1})


def test_a_setting_says_whether_marked_lines_are_comments(series):
    assert list(series(runs("1", "#1"), group="run", comment="")) == ["1", "#1"]
    assert list(series(runs("1", "#1"), group="run", comment="#")) == ["1"]


def test_labels_in_a_legacy_code_page_are_right_or_warned_of(understood):
    content = runs("мяч", "шар").encode("cp1251")
    assert any("garbled" in note for note in understood(content, group="run").notes)
    assert list(understood(content, group="run", encoding="cp1251").experiments) == ["мяч", "шар"]


def test_a_stated_decimal_mark_settles_a_thousand(series):
    text = "t;h\n0;850\n1;920\n2;990\n3;1.250\n4;1.480"
    assert [series(text, decimal=mark)[""][3][1] for mark in ".,"] == [1.25, 1250]


def test_a_dataframe_has_no_experiment_named_nan(series):
    frame = pd.DataFrame({"run": [1.0] * 5 + [np.nan], "t": range(6), "h": range(6)})
    with pytest.raises(harness.InputError, match="row 6: 'run' is empty"):
        series(frame, group="run")
    assert list(series(frame[:5].set_index(["run", "t"], drop=False), group="run")) == ["1"]


def test_an_input_may_have_rows_of_its_own_and_a_constant_one_value(understood):
    text = "t,h,v,c\n0,1,0,3\n0.5,,2,\n1,2,,\n2,3,,\n3,4,0,\n4,5,,3"
    inputs = understood(text, DRIVEN).experiments[""].inputs
    assert inputs["v"].at(np.array([[0.4], [0.5], [2.9], [3.5]])).tolist() == [0, 2, 2, 0]
    assert inputs["c"].values.tolist() == [3]
    with pytest.raises(harness.InputError, match="line 7: the constant 'c' is 4, and was 3"):
        understood(text[:-1] + "4", DRIVEN)
    with pytest.raises(harness.InputError, match="two values at 3"):
        understood(text + "\n3,4,1,", DRIVEN)


def test_no_column_is_ignored_without_a_word(understood):
    frame = pd.DataFrame({name: range(5) for name in ("t", "h", "h_t", "s", "g", "twice", "wind")})
    found = understood(frame, {"parameters": {"g": 1}, "outputs": {"twice": "2*h"}})
    assert list(found.experiments[""].observations) == ["h", "twice"]
    for name in ("h_t", "s", "g"):
        assert f"Warning: the column {name!r} is not used" in str(found)
    assert "Columns that are not used: 'wind'" in str(found)


def test_relative_noise_needs_positive_values(understood):
    with pytest.raises(harness.InputError, match=r"line 2.*above zero"):
        understood(runs("a"), noise={"h": "relative"})


def test_a_gap_must_be_declared_a_hole_or_not(understood):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(40) / 40, np.arange(40) / 40))
    frame = pd.DataFrame({"x": x, "y": y, "h": np.sin(2 * np.pi * x)})
    plate = {
        "coordinates": ["x", "y"],
        "equations": ["h_xx + h_yy = s"],
        "corrections": {"s": ["h"]},
    }
    assert len(understood(frame, plate).notes) == 1
    holed = frame[np.hypot(x - 0.5, y - 0.3) > 0.14]
    with pytest.raises(
        harness.InputError, match=r'1 gap, around x, y = 0.50, 0.30.*region = "data"'
    ):
        understood(holed, plate)
    assert "are not held there" in understood(holed, plate | {"region": "data"}).notes[1]
    assert len(understood(holed, plate | {"region": "box"}).notes) == 1
