import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.storage.metrics_csv import read_metrics, write_metrics
from tests import toys


def test_metrics_survive_the_csv(tmp_path, make_runs):
    runs = make_runs("=cmd,'\"x", [0.1, None, 1e-300]) + make_runs("'quoted", [0.2])
    assert read_metrics(write_metrics(runs, tmp_path / "metrics.csv")) == runs


@given(
    st.dictionaries(st.text(), st.text() | st.integers() | st.floats(allow_nan=False), max_size=3)
)
def test_any_changed_settings_survive_the_csv(tmp_path_factory, changes):
    keys = dict.fromkeys(("name", "problem", "regime", "physics", "method", "preset"), "a")
    runs = [harness.Run(**keys, seed=0, changes=changes)]
    assert read_metrics(write_metrics(runs, tmp_path_factory.getbasetemp() / "set.csv")) == runs


def test_variants_are_told_apart_with_the_changes_column_and_without(tmp_path):
    for degree in (5, 4):
        toys.run(tmp_path, settings={"polynomial.degree": degree})
    shutil.rmtree(tmp_path / "runs")
    results = harness.load(tmp_path)
    assert [run.label for run in results.runs] == ["polynomial", "polynomial (degree=4)"]
    results.metrics.drop(columns="changes").to_csv(tmp_path / "metrics.csv", index=False)
    assert len(harness.load(tmp_path).by_case()[results.runs[0].case]) == 2
    results.metrics.assign(changes="degree=4").to_csv(tmp_path / "metrics.csv", index=False)
    with pytest.raises(harness.InputError, match=r"line 2.*not a JSON object"):
        harness.load(tmp_path)


def test_names_in_an_unknown_code_page_are_not_guessed(tmp_path, make_runs):
    path = write_metrics(make_runs("метод", [0.1]), tmp_path / "metrics.csv")
    path.write_bytes(path.read_text("utf-8").encode("cp1251"))
    with pytest.raises(harness.InputError, match=r"line 2.*Save it as UTF-8"):
        read_metrics(path)
