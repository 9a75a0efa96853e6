import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import harness
from problems import SUITES
from problems.errors import MissingDataError

MEASURED = SUITES["measured"]
TANKS = MEASURED["cascaded-tanks"]
every_record = pytest.mark.parametrize("problem", MEASURED.values(), ids=MEASURED)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder of data, on a machine with no downloader."""
    (tmp_path / "data").mkdir()
    monkeypatch.setenv("HARNESS_PUBLIC_DATA", str(tmp_path / "data"))
    monkeypatch.setitem(sys.modules, "nonlinear_benchmarks", None)
    return tmp_path / "data"


def tanks_file():
    rows = (f"{n},{4 * i},{1 + i % 3},{i / 100}" for n in ("train", "test") for i in range(1024))
    return "\n".join(["split,t,u,y", *rows]) + "\n"


@every_record
def test_the_contract_holds_and_validation_reads_only_the_training_record(problem, public_data):
    harness.check_problem(problem)
    whole, early = (problem.observe(regime, 0) for regime in ("test", "validation"))
    (late,) = problem.held_out("validation")
    for name, seen in whole.items():
        joined = np.append(early[name].values, late.values[name][~np.isnan(late.values[name])])
        # The pendulum's first held-out row is its initial state.
        assert len(seen.values) - len(joined) == bool(late.initial)
        assert np.array_equal(joined[-3:], seen.values[-3:])
        assert early[name].points.max() < late.points.min()


def test_the_splits_are_the_public_ones(public_data):
    found = {
        name: (
            sum(len(each.values) for each in problem.observe("test", 0).values()),
            [(each.name, len(each.points), each.first_rows) for each in problem.held_out("test")],
        )
        for name, problem in MEASURED.items()
    }
    assert found == {
        "silverbox": (65_062, [("multisine", 21_688, 50), ("arrow", 40_475, 50)]),
        "cascaded-tanks": (1024, [("test", 1024, 50)]),
        "emps": (24_841, [("test", 24_841, 20)]),
        "pendulum": (18_334, [("test", 4583, 0), ("test", 4582, 0)]),
        "ball-drops": (531, [("test", 93, 10)]),
    }


@pytest.mark.slow
def test_the_authors_workbook_gives_the_same_drops(public_data, request):
    expected = MEASURED["ball-drops"].observe("test", 0)
    shutil.copy(public_data / "Ball_drops_data.xls", request.getfixturevalue("folder"))
    for name, seen in MEASURED["ball-drops"].observe("test", 0).items():
        assert seen.values == pytest.approx(expected[name].values)


def test_without_data_the_suite_is_skipped_and_says_where_to_get_it(folder, tmp_path, command):
    code, out, _ = command("run", "--suite", "measured", "--out", tmp_path / "out")
    runs = harness.load(tmp_path / "out").runs
    assert code == 0
    assert {run.status for run in runs} == {"skipped"}
    assert {run.problem for run in runs} == set(MEASURED)
    text = " ".join(out.split())
    assert all(
        each in text for each in ("nonlinearbenchmark.org", "MultiArm", "HARNESS_PUBLIC_DATA")
    )
    assert text.count("MultiArm") == 1
    assert command("report", tmp_path / "out")[0] == 0


def test_the_download_stands_in_for_the_files(folder, monkeypatch, capsys):
    def record(level):
        return SimpleNamespace(u=np.arange(99.0), y=np.full(99, level), sampling_time=0.5)

    def silverbox():
        print("downloading")
        return record(1), (record(2), record(3), record(4))

    def broken():
        raise ConnectionError

    package = SimpleNamespace(Silverbox=silverbox, Cascaded_Tanks=broken)
    monkeypatch.setitem(sys.modules, "nonlinear_benchmarks", package)
    assert MEASURED["silverbox"].task("test", "corrected", 0).domain == {"t": (0, 49)}
    tests = MEASURED["silverbox"].held_out("test")
    assert [(each.name, each.values["y"][0]) for each in tests] == [("multisine", 2), ("arrow", 3)]
    assert not capsys.readouterr().out
    with pytest.raises(MissingDataError, match=r"download failed.*cascaded_tanks.csv"):
        TANKS.split()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "No columns"),
        (lambda text: text.replace(",u,", ",volts,"), "no column 'u'"),
        (lambda text: text.replace("train,8,3", "train,8,oops"), "u is not a number in row 3"),
        (lambda text: text.replace("train,8,3", "Train,8,3"), "'Train' in row 3 .* of train, test"),
        (lambda text: text.replace("train,8,3", ",8,3"), "split is '' in row 3"),
        (lambda text: text.replace("train,8,3", "train,8,inf"), "u is not a number in row 3"),
        (lambda text: text.replace("train,8,", "train,4,"), "do not rise"),
        (lambda text: text[: text.rindex("test")], "1,023 rows, where the public one has 1,024"),
        (lambda text: text.replace("train,8,", "train,8,1,1,"), "Expected 4 fields"),
    ],
)
def test_a_damaged_file_is_refused_and_not_skipped(folder, spoil, message):
    (path := folder / "cascaded_tanks.csv").write_text(tanks_file())
    assert TANKS.observe("test", 0)["y"].values[-1] == 10.23
    path.write_text(spoil(tanks_file()))
    with pytest.raises(harness.InputError, match=f"cascaded_tanks.csv.*{message}") as found:
        TANKS.split()
    assert not isinstance(found.value, MissingDataError)


def test_a_file_that_a_spreadsheet_saved_again_is_read_alike(folder):
    text = tanks_file().replace("split,t,", "Split , T,").replace("test,", " test ,") + ",,,\n"
    (folder / "cascaded_tanks.csv").write_text(text.replace(",", ";"), "utf-8-sig", newline="\r\n")
    assert TANKS.held_out("test")[0].values["y"] == pytest.approx(np.arange(1024) / 100)


def test_measured_data_is_neither_exported_nor_varied(folder, tmp_path, command):
    assert "not ours to copy" in command("data", "--problem", "emps", "--out", tmp_path)[2]
    assert "cannot vary" in command("run", "--problem", "emps", "--vary", "noise=1")[2]
