import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import harness
from harness.storage import provenance, store
from tests import toys


@pytest.mark.workers
def test_results_are_stored_in_the_documented_layout(tmp_path, capfd):
    results = toys.run(tmp_path, problem=toys.DecayFromOne, seeds="0-2")
    assert capfd.readouterr().out == ""
    header = (tmp_path / "metrics.csv").read_text().splitlines()[0]
    assert (
        header
        == "run,problem,regime,physics,method,preset,seed,status,quantity,metric,value,changes"
    )
    stored = pd.read_csv(tmp_path / "metrics.csv")
    pd.testing.assert_frame_equal(stored, results.metrics)
    values = stored[stored.seed == 0].set_index(["quantity", "metric"]).value
    assert values["u", "rel_l2"] < 0.02
    assert values["u_tilde", "rel_l2"] < 0.1
    assert set(values["run"].index) == {
        "fit_seconds",
        "compile_seconds",
        "predict_seconds",
        "failed_diagnostics",
        "flagged",
        "peak_mb",
    }
    assert values["run", "peak_mb"] > 10
    for folder in (tmp_path / "runs").iterdir():
        record = json.loads((folder / "run.json").read_text(), parse_constant=pytest.fail)
        assert record["format"] == 4
        assert all(
            record[key]
            for key in ("model", "settings", "versions", "hardware", "diagnostics", "metrics")
        )
        assert str(tmp_path) not in json.dumps(record)
        assert all(dict(np.load(path, allow_pickle=False)) for path in folder.glob("*.npz"))


@pytest.mark.slow
def test_finished_runs_are_reused_but_never_stale_or_damaged_ones(tmp_path, monkeypatch, capsys):
    marker, out = tmp_path / "marker", tmp_path / "out"

    def fits(seeds):
        marker.write_text("")
        results = toys.run(out, seeds=seeds, settings={"polynomial.marker": str(marker)})
        return len(marker.read_text().splitlines()), results.runs[0].folder

    assert fits("0")[0] == 1
    assert fits("0-1")[0] == 1
    count, folder = fits("0-1")
    assert count == 0
    for name in ("fit.npz", "run.json"):
        (folder / name).write_bytes((folder / name).read_bytes()[:100])
        assert fits("0-1")[0] == 1
        assert str(folder) in capsys.readouterr().err

    monkeypatch.setattr(provenance, "code_digest", lambda: "changed")
    count, newer = fits("0")
    assert count == 1
    assert folder.exists()
    listed = pd.read_csv(out / "metrics.csv")
    assert set(listed[listed.seed == 0].run) == {newer.name}
    assert set(listed.seed) == {0, 1}


def test_a_name_cannot_leave_the_folder_or_become_a_formula(tmp_path):
    class Odd(toys.Polynomial):
        name = "=../[b]x"

    (run,) = toys.run(tmp_path, Odd()).runs
    assert run.status == "ok"
    assert run.folder.parent == tmp_path / "runs"
    assert set(pd.read_csv(tmp_path / "metrics.csv").method) == {"'=../[b]x"}
    assert "=../[b]x" in str(harness.Results((run,)))


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["write_arrays", "write_metrics"])
def test_a_command_killed_while_it_writes_leaves_only_whole_runs(tmp_path, victim):
    script = f"""
import os, signal
from harness.storage import store
from tests import toys
real, calls = store.{victim}, iter(range({4 * (victim == "write_arrays")}))
def dying(*arguments):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)
store.{victim} = dying
toys.run({str(tmp_path / "out")!r}, seeds="0-1")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert len(harness.load(tmp_path / "out").runs) == len(toys.stored(tmp_path / "out")) >= 1
    for name in ("out", "whole"):
        toys.run(tmp_path / name, seeds="0-1")
    assert not list(tmp_path.glob("out/.partial*"))
    pd.testing.assert_frame_equal(toys.scores(tmp_path / "out"), toys.scores(tmp_path / "whole"))


@pytest.mark.slow
def test_a_full_disk_is_named_and_costs_no_finished_run(tmp_path, monkeypatch, command):
    arguments = ["run", "--problem", "ode", "--methods", "gp", "--out", tmp_path, "--seeds"]
    assert command(*arguments, "0")[0] == 0
    before = toys.stored(tmp_path), (tmp_path / "metrics.csv").read_text()

    def half_written(path, *_, **__):
        with path.open("wb") as file:
            file.write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(store, "write_arrays", half_written)
        full.setattr(type(tmp_path), "write_text", half_written)
        full.setattr(type(tmp_path), "write_bytes", half_written)
        code, _, errors = command(*arguments, "0-1")
    assert code == 1
    assert f"No space left on device ({tmp_path}" in errors
    assert (toys.stored(tmp_path), (tmp_path / "metrics.csv").read_text()) == before
    assert {path.name for path in tmp_path.iterdir()} <= {"runs", "metrics.csv", ".misspecbench"}
    code, _, errors = command(*arguments, "0-1")
    assert (code, "Reusing 1 of 2" in errors) == (0, True)


def test_a_newer_format_is_refused_by_every_command_and_left_alone(tmp_path, command):
    (run,) = toys.run(tmp_path / "old").runs
    path = shutil.copytree(run.folder, tmp_path / "runs" / run.name) / "run.json"
    path.write_text(text := json.dumps({"format": 99}))
    for arguments in (
        ["report", tmp_path],
        ["check", tmp_path],
        ["discover", path.parent],
        ["predict", path.parent, "--at", "points.csv"],
    ):
        code, _, errors = command(*arguments)
        assert (code, "format 99" in errors, "Upgrade" in errors) == (2, True, True)
    with pytest.raises(harness.InputError, match="format 99"):
        toys.run(tmp_path)
    assert path.read_text() == text


def test_a_command_parses_each_run_once(tmp_path, monkeypatch):
    toys.run(tmp_path, seeds="0-2")
    (limits := tmp_path / "limits.toml").write_text(harness.propose_thresholds(tmp_path))
    parsed, read_run = [], store.read_run
    monkeypatch.setattr(store, "read_run", lambda folder: parsed.append(folder) or read_run(folder))
    for call in (
        lambda: toys.run(tmp_path, seeds="0-2"),
        lambda: harness.check(tmp_path, thresholds=limits),
    ):
        parsed.clear()
        call()
        assert sorted(parsed) == sorted(tmp_path.glob("runs/*"))


def test_a_run_that_another_command_replaced_is_parsed_again(tmp_path):
    ours, failing = store.Store(tmp_path), {"seeds": 1, "settings": {"polynomial.fault": "raise"}}
    for _ in range(2):
        (run,) = toys.run(tmp_path, **failing).runs
        assert [each.finished for each in ours.current()] == [run.finished]
