import json
import shutil

import numpy as np
import pytest

import harness
from tests import toys


def test_a_copied_run_predicts_what_was_scored(tmp_path, capsys):
    (run,) = toys.run(tmp_path / "out", problem=toys.DecayFromOne).runs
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


def test_each_experiment_is_predicted_in_its_own_time(falling):
    found = harness.predict(falling, {"t": [2.0]})
    fallen = np.log(np.cosh(np.sqrt(9.81 * 0.05) * 2)) / 0.05
    assert [found.h_1_mean[0], found.h_2_mean[0]] == pytest.approx(
        [50 - fallen, 30 - fallen], abs=0.03
    )
    assert found.s_2_mean[0] == pytest.approx(found.s_1_mean[0], rel=0.01)
