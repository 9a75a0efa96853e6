"""fit, forecast and discover, on data from known equations."""

import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import harness
from harness.analysis.discovery.regression import default_terms, regress
from harness.analysis.studies import comparisons
from harness.solving.stepping import winsorised
from problems.expression import parse

QUIET = {"jobs": 2, "progress": False}
PAGE = (Path(__file__).parents[2] / "docs/own-data.md").read_text("utf-8")


@pytest.fixture(scope="module")
def tutorial(examples):
    """What each of the tutorial's commands printed."""
    outputs = []
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        program, *arguments = shlex.split(line)
        command = [sys.executable, *(["-m", "harness"] if program == "harness" else []), *arguments]
        outputs.append(subprocess.run(command, cwd=examples.parent, capture_output=True, text=True))
        assert outputs[-1].returncode == 0, outputs[-1].stderr
    return examples.parent / "results/latest/falling", outputs


def test_the_tutorial_finds_the_drag_and_forecasts_with_it(tutorial, examples):
    folder, (_, fit, discover, forecast) = tutorial
    assert (examples / "falling.toml").read_text() in PAGE
    assert "The correction is needed" in fit.stdout
    assert float(re.match(r"s = (\S+)\*h_t\*\*2\n", discover.stdout)[1]) == pytest.approx(
        0.05, rel=0.02
    )
    drop = pd.read_csv(io.StringIO(forecast.stdout))
    exact = 80 - np.log(np.cosh(np.sqrt(9.81 * 0.05) * drop.t)) / 0.05
    assert (np.abs(drop.h_mean - exact) <= 3 * drop.h_std + 1e-6).all()
    assert drop.h_std.max() < 0.5
    assert (folder / "report.html").read_text("utf-8").count("<img") == 2


def test_the_python_example_runs(tutorial, examples):
    (script := examples.parent / "example.py").write_text(
        re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    )
    done = subprocess.run(
        [sys.executable, script], cwd=script.parent, capture_output=True, text=True
    )
    assert done.stdout.startswith("yes s = 0.0"), done.stderr


def test_each_experiment_is_predicted_in_its_own_time(tutorial):
    found = harness.predict(tutorial[0], {"t": [2.0]})
    fallen = np.log(np.cosh(np.sqrt(9.81 * 0.05) * 2)) / 0.05
    assert [found.h_1_mean[0], found.h_2_mean[0]] == pytest.approx(
        [50 - fallen, 30 - fallen], abs=0.03
    )
    assert found.s_2_mean[0] == pytest.approx(found.s_1_mean[0], rel=0.01)


def test_bands_widen_with_a_warning_beyond_the_data(tutorial):
    inside, outside = (
        harness.forecast(tutorial[0], {"t": [0.0, 0.2]}, initial=f"h=80,h_t={v}") for v in (-8, -25)
    )
    assert not inside.attrs["warnings"]
    assert "h_t is outside the range that the data covered" in outside.attrs["warnings"][0]
    assert outside.s_std[0] > 20 * inside.s_std[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": "hh=3"}, "Did you mean 'h'"),
        ({"initial": "h=47,5"}, "decimal points"),
        ({"initial": "h=1/0"}, "not a finite number"),
        ({"initial": "h=x"}, "uses 'x'"),
        ({"initial": "t=2"}, "starts at t = 2"),
        ({"forcing": "f=1"}, "no source"),
    ],
)
def test_wrong_forecasts_are_refused(tutorial, options, message):
    with pytest.raises(harness.InputError, match=message):
        harness.forecast(tutorial[0], {"t": [1.0]}, **options)


def test_added_terms_are_checked(tutorial):
    with pytest.raises(harness.InputError, match="Did you mean 'h_t'"):
        harness.discover(tutorial[0], terms="exp(h_tt)")
    with pytest.raises(harness.InputError, match="not finite"):
        harness.discover(tutorial[0], terms="sqrt(h_t)")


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


def test_a_folder_stands_for_the_model_that_was_last_fitted(tmp_path):
    for term in (lambda u: -200 * u**2, lambda u: 0, lambda u: -200 * u**2):
        harness.fit(*decay(term), folds=0, out=tmp_path, report=False, **QUIET)
    ((found,),) = json.loads(harness.discover(tmp_path).to_json()).values()
    assert (found["term"], found["mean"]) == ("u**2", pytest.approx(-200, rel=0.05))


def test_methods_are_ranked_on_held_out_error(tmp_path, examples):
    model, data = decay(lambda u: -200 * u**2)
    changes = {"ensemble.steps": 30, "ensemble.members": 2}
    fitted = harness.fit(
        model,
        data,
        "ensemble,bpinn,gp",
        settings=changes,
        out=tmp_path,
        report=False,
        **QUIET,
    )
    assert (fitted.ok, fitted.best.method, fitted.correction_needed) == (True, "gp", "yes")
    assert re.search(r"gp †.*\nensemble.*\n(.*\n)?bpinn.*skipped", str(fitted))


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


def test_a_method_with_failed_diagnostics_is_not_the_best(make_runs):
    runs = [
        run.updated(
            diagnostics={"heldout_blocks": [error]}, metrics={"run": {"failed_diagnostics": count}}
        )
        for name, error, count in [("flagged", 0.01, 1), ("sound", 0.1, 0)]
        for run in make_runs(name, [0.1])
    ]
    assert [each.corrected.label for each in comparisons(runs)] == ["sound", "flagged"]


