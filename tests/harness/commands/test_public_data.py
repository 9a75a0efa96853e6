"""The figures of docs/benchmark/real-data.md, from the files in HARNESS_PUBLIC_DATA."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.analysis.studies import comparisons, heldout_error
from tests.manual import blocks

DATA = Path(os.environ.get("HARNESS_PUBLIC_DATA", "absent"))
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="HARNESS_PUBLIC_DATA is not set")
BALL = {
    "coordinates": ["t"],
    "fields": ["h"],
    "equations": ["h_tt = -9.81 + s"],
    "corrections": {"s": ["h_t"]},
}


def fit(model, file, out, folds=5, settings=(), **data):
    fitted = harness.fit(
        model | {"data": data},
        DATA / file,
        folds=folds,
        settings=settings,
        out=out,
        report=False,
        progress=False,
    )
    print(fitted, harness.discover(fitted.best), sep="\n")
    return fitted


def rms(errors):
    print("RMS", found := np.sqrt(np.mean(np.square(errors))))
    return found


# The second is the least accurate, and its limit only guards against getting worse.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "initial", "limit"),
    [
        ("h_tt = -9.81 + s", "h=47,h_t=0", 1.0),
        ("h_tt = -9.81 + s", "h=46.98,h_t=0.62", 1.6),
        ("h_tt = -9.81 - h_t*s", "h=46.98,h_t=0.62", 1.0),
    ],
)
def test_one_drop_forecasts_the_other(tmp_path, equation, initial, limit):
    where = {"ball": "Whiffle Ball 1", "drop": 1}
    fitted = fit(
        BALL | {"equations": [equation]},
        "ball_drops.csv",
        tmp_path,
        settings=["gp.draws=2000"],
        columns={"h": "height"},
        where=where,
    )
    second = pd.read_csv(DATA / "ball_drops.csv").query("ball == 'Whiffle Ball 1' and drop == 2")
    # The median of the usual 200 draws varies by 2% of the limit.
    found = harness.forecast(fitted.best, second, initial=initial, draws=2000)
    free_fall = harness.forecast(fitted.results.runs[1], second, initial=initial)
    errors = [rms(each.h_median - second.height.to_numpy()) for each in (found, free_fall)]
    assert errors[0] < limit < errors[1]


def test_both_drops_need_the_correction(tmp_path):
    fitted = fit(
        BALL,
        "ball_drops.csv",
        tmp_path,
        columns={"h": "height"},
        where={"ball": "Whiffle Ball 1"},
        group="drop",
    )
    assert fitted.correction_needed == "yes"


@pytest.mark.slow
def test_cooling_water_is_followed_by_the_solved_equation(tmp_path):
    model = {
        "coordinates": ["t"],
        "fields": ["T"],
        "equations": ["T_t = -k*(T - room) + s"],
        "parameters": {"k": {"guess": 0.03, "min": 0}, "room": {"guess": 22}},
        "corrections": {"s": ["T"]},
    }
    fitted = fit(model, "cooling_water.csv", tmp_path, columns={"t": "t_min", "T": "temp_C"})
    assert fitted.correction_needed == "yes"
    data = pd.read_csv(DATA / "cooling_water.csv")
    assert rms(harness.forecast(fitted.best, {"t": data.t_min}).T_mean - data.temp_C) < 0.3


@pytest.mark.slow
@pytest.mark.regression
def test_lynx_eat_hares(tmp_path):
    model = {
        "coordinates": ["t"],
        "fields": ["hare", "lynx"],
        "equations": ["hare_t = a*hare + s", "lynx_t = -c*lynx + r"],
        "parameters": {name: {"guess": 0.5, "min": 0} for name in "ac"},
        "corrections": {name: ["hare", "lynx"] for name in "sr"},
    }
    fitted = fit(model, "hudson-bay-lynx-hare.csv", tmp_path, columns={"t": "Year"})
    (both,) = comparisons(fitted.results.runs)
    assert heldout_error(both.corrected) < 0.5 * heldout_error(both.uncorrected)
    assert (fitted.trust, fitted.correction_needed) == ("good", "yes")
    formulas = harness.discover(fitted.best).formulas
    for name, size in (("r", 0.025), ("s", -0.025)):
        (term,) = formulas[name].terms
        assert (term.term, term.mean) == ("hare*lynx", pytest.approx(size, rel=0.25))


@pytest.mark.slow
@pytest.mark.regression
def test_cells_grow_as_well_as_spread(tmp_path):
    model = {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "equations": ["u_t = D*u_xx + s"],
        "parameters": {"D": {"guess": 500, "min": 0}},
        "corrections": {"s": ["u"]},
        "domain": {"x": [75, 1875]},
    }
    assert (
        fit(
            model, "scratch_jin2016_14000.csv", tmp_path, columns={"u": "density"}
        ).correction_needed
        == "yes"
    )


@pytest.mark.slow
@pytest.mark.regression
def test_solitons_give_their_nonlinear_term(tmp_path):
    model = {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "equations": ["u_t = k2*u_xxx + s"],
        "parameters": {"k2": {"guess": 0.5, "min": 0}},
        "corrections": {"s": ["u", "u_x"]},
    }
    columns = {"x": "x_u_train", "t": "t_u_train", "u": "u_train"}
    fitted = fit(model, "kdv_train.mat", tmp_path, folds=0, columns=columns)
    (term,) = harness.discover(fitted).formulas["s"].terms
    assert (term.term, term.mean) == ("u*u_x", pytest.approx(1.5, rel=0.03))


@pytest.mark.slow
@pytest.mark.regression
def test_the_numerical_errors_in_a_shock_are_not_taken_for_terms(tmp_path):
    model = {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "equations": ["u_t = 0.01/pi*u_xx + s"],
        "conditions": [{"at": {"x": end}, "equation": "u = 0"} for end in (-1, 1)],
        "corrections": {"s": ["u", "u_x"]},
    }
    found = harness.discover(fit(model, "burgers1d.dat", tmp_path, folds=0))
    (term,) = found.formulas["s"].terms
    assert (term.term, term.mean) == ("u*u_x", pytest.approx(-1, rel=0.03))
    assert "It is an approximation" in str(found)


@pytest.mark.slow
@pytest.mark.regression
def test_the_tanks_are_simulated_better_with_their_overflow(tmp_path):
    """Without it, the score is 0.41 V."""
    (text,) = blocks("docs/benchmark/real-data.md", "toml")
    fitted = fit(tomllib.loads(text), "cascaded_tanks.csv", tmp_path, 0, where={"split": "train"})
    test = pd.read_csv(DATA / "cascaded_tanks.csv").query("split == 'test'")[["t", "u", "y"]]
    found, y = harness.forecast(fitted, test, start_from=50)[50:], test.y.to_numpy()[50:]
    held = np.mean((found.y_low95 <= y) & (y <= found.y_high95))
    print(f"Score {rms(found.y_median - y):.3f} V, coverage {held:.2f}")
    assert rms(found.y_median - y) < 0.28
