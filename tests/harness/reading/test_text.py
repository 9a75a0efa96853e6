"""Encodings, and labels that differ only in how they were typed."""

import pytest

import harness

ROWS = [[float(t), 50.5 - t * t] for t in range(6)]


def table(heading, labels):
    rows = (f"{label};{t};{h}" for label, (t, h) in zip(labels, ROWS, strict=True))
    return "\n".join([f"ball;t;{heading}", *rows])


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("Höhe", "cp1252"), ("Höhe", "mac_roman"), ("высота", "cp1251"), ("高さ", "cp932")],
)
def test_a_heading_in_a_code_page_is_found(series, heading, encoding):
    content = table(heading, "aaaaaa").encode(encoding)
    assert series(content, columns={"h": heading}) == {"": ROWS}


@pytest.mark.parametrize("typed", ["ré d", "ré\xa0d", "re\u0301 d"])
def test_a_label_is_the_same_however_it_was_typed(series, typed):
    content = table("h", ["ré d", typed] * 3)
    assert series(content, group="ball") == {"ré d": ROWS}
    assert series(table("h", [typed] * 6), where={"ball": "ré d"}) == {"": ROWS}


def test_a_stated_encoding_that_the_file_is_not_in_is_refused(series):
    with pytest.raises(harness.InputError, match="line 4 is not in utf-8"):
        series(table("h", "aaéaaa").encode("cp1252"), encoding="utf-8")
