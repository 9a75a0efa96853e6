"""What a fit prints, and what it calls its experiments."""

import re

import numpy as np
import pandas as pd
import pytest

import harness
from harness.storage.opened import OpenRun

COOLING = {
    "coordinates": ["t"],
    "fields": ["T"],
    "equations": ["T_t = s"],
    "corrections": {"s": ["T"]},
    "data": {"group": "cup"},
}


def fit(model, out):
    t, random = np.linspace(0, 4, 40), np.random.default_rng(100)
    frame = pd.concat(
        pd.DataFrame({"cup": cup, "t": t, "T": start * np.exp(-t / 2) + random.normal(0, 0.01, 40)})
        for cup, start in {"glass": 9, "steel": 5}.items()
    )
    return harness.fit(model, frame, folds=2, out=out, report=False, progress=False)


def test_the_output_leads_with_what_was_learned_and_names_the_experiments(tmp_path):
    text = str(fit(COOLING, tmp_path))
    learned, rest = text.split("The fit of gp")
    rows = np.array(re.findall(r"(?m)^ *(\d\S*) +(-\S+) ", learned), float)
    assert len(rows) == 5
    assert rows[:, 1] == pytest.approx(-rows[:, 0] / 2, abs=0.1)
    assert all(cup in rest for cup in ("glass", "steel"))
    assert not re.search(r"T_[12]|\s[–-]\s", text)


def test_an_argument_without_a_value_is_not_shown_as_zero(tmp_path, monkeypatch):
    along = OpenRun.along_solutions

    def undefined_below_three(opened):
        return {text: np.where(each < 3, np.nan, each) for text, each in along(opened).items()}

    monkeypatch.setattr(OpenRun, "along_solutions", undefined_below_three)
    shown = fit(COOLING, tmp_path).best.diagnostics["correction_values"]["s"]
    assert min(shown["T"]) == pytest.approx(3, abs=0.1)
    assert shown[":mean"] == pytest.approx(-np.array(shown["T"]) / 2, abs=0.1)


def test_an_output_that_cannot_be_forecast_is_named(tmp_path, command):
    fitted = fit(COOLING | {"outputs": {"bend": "T_tt", "rate": "T_t"}}, tmp_path)
    (tmp_path / "at.csv").write_text("t\n0\n1\n")
    options = ["--at", tmp_path / "at.csv", "--initial", "T=8", "--using", "function"]
    code, out, errors = command("forecast", fitted.folder, *options)
    assert (code, "rate_mean" in out, "bend_mean" in out) == (0, True, False)
    assert "bend is left out" in errors