def test_interactions_are_found_although_the_rates_are_confounded(tmp_path, tutorial, examples):
    fitted = harness.fit(examples / "predators.toml", folds=0, out=tmp_path, **QUIET)
    assert "a cannot be told apart from the correction s" in str(fitted)
    formulas = harness.discover(fitted.best).formulas
    for name, value, parameters in (("s", -0.025, {"a": 0.55}), ("r", 0.02, {"c": 0.8})):
        assert {each.term: each.mean for each in formulas[name].terms} == pytest.approx(
            {"prey*hunters": value}, rel=0.06
        )
        assert formulas[name].parameters == pytest.approx(parameters, rel=0.06)
    data = pd.read_csv(examples / "predators.csv")
    solved = harness.forecast(fitted.best, {"t": data.year})
    assert np.sqrt(np.mean((solved.prey_mean - data.prey) ** 2)) < 1.5


def test_only_strays_that_would_decide_the_moments_are_clipped():
    draws = np.random.default_rng(0).standard_normal((200, 3))
    draws[0, 1], draws[:60, 2] = 1e9, 1e9
    held, clipped = winsorised(draws)
    assert np.array_equal(held[:, [0, 2]], draws[:, [0, 2]])
    assert held[:, 1].std() == pytest.approx(1, abs=0.2)
    assert np.flatnonzero(clipped).tolist() == [0]


def test_a_pde_is_forecast_from_a_new_profile(tmp_path, tutorial, examples):
    fitted = harness.fit(examples / "spreading.toml", folds=0, out=tmp_path, **QUIET)
    assert fitted.best.metrics["D"]["low95"] < 0.01 < fitted.best.metrics["D"]["high95"]
    x = np.linspace(0, 1, 201)

    def rates(_, u):
        return 0.01 * np.diff(np.pad(u, 1, "reflect"), 2) * 200**2 + u * (1 - u)

    exact = solve_ivp(rates, (0, 1), 0.4 + 0.2 * np.cos(2 * np.pi * x), "BDF", rtol=1e-7).y[
        ::20, -1
    ]
    found = harness.forecast(
        tmp_path, {"x": x[::20], "t": np.ones(11)}, initial="u=0.4+0.2*cos(2*pi*x)"
    )
    assert not found.attrs["warnings"]
    assert (np.abs(found.u_mean - exact) < np.minimum(3 * found.u_std, 0.02)).all()


def test_the_clean_ode_gives_its_reaction_term_and_another_solution(tmp_path):
    (run,) = harness.run("ode", "gp", regime="clean", out=tmp_path, **QUIET).runs
    found = json.loads(harness.discover(run).to_json())
    terms = {name: {each["term"]: each["mean"] for each in own} for name, own in found.items()}
    assert terms["phi"] == pytest.approx({"u": 1.5, "u**2": -1.5}, rel=0.02)
    # Over the range of u, cos u cannot be told from 1 − u²/2.
    u = np.linspace(0, 0.43, 9)
    s = sum(size * harness.evaluate(parse(term), {"u": u}) for term, size in terms["s"].items())
    assert s == pytest.approx(1.5 * u * (1 - u) - 0.2 * np.cos(u), abs=1e-3)
    exact = solve_ivp(
        lambda t, u: np.cos(5 * t) / 3 + 1.5 * u * (1 - u), (0, 0.8), [0.1], rtol=1e-10
    ).y[0, -1]
    again = harness.forecast(run, {"t": [0.8]}, initial="u=0.1", forcing="f=cos(5*t)/3")
    assert again.u_mean[0] == pytest.approx(exact, abs=1e-4)
    assert run.metrics["u_transfer"]["rel_l2"] < 1e-3


def test_a_correction_of_time_is_not_transferred(tmp_path):
    (run,) = harness.run(
        "ode", "gp", settings=["gp.correction_inputs=coordinates"], out=tmp_path, **QUIET
    ).runs
    assert "u_transfer" not in run.metrics
    with pytest.raises(harness.InputError, match="as a function of the state"):
        harness.forecast(run, {"t": [1.0]}, initial="u=0.1")


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x * np.abs(x) - 2, {"1", "x*abs(x)"}),
        (lambda x: np.sin(x) - x, {"x", "sin(x)"}),
        (lambda x: np.sin(5 * x), None),
    ],
)
def test_regression_finds_a_short_formula_or_says_that_there_is_none(function, expected):
    x, terms = np.linspace(-3, 3, 100), default_terms(["x"])
    library = np.column_stack([x**0, x, x**2, x**3, x * np.abs(x), np.sin(x), np.cos(x)])
    draws = function(x) + 0.01 * np.random.default_rng(0).standard_normal((200, 8)) @ np.cos(
        np.outer(range(8), x / 2)
    )
    found = regress(library, np.array([each.complexity for each in terms]), draws, draws[:, :0])
    assert ({terms[index].text for index in found.chosen} if found.fits else None) == expected
    assert not found.fits or found.inclusion[list(found.chosen)].min() > 0.9


def test_names_stay_text_in_the_report(tmp_path):
    model, data = decay(lambda u: 0)
    data = pd.concat([data.assign(run="<script>alert(1)</script>"), data.assign(run="$x^{$")])
    page = harness.fit(
        model | {"data": {"group": "run"}}, data, folds=2, out=tmp_path, **QUIET
    ).report.read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "left out" not in page
