"""Runs stored by earlier releases must open, and predict what they predicted then."""

from pathlib import Path

import numpy as np
import pytest

import harness

STORED = sorted(Path(__file__).parents[1].glob("stored/*/runs/*"))


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_a_stored_run_predicts_as_it_did(folder):
    with np.load(folder / "predictions.npz") as then:
        now = harness.predict(folder, then["points"])
        for column in now.columns[1:]:
            quantity, _, moment = column.rpartition("_")
            size = np.abs(then[f"mean.{quantity}"]).max()
            assert np.allclose(now[column], then[f"{moment}.{quantity}"], rtol=0, atol=1e-3 * size)
        assert len(now.columns) - 1 == sum(name.startswith(("mean.", "std.")) for name in then)


def test_format_1_opens_whole():
    runs = harness.load(STORED[0].parents[1]).runs
    assert [run.method for run in runs] == ["lvm-gp", "bpinn", "ensemble", "dnn-viscosity"]
    assert all(run.metrics["u"]["rel_l2"] > 0 and run.settings and run.hardware for run in runs)
