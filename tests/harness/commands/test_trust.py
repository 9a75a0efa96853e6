"""The verdict on a fit, and the records that need it most."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import harness
from harness.analysis.studies import comparisons
from harness.analysis.trust import Trust
from harness.scoring.doubts import doubts_of
from harness.scoring.misfits import misfits_of
from harness.storage.experiments import Experiment
from harness.storage.migrations import migrated
from methods.base import Fit, Method
from problems.model import Model
from problems.model.task import Observations, Task

T = np.linspace(0, 12, 240)
WIDENED = "allows_for_correlation"


class Stated(Method):
    """Gives the field and the parameter that it is told to."""

    name = "stated"

    def fit(self, task, settings, seed):
        raise NotImplementedError

    def sample(self, task, fit, points, draws, seed=0):
        rate, k = fit.arrays["values"]
        jitter = 1 + 1e-4 * np.linspace(-1, 1, draws)[:, None]
        return {"x": np.cos(rate * points.T) * jitter, "k": k * jitter + 0 * points.T}


def checks(rate, k, guess=4.0, extra=0.0, noise=0.01, coverage=0.95, says=()):
    """Of a fit x = cos(rate t) of x″ = −k x, to data from cos(2 t)."""
    parameters = {"k": {"guess": guess, "min": 0}}
    model = Model(coordinates=["t"], fields=["x"], equations=["x_tt = -k*x"], parameters=parameters)
    values = np.random.default_rng(0).normal(np.cos(2 * T) + extra, noise)
    task = Task(model, {"t": (0, 12)}, {"x": Observations(T[:, None], values)})
    experiment = Experiment("", task, Stated())
    fit = Fit({"values": np.array([rate, k])}, dict.fromkeys(says, True))
    found = doubts_of([experiment], fit, (), {"x": {"heldout_coverage95": coverage}}, 0)
    return {each.check: each.verdict for each in found}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"rate": 0.5, "k": 0.25}, {"noise": "failed"}),
        ({"extra": 0.08 * np.sin(T)}, {"noise": "doubtful"}),
        ({"extra": 0.015 * np.sin(T)}, {"structure": "doubtful"}),
        ({"noise": 3.0}, {"noise": "doubtful"}),
        ({"k": 4.2}, {"solution": "doubtful"}),
        ({"k": 9.0}, {"solution": "failed"}),
        ({"k": 4.08}, {}),
        ({"k": 4.2, "says": [WIDENED]}, {"solution": "doubtful"}),
        ({"extra": 0.08 * np.sin(T), "noise": 0.025, "says": [WIDENED]}, {}),
        ({"extra": 0.16 * np.sin(T), "noise": 0.005, "says": [WIDENED]}, {"noise": "doubtful"}),
        ({"extra": 0.03 * np.sin(T), "noise": 0.001, "says": [WIDENED]}, {}),
        ({"coverage": 0.5}, {"coverage": "doubtful"}),
        ({"guess": 1e-3}, {"guess": "doubtful"}),
        ({"guess": 1e-7, "k": 1e-7}, {"guess": "doubtful", "solution": "failed"}),
    ],
)
def test_each_check_finds_its_own_fault(changes, expected):
    assert checks(**{"rate": 2.0, "k": 4.0} | changes) == expected


class Layer(Stated):
    def sample(self, task, fit, points, draws, seed=0):
        return {"x": np.exp(-20 * points.T) * (1 + 1e-4 * np.linspace(-1, 1, draws)[:, None])}


@pytest.mark.parametrize(("square", "checks"), [(400, []), (100, ["solution"])])
def test_a_boundary_layer_is_judged_by_its_equation_and_not_by_its_instability(square, checks):
    model = Model(coordinates=["y"], fields=["x"], equations=[f"x_yy = {square}*x"])
    y = np.linspace(0, 1, 200)
    seen = Observations(y[:, None], np.random.default_rng(0).normal(np.exp(-20 * y), 0.01))
    experiment = Experiment("", Task(model, {"y": (0, 1)}, {"x": seen}), Layer())
    assert [each.check for each in doubts_of([experiment], Fit({}), (), {}, 0)] == checks


def swing(t, values, label="", **entries):
    model = Model(coordinates=["t"], fields=["x"], equations=["x_tt = -4*x"]).replace(**entries)
    noisy = np.random.default_rng(0).normal(values, 0.01)
    task = Task(model, {"t": (0, t[-1])}, {"x": Observations(t[:, None], noisy)})
    return Experiment(label, task, Stated())


EXACT = Fit({"values": np.array([2.0, 4.0])})


def test_a_misfit_is_measured_against_the_spread_of_the_whole_record():
    t = np.linspace(0, 4 * np.pi, 40_000)
    whole, *stretches = misfits_of([swing(t, np.cos(2 * t))], EXACT, "x", False, 0)
    assert whole.rows == sum(each.rows for each in stretches) == 40_000
    assert [each.spread for each in stretches] == pytest.approx([np.sqrt(0.5)] * 40, rel=1e-3)


@pytest.mark.parametrize("bad", [0, 1, 17, 39])
def test_one_bad_experiment_among_many_is_found_and_named(bad):
    experiments = [swing(T, np.cos(2 * T) + (i == bad) * np.sin(T), f"e{i}") for i in range(40)]
    (doubt,) = doubts_of(experiments, EXACT, (), {}, 0)
    assert (doubt.verdict, doubt.text.partition(",")[0]) == ("failed", f"in experiment 'e{bad}'")


@pytest.mark.parametrize("first", [1000, 6000, 19_000])
def test_one_bad_stretch_of_a_long_record_is_found_and_named(first):
    t = np.arange(20_000) / 100
    is_bad = (t >= t[first]) & (t <= t[first + 999])
    (doubt,) = doubts_of([swing(t, np.cos(2 * t) + is_bad * np.sin(t))], EXACT, (), {}, 0)
    assert doubt.text.startswith(f"for t from {t[first]:g} to {t[first + 999]:g}")


@pytest.mark.parametrize("centre", [20, 130, 290])
def test_the_equations_are_solved_where_they_are_met_worst(centre):
    t, kicked = np.arange(3000) / 10, f"x_tt = -4*x + 3*exp(-(t - {centre})^2)"
    experiments = [swing(t, np.cos(2 * t), equations=[kicked])]
    (doubt,) = doubts_of(experiments, EXACT, (), {}, 0)
    low, high = map(float, re.match(r"for t from (\S+) to (\S+),", doubt.text).groups())
    assert doubt.check == "solution"
    assert low - 1 < centre < high + 1


@pytest.mark.parametrize(
    ("corrections", "advice"),
    [
        ({}, "add the term that the equations lack, or a correction to learn it"),
        ({"s": ["x"]}, "let the correction depend on more"),
        ({"s": ["x", "x_t"]}, "add a field or an input that the model lacks"),
    ],
)
def test_the_advice_is_something_that_the_model_allows(corrections, advice):
    entries = {"equations": ["x_tt = -4*x" + " + s" * len(corrections)], "corrections": corrections}
    found = doubts_of([swing(T, np.cos(2 * T) + 0.08 * np.sin(T), **entries)], EXACT, (), {}, 0)
    assert found[0].text.endswith(f"; {advice}")


def van_der_pol(t):
    def rhs(_, u):
        return [u[1], (1 - u[0] ** 2) * u[1] - u[0]]

    return solve_ivp(rhs, t[[0, -1]], [1, -2], "DOP853", t, rtol=1e-10, atol=1e-10).y


def oscillator(out, arguments, t, **options):
    model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_tt = -x + s"]}
    data = {"t": t, "x": np.random.default_rng(100).normal(van_der_pol(t)[0], 0.02)}
    model |= {"corrections": {"s": arguments}}
    return harness.fit(model, data, out=out, progress=False, **options)


@pytest.mark.slow
def test_a_long_oscillation_is_learned_and_called_good(tmp_path):
    t = np.arange(1000) * 0.2
    fitted = oscillator(tmp_path, ["x", "x_t"], t, folds=2)
    assert (fitted.trust, fitted.doubts, fitted.correction_needed) == ("good", (), "yes")
    assert re.match(r"(?s)model: the correction s that gp learned\n.*gp is good", str(fitted))
    found, (x, v) = harness.predict(fitted.folder, {"t": t}), van_der_pol(t)
    errors = found.s_mean - (1 - x**2) * v
    assert np.linalg.norm(errors) < 0.01 * np.linalg.norm((1 - x**2) * v)
    assert np.linalg.norm(errors) < 1.96 * np.linalg.norm(found.s_std)
    assert not harness.discover(fitted.folder).doubts

    # The same held-out errors prove nothing if either search went astray, unless a sound fit with
    # the correction has itself ruled out its absence.
    (both,), astray = comparisons(fitted.results.runs), [{"check": "method", "text": "it failed"}]

    def changed(series, **entries):
        (run,) = series.runs
        return replace(series, runs=(run.updated(diagnostics=run.diagnostics | entries),))

    assert replace(both, corrected=changed(both.corrected, doubts=astray)).needed == "unclear"
    poor = replace(both, uncorrected=changed(both.uncorrected, doubts=astray))
    assert poor.needed == "yes"
    for absences in ({}, {"s": 0.2}):
        unsure = changed(both.corrected, absences=absences)
        assert replace(poor, corrected=unsure).needed == "unclear"


@pytest.mark.slow
def test_a_doubt_comes_first_and_is_repeated_and_its_advice_mends_the_fit(tmp_path):
    t = np.arange(150) * 0.2
    fitted = oscillator(tmp_path / "wrong", ["x"], t, folds=0)
    assert fitted.trust != "good"
    assert str(fitted).partition("\n")[0].endswith(f"from a {fitted.trust} fit")
    assert "let the correction depend on more" in fitted.doubts[0]
    page = fitted.report.read_text("utf-8")
    assert page.index(f'class="verdict {fitted.trust}"') < page.index("x_tt = -x + s")
    assert fitted.doubts[0] in harness.discover(fitted.folder).doubts[0]
    warnings = harness.forecast(fitted.folder, {"t": [1.0]}).attrs["warnings"]
    assert fitted.doubts[0] in warnings[0]
    assert oscillator(tmp_path / "mended", ["x", "x_t"], t, folds=0, report=False).trust == "good"


@pytest.mark.slow
def test_a_network_that_cannot_follow_many_cycles_is_called_failed(tmp_path):
    t = np.arange(4000) * 0.4
    fitted = oscillator(
        tmp_path,
        ["x", "x_t"],
        t,
        methods="dropout",
        settings={"dropout.splines_from": 10**6},
        folds=0,
        report=False,
    )
    assert fitted.trust == "failed"
    assert "takes the signal for noise" in fitted.doubts[0]


@pytest.mark.slow
def test_an_arrhenius_rate_is_found_from_a_guess_of_one(tmp_path):
    frames, random = [], np.random.default_rng(100)
    for heat in (90, 98, 110):
        rate = 7.8e8 * np.exp(-111000 / (8.314 * (heat + 273)))
        t = np.linspace(0, 0.004 / rate, 20)
        frames.append(
            pd.DataFrame(
                {"T": heat, "oven": heat, "t": t, "P": random.normal(1 / (1e-3 + rate * t), 5)}
            )
        )
    model = {
        "coordinates": ["t"],
        "fields": ["P"],
        "constants": ["T"],
        "equations": ["P_t = -A*exp(-111000/(8.314*(T + 273)))*P^2 + s"],
        "parameters": {"A": {"guess": 1, "min": 0}},
        "corrections": {"s": ["P"]},
        "data": {"group": "oven"},
    }
    fitted = harness.fit(model, pd.concat(frames), out=tmp_path, report=False, progress=False)
    assert (fitted.trust, fitted.correction_needed) == ("good", "no")
    assert fitted.best.metrics["A"]["mean"] == pytest.approx(7.8e8, rel=0.03)


@pytest.mark.slow
def test_many_experiments_are_fitted_by_gp_and_skipped_by_the_networks(tmp_path):
    random, t = np.random.default_rng(100), np.linspace(0, 4, 8)
    x = 1 / (1 + (1 / random.uniform(0.05, 2, (60, 1)) - 1) * np.exp(-t))
    data = {
        "run": np.arange(60).repeat(8),
        "t": np.tile(t, 60),
        "x": random.normal(x.ravel(), 0.02),
    }
    model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_t = x + s"]}
    model |= {"corrections": {"s": ["x"]}, "data": {"group": "run"}}
    fitted = harness.fit(
        model, data, "gp,ensemble", folds=0, out=tmp_path, report=False, progress=False
    )
    assert fitted.trust == "good"
    assert "it fits up to 24 experiments of this model at once, and there are 60" in " ".join(
        str(fitted).split()
    )
    assert re.findall(r"corrected +x +(\d+)", str(fitted))[:25] == [*map(str, range(24)), "0"]
    (term,) = harness.discover(fitted.folder).formulas["s"].terms
    assert (term.term, term.mean) == ("x**2", pytest.approx(-1, rel=0.02))
    assert harness.predict(fitted.folder, {"t": t}).x_60_mean.to_numpy() == pytest.approx(
        x[59], abs=0.04
    )

    unchecked = {name: each for name, each in fitted.best.diagnostics.items() if name != "doubts"}
    assert Trust.of([migrated(fitted.best.updated(diagnostics=unchecked))]).verdict == "doubtful"


@pytest.mark.slow
def test_a_forecast_follows_a_long_input_through_an_empty_tank(tmp_path):
    """The level under the root reaches zero, and must rise again when the pump starts."""

    def record(t, u):
        def rhs(now, h):
            return u[min(int(now / t[1]), len(u) - 1)] - 0.5 * np.sqrt(np.maximum(h, 0))

        return solve_ivp(rhs, t[[0, -1]], [1.0], t_eval=t, max_step=t[1] / 2, rtol=1e-7).y[0]

    t = np.arange(1200) * 0.05
    u, pumped = 0.4 + 0.2 * np.sin(t), np.where(t % 20 < 10, 0.0, 0.5)
    model = {"coordinates": ["t"], "fields": ["h"], "inputs": {"u": "steps"}}
    model |= {"equations": ["h_t = u - k*sqrt(h)"], "parameters": {"k": {"guess": 1, "min": 0}}}
    data = {"t": t, "u": u, "h": np.random.default_rng(100).normal(record(t, u), 0.01)}
    fitted = harness.fit(model, data, folds=0, out=tmp_path, report=False, progress=False)
    found = harness.forecast(fitted.folder, {"t": t, "u": pumped}, initial="h=1", draws=10)
    assert found.h_mean.to_numpy() == pytest.approx(record(t, pumped), abs=0.01)


@pytest.mark.slow
def test_runaway_draws_stay_unbounded_through_a_long_forecast(tmp_path):
    """From this start, about a third of the draws blow up, and the others decay."""
    t = np.linspace(0, 3, 30)
    model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_t = k*x**2 - x"]}
    model |= {"parameters": {"k": {"guess": 1}}, "data": {"noise": {"x": 0.02}}}
    data = {"t": t, "x": 1 / (1 + np.exp(t) / 2)}
    fitted = harness.fit(model, data, folds=0, out=tmp_path, report=False, progress=False)
    found = harness.forecast(fitted.folder, {"t": np.linspace(0, 40, 4000)}, initial="x=0.985")
    assert (found.x_mean[1000:] == np.inf).all()
    assert (found.x_high95[1000:] == np.inf).all()
    assert found.x_median.iloc[-1] == pytest.approx(0, abs=1e-6)


def test_a_parameter_with_no_spread_is_a_doubt(tmp_path):
    class Certain(Stated):
        settings_type = harness.Settings

        def fit(self, task, settings, seed):
            return EXACT

        def sample(self, task, fit, points, draws, seed=0):
            return super().sample(task, fit, points, draws) | {
                "k": np.full((draws, len(points)), 4)
            }

    model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_tt = -k*x"]}
    data = {"t": T, "x": np.random.default_rng(0).normal(np.cos(2 * T), 0.01)}
    model |= {"parameters": {"k": {"guess": 4}}}
    (doubt,) = harness.fit(model, data, Certain(), folds=0, out=tmp_path, report=False).doubts
    assert "gives k no spread" in doubt


@pytest.mark.slow
def test_random_forces_are_not_taken_for_a_correction(tmp_path):
    t, random = np.arange(150) / 5, np.random.default_rng(100)
    x = lfilter([1], [1, -np.exp(-0.06)], np.append(3, random.normal(0, 0.05, 149)))
    model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_t = -0.3*x + s"]}
    model |= {"corrections": {"s": ["x"]}}
    data = {"t": t, "x": random.normal(x, 0.005)}
    fitted = harness.fit(model, data, folds=3, out=tmp_path, report=False, progress=False)
    assert fitted.trust == "good"
    assert "random forces may explain the gain" in " ".join(str(fitted).split())


@pytest.mark.parametrize(("row", "verdict"), [(0, "doubtful"), (30, "good"), (59, "doubtful")])
def test_an_outlier_at_an_end_of_the_record_may_be_a_quick_change(tmp_path, row, verdict):
    t = np.linspace(0, 3, 60)
    x = np.random.default_rng(100).normal(np.exp(-t), 0.01) + 0.15 * (t == t[row])
    model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_t = -k*x"]}
    model["parameters"] = {"k": {"guess": 1}}
    options = {"folds": 0, "out": tmp_path, "report": False, "progress": False}
    fitted = harness.fit(model, {"t": t, "x": x}, **options)
    assert fitted.best.diagnostics["outliers"] == {"x": 1}
    assert fitted.trust == verdict
    assert all("may have missed a quick change" in each for each in fitted.doubts)
