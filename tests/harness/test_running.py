import json
import shutil
import time

import numpy as np
import pandas as pd
import pytest

import harness
from harness.presentation.progress import Lines
from harness.storage import provenance
from tests import toys


def test_results_are_stored_in_the_documented_layout(tmp_path, capfd):
    results = toys.run(tmp_path, seeds="0-2")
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
        "peak_mb",
    }
    assert values["run", "peak_mb"] > 10
    for folder in (tmp_path / "runs").iterdir():
        record = json.loads((folder / "run.json").read_text(), parse_constant=pytest.fail)
        assert record["format"] == 2
        assert all(
            record[key]
            for key in ("model", "settings", "versions", "hardware", "diagnostics", "metrics")
        )
        assert str(tmp_path) not in json.dumps(record)
        assert all(dict(np.load(path, allow_pickle=False)) for path in folder.glob("*.npz"))


def test_workers_have_one_thread_and_their_number_changes_nothing(tmp_path):
    marker = tmp_path / "marker"
    one, two = (
        toys.run(
            tmp_path / str(jobs),
            seeds="0-3",
            jobs=jobs,
            settings={"polynomial.marker": str(marker)},
        ).metrics
        for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one[one.quantity != "run"], two[two.quantity != "run"])
    processes, threads = np.loadtxt(marker, int).T
    assert (len(set(processes[:4])), len(set(processes[4:]))) == (1, 2)
    assert set(threads) == {1}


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


def test_a_failed_run_is_tried_again(tmp_path):
    first, second = (
        toys.run(tmp_path, seeds=1, settings={"polynomial.fault": "raise"}) for _ in range(2)
    )
    assert second.runs[0].finished > first.runs[0].finished
    assert "[red]no <b>luck</b>" in str(second)


def test_a_name_cannot_leave_the_folder_or_become_a_formula(tmp_path):
    class Odd(toys.Polynomial):
        name = "=../[b]x"

    (run,) = toys.run(tmp_path, Odd()).runs
    assert run.status == "ok"
    assert run.folder.parent == tmp_path / "runs"
    assert set(pd.read_csv(tmp_path / "metrics.csv").method) == {"'=../[b]x"}
    assert "=../[b]x" in str(harness.Results((run,)))


def test_a_copied_run_predicts_what_was_scored(tmp_path, capsys):
    (run,) = toys.run(tmp_path / "out").runs
    copy = shutil.copytree(run.folder, tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "out")
    grid = toys.Decay().grid()
    frame = harness.predict(copy, grid, method=toys.Polynomial())
    assert list(frame) == ["t", "u_mean", "u_std", "s_mean", "s_std", "u_tilde_mean", "u_tilde_std"]
    error = frame.u_mean - toys.Decay().reference(grid)["u"]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(run.metrics["u"]["rmse"])

    many = harness.predict(copy, {"t": np.resize(grid[:, 0], 41 * 200)}, method=toys.Polynomial())
    assert np.allclose(many[-41:], frame)
    assert harness.predict(copy, [3.0], method=toys.Polynomial()).u_tilde_mean.isna().all()
    assert "outside the fitted domain" in capsys.readouterr().err

    record = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps(record | {"format": 99}))
    with pytest.raises(harness.InputError, match=r"format 99.*Upgrade"):
        harness.predict(copy, grid)


def test_plain_progress_lines_give_the_time_left(capsys, monkeypatch):
    run = harness.Run(
        name="a", problem="p", regime="r", physics="x", method="m", preset="s", seed=0
    )
    lines = Lines()
    for now, share in [(0, 0.0), (20, 0.1), (25, 0.15), (50, 0.4)]:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        lines.advance(run, share)
    assert [line.split(": ")[-1] for line in capsys.readouterr().err.splitlines()] == [
        "started",
        "40%, 0:01:00 left",
    ]


def test_slow_methods_start_first_and_keep_their_place_in_the_table(tmp_path):
    class Slow(toys.Line):
        slow = True

    quick, slow = toys.run(tmp_path, [toys.Polynomial(), Slow()]).runs
    assert (quick.method, slow.method) == ("polynomial", "line")
    assert slow.finished < quick.finished
