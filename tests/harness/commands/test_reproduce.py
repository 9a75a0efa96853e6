import numpy as np
import pandas as pd
import pytest
from PIL import Image

import harness
from harness.analysis.paper.experiments import (
    EXPERIMENTS,
)
from methods import METHODS


class Sketch(harness.Method):
    """Stands in for the fits, so that every table and figure is made in seconds."""

    settings_type = harness.Settings

    def __init__(self, name):
        self.name, self.uses_equations = name, METHODS_AS_SHIPPED[name].uses_equations

    def settings(self, preset="standard", scopes=(), /, **changes):
        return METHODS_AS_SHIPPED[self.name].settings(preset, scopes, **changes)

    def fit(self, task, settings, seed):
        return harness.Fit({})

    def sample(self, task, fit, points, draws, seed=0):
        wave = 0.01 * np.sin(3 * points).sum(axis=1)
        return {name: np.outer([1.0, 2.0, 3.0], wave + 0.1) for name in task.model.quantities()}


METHODS_AS_SHIPPED = dict(METHODS)


@pytest.mark.slow
def test_every_table_and_figure_is_written(tmp_path, command, monkeypatch):
    for name in METHODS:
        monkeypatch.setitem(METHODS, name, Sketch(name))
    code, out, _ = command("reproduce", "--preset", "smoke", "--out", tmp_path)
    assert code == 0
    assert max(map(len, out.splitlines())) <= 100
    assert all(
        text in out
        for text in (
            "0.0274",
            "1.5095",
            "0.0087",
            "S4 B-PINN",
            "0.1634",
            "paper's",
            "not reproduced",
        )
    )
    folder = tmp_path / "reproduction" / "smoke"
    for name, experiment in EXPERIMENTS.items():
        assert pd.read_csv(folder / f"{name}.csv").run.nunique() == len(experiment.scenarios)
        assert "widened" in (folder / f"{name}.md").read_text("utf-8")
        assert r"\toprule" in (folder / f"{name}.tex").read_text("utf-8")
    pictures = list(folder.glob("*.png"))
    assert len(pictures) == 11
    assert all(len(Image.open(path).getcolors()) > 20 for path in pictures)


@pytest.mark.slow
@pytest.mark.regression
def test_the_report_draws_every_case_of_the_paper(tmp_path, command, monkeypatch):
    for name in METHODS:
        monkeypatch.setitem(METHODS, name, Sketch(name))
    assert command("reproduce", "--preset", "smoke", "--out", tmp_path)[0] == 0
    assert harness.report(tmp_path).read_text("utf-8").count("<img") > 40


def test_an_unknown_table_is_refused(command, tmp_path):
    code, _, err = command("reproduce", "--table", "ode", "--out", tmp_path)
    assert code == 2
    assert "ode-clean, ode-noisy" in err
