import contextlib
import io
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from methods import METHODS
from problems import PROBLEMS

QUICK = ["run", "--problem", "ode", "--preset", "smoke"]


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["list", "--settings", "all"]])
def test_help_and_list_import_no_engine(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "harness", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "harness.cli" in imported
    assert not imported & {"jax", "torch", "scipy", "pandas", "matplotlib"}


def test_list_names_everything(command):
    code, out, _ = command("list")
    assert code == 0
    assert all(name in out for name in [*PROBLEMS, *METHODS, "sparse", "misspecified", "smoke"])
    assert max(map(len, out.splitlines())) <= 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--problem", "cavitty"], "Did you mean 'cavity'? Valid: ode,"),
        (["--methods", "ensemble,lvmgp"], "Valid: lvm-gp, bpinn"),
        (["--methods", ""], "Name a method"),
        (["--regime", "dirty"], "Valid: noisy, clean, sparse"),
        (["--problem", "cavity", "--physics", "known"], "Valid: corrected, misspecified"),
        (["--preset", "fast"], "Valid: standard, paper, smoke"),
        (["--seeds", "9-0"], "0-9"),
        (["--set", "lvm-gp.betta=1"], "Did you mean 'beta'"),
        (["--set", "lvm-gp.beta=-1"], "must be at least 0"),
        (["--set", "bpinn.chains=1"], "must be at least 2"),
        (["--set", "beta=1"], "lvm-gp.beta"),
        (["--set", "lvm-gp.beta"], "METHOD.NAME=VALUE"),
        (["--methods", "ensemble", "--set", "lvm-gp.beta=1"], "no method of this run"),
        (["--jobs", "0"], "--jobs"),
    ],
)
def test_bad_input_is_refused_before_any_work(command, tmp_path, arguments, message):
    code, out, err = command(*QUICK, "--out", tmp_path / "out", *arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert not (tmp_path / "out").exists()


def test_a_file_is_refused_as_the_folder_and_left_alone(command, tmp_path):
    (tmp_path / "notes").write_text("mine")
    code, _, err = command(*QUICK, "--out", tmp_path / "notes")
    assert code == 2
    assert "Choose another" in err
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.slow
def test_run_then_data_then_predict(command, tmp_path):
    arguments = [*QUICK, "--methods", "ensemble,dnn-viscosity", "--out", tmp_path / "out"]
    code, table, err = command(*arguments)
    assert code == 0
    assert all(
        word in table
        for word in (
            "rel_l2",
            "coverage95",
            "fit_seconds",
            "PyTorch",
            "u_tilde",
            "skipped: it needs",
        )
    )
    assert max(map(len, table.splitlines())) <= 100
    assert "\x1b" not in table + err
    again = command(*arguments)
    assert again[1] == table
    assert "Reusing 1 of 2" in again[2]

    assert command("data", "--problem", "ode", "--out", tmp_path)[0] == 0
    observations, reference = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("observations", "reference")
    )
    given = PROBLEMS["ode"].observe("noisy", 0)["f"]
    assert np.allclose(observations[["t", "f"]].dropna(), np.c_[given.points, given.values])

    code, out, _ = command("predict", tmp_path / "out", "--at", tmp_path / "reference.csv")
    predicted = pd.read_csv(io.StringIO(out))
    metrics = pd.read_csv(tmp_path / "out/metrics.csv").set_index(["quantity", "metric"]).value
    for name in ("u", "phi", "u_tilde"):
        error = np.linalg.norm(predicted[f"{name}_mean"] - reference[name]) / np.linalg.norm(
            reference[name]
        )
        assert error == pytest.approx(metrics[name, "rel_l2"], rel=1e-5)

    (skipped,) = (tmp_path / "out/runs").glob("*dnn-viscosity*")
    for run, message in (
        (skipped, "no fit to predict from"),
        (tmp_path / "nowhere", "no stored run"),
    ):
        code, _, err = command("predict", run, "--at", tmp_path / "reference.csv")
        assert code == 2
        assert message in err


@pytest.mark.slow
def test_a_diverging_fit_exits_1_and_shows_bars_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    arguments = [
        "--methods",
        "ensemble",
        "--physics",
        "known",
        "--set",
        "ensemble.learning_rate=1e12",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "harness", *QUICK, *arguments],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "140"},
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
        assert b"non-finite" in process.stdout.read()
    os.close(ours)
    assert process.returncode == 1
    assert "━".encode() in shown
    assert b"Traceback" not in shown
