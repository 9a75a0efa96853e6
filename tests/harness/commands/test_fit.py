"""`harness fit`, on data from known equations."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import harness

QUIET = {"jobs": 2, "progress": False}


def decay(term, name="decay"):
    t = np.linspace(1900, 1960, 60)
    u = solve_ivp(
        lambda _, u: -0.05 * u + term(u), (1900, 1960), [4e-4], t_eval=t, rtol=1e-9, atol=1e-14
    ).y[0]
    model = {
        "coordinates": ["t"],
        "fields": ["u"],
        "equations": ["u_t = -0.05*u + s"],
        "corrections": {"s": ["u"]},
    }
    return model, pd.DataFrame({"t": t, "u": np.random.default_rng(0).normal(u, 2e-6)})


def test_a_right_equation_needs_no_correction_in_any_units(tmp_path):
    fitted = harness.fit(*decay(lambda u: 0), out=tmp_path, report=False, **QUIET)
    assert fitted.correction_needed == "no"
    assert str(harness.discover(tmp_path)).startswith("s cannot be told apart from 0")


def test_noise_in_the_equation_does_not_hide_a_small_missing_term(tmp_path):
    fitted = harness.fit(*decay(lambda u: -30 * u**2), out=tmp_path, report=False, **QUIET)
    assert fitted.correction_needed == "yes"


@pytest.mark.slow
def test_a_folder_stands_for_the_model_that_was_last_fitted(tmp_path):
    for term in (lambda u: -200 * u**2, lambda u: 0, lambda u: -200 * u**2):
        harness.fit(*decay(term), folds=0, out=tmp_path, report=False, **QUIET)
    ((found,),) = json.loads(harness.discover(tmp_path).to_json()).values()
    assert (found["term"], found["mean"]) == ("u**2", pytest.approx(-200, rel=0.05))


@pytest.mark.slow
def test_methods_are_ranked_on_held_out_error(tmp_path, examples):
    model, data = decay(lambda u: -200 * u**2)
    changes = {"ensemble.steps": 30, "ensemble.members": 2}
    fitted = harness.fit(
        model,
        data,
        "ensemble,dnn-viscosity,gp",
        settings=changes,
        out=tmp_path,
        report=False,
        **QUIET,
    )
    assert (fitted.ok, fitted.best.method, fitted.correction_needed) == (True, "gp", "yes")
    assert re.search(r"gp †.*\nensemble.*\n(.*\n)?dnn-viscosity.*skipped", str(fitted))


@pytest.mark.slow
def test_the_baseline_is_compared_and_gives_no_verdict_on_the_correction(tmp_path):
    model, data = decay(lambda u: -200 * u**2)
    fitted = harness.fit(model, data, "data-only,gp", out=tmp_path, **QUIET)
    assert (fitted.ok, fitted.best.method, fitted.correction_needed) == (True, "gp", "yes")
    assert re.search(r"gp †.*\ndata-only † +– +0\.0", str(fitted))
    assert "left out" not in fitted.report.read_text("utf-8")
    alone = harness.fit(model, data, "data-only", out=tmp_path / "alone", report=False, **QUIET)
    assert alone.correction_needed == "untested"
    for refused in (harness.discover, lambda run: harness.forecast(run, {"t": [1970.0]})):
        with pytest.raises(harness.InputError, match="data-only"):
            refused(alone.folder)


def test_names_stay_text_in_the_report(tmp_path):
    model, data = decay(lambda u: 0)
    data = pd.concat([data.assign(run="<script>alert(1)</script>"), data.assign(run="$x^{$")])
    page = harness.fit(
        model | {"data": {"group": "run"}}, data, folds=2, out=tmp_path, **QUIET
    ).report.read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "left out" not in page
