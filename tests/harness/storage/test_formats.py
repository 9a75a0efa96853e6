"""Runs stored by earlier releases must open, and predict what they predicted then."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import harness
from methods import METHODS

FORMATS = Path(__file__).parents[2] / "stored"
STORED = sorted({*FORMATS.glob("*/runs/channel*"), *FORMATS.glob("format-[34]/runs/*")})


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_a_stored_run_predicts_as_it_did(folder):
    with np.load(folder / "predictions.npz") as then:
        now = harness.predict(folder, then["points"])
        columns = now.columns[then["points"].shape[1] :]
        for column in columns:
            quantity, _, moment = column.rpartition("_")
            size = min(1, np.abs(then[f"mean.{quantity}"]).max())
            assert np.allclose(now[column], then[f"{moment}.{quantity}"], rtol=0, atol=1e-3 * size)
        # The logarithms that stand in for relative noise are stored, and not shown.
        shown = [name for name in then if ".log_" not in name]
        assert len(columns) == sum(name.startswith(("mean.", "std.")) for name in shown)


def test_format_1_opens_whole():
    runs = harness.load(FORMATS / "format-1").runs
    assert [run.method for run in runs] == ["lvm-gp", "bpinn", "ensemble", "dnn-viscosity"]
    assert all(run.metrics["u"]["rel_l2"] > 0 and run.settings and run.hardware for run in runs)


def test_every_method_has_a_stored_run():
    stored = {run.method for folder in FORMATS.iterdir() for run in harness.load(folder).runs}
    assert stored == set(METHODS)


def test_a_stored_fit_of_own_data_predicts_forecasts_and_reports(tmp_path):
    folder = shutil.copytree(FORMATS / "format-2", tmp_path / "copy")
    (run,) = folder.glob("runs/falling*_corrected_*")
    with np.load(run / "predictions.npz") as then:
        start = then["mean.h_1"][0]
    assert harness.predict(run, {"t": [0.0]}).h_1_mean[0] == pytest.approx(start, abs=1e-3)
    drop = harness.forecast(run, {"t": [2.0]}, initial="h=80,h_t=0")
    assert drop.h_mean[0] == pytest.approx(
        80 - np.log(np.cosh(2 * np.sqrt(0.4905))) / 0.05, abs=0.5
    )
    assert "The correction is needed" in harness.report(folder, "markdown")


def test_a_stored_fit_keeps_its_dates_inputs_and_constants():
    (run,) = FORMATS.glob("format-3/runs/vessel*_gp_*")
    at_six = {"when": ["2024-05-01 14:00"]}
    exact = 2 * (1 - np.exp(-1)) + np.array([3, 5]) * np.exp(-3)
    found = harness.predict(run, at_six)
    assert [found.c_1_mean[0], found.c_2_mean[0]] == pytest.approx(exact, rel=0.03)
    assert harness.forecast(run, at_six).c_mean[0] == pytest.approx(exact[0], rel=0.03)


@pytest.mark.parametrize("run", sorted(FORMATS.glob("format-4/runs/*")), ids=lambda path: path.name)
def test_a_stored_fit_keeps_its_formula(run):
    (term,) = harness.discover(run).formulas["s"].terms
    assert (term.term, term.mean) == ("x**2", pytest.approx(-0.5, rel=0.02))
