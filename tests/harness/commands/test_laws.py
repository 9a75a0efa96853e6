"""From measurements to a formula, and from that to a forecast, on equations whose law is known."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import harness
from harness.cli import app
from harness.solving import integration
from methods.gp import Gp
from problems.model.parsing import parse

pytestmark = pytest.mark.slow
T = np.linspace(0, 10, 120)


def solved(rates, start, t=T):
    return solve_ivp(rates, t[[0, -1]], start, "DOP853", t, rtol=1e-10, atol=1e-12).y


def noisy(values, share=0.02, seed=0):
    return values + share * values.std() * np.random.default_rng(seed).standard_normal(values.shape)


def fit(folder, equations, table, **entries):
    fields = [text.split("_")[0] for text in equations]
    model = {"coordinates": ["t"], "fields": fields, "equations": equations} | entries
    options = {"folds": 0, "jobs": 1, "report": False, "progress": False}
    return harness.fit(model, table, out=folder, **options)


def terms(formula):
    return {each.term: each.mean for each in formula.terms}


@pytest.fixture(scope="module")
def enzyme(tmp_path_factory):
    """Two runs of x_t = −2x/(1.5 + x) + 0.3, under labels that a spreadsheet would run."""
    runs = [
        pd.DataFrame({"run": f"=<b>{start}", "t": T, "x": noisy(solved(consumed, [start])[0])})
        for start in (8.0, 3.0)
    ]
    entries = {"corrections": {"s": ["x"]}, "data": {"group": "run"}}
    return fit(tmp_path_factory.mktemp("enzyme"), ["x_t = 0.3 + s"], pd.concat(runs), **entries)


def consumed(_, x):
    return 0.3 - 2 * x / (1.5 + x)


def test_a_constant_inside_a_term_is_fitted_and_written_into_it(enzyme):
    found = harness.discover(enzyme)
    ((term,),) = json.loads(found.to_json()).values()
    assert list(term) == ["term", "mean", "std", "inclusion"]
    assert abs(term["mean"] + 2) < 3 * term["std"] < 0.1
    assert 0.8 < term["inclusion"] <= 1
    (((half, std),),) = found.formulas["s"].constants.values()
    assert abs(half - 1.5) < 3 * std < 0.2
    x = sympy.Symbol("x")
    assert float(found.to_sympy()["s"].subs(x, 20)) == pytest.approx(-2 * 20 / 21.5, rel=0.02)
    assert found.to_latex().startswith(r"s = - \frac{")
    assert pickle.dumps(found)
    assert json.dumps(asdict(found))


def test_the_formula_forecasts_beyond_the_data_and_loses_nothing_within_it(enzyme):
    errors = {}
    for start in (5.0, 30.0):
        exact = solved(consumed, [start])[0]
        for using in ("auto", "formula", "function"):
            found = harness.forecast(enzyme, {"t": T}, initial={"x": start}, using=using)
            errors[start, using] = np.abs(found.x_mean - exact).max()
            assert found.attrs["using"] == using.replace("auto", "formula")
            assert (np.abs(found.x_median - exact) <= found.x_high95 - found.x_low95 + 1e-9).all()
    assert errors[5, "auto"] <= min(1.01 * errors[5, "formula"], errors[5, "function"], 0.05)
    assert errors[30, "auto"] < min(0.5, errors[30, "function"] / 3)
    kinds = ("median", "low95", "high95")
    quantiles = [f"{name}_{kind}" for name in "xs" for kind in kinds]
    assert list(found) == ["t", *quantiles, "x_mean", "x_std", "s_mean", "s_std"]


def test_the_written_model_fits_as_it_is_and_replaces_nothing(enzyme, tmp_path):
    path = tmp_path / "new" / "law.toml"
    done = CliRunner().invoke(app, ["discover", str(enzyme.folder), "--write", str(path)])
    assert done.exit_code == 0, done.output
    again = harness.fit(path, folds=0, out=tmp_path, report=False, progress=False)
    assert again.trust == "good"
    assert list(again.best.study.experiments) == list(enzyme.best.study.experiments)
    assert not again.best.model["corrections"]
    found = {name: again.best.metrics[name]["mean"] for name in ("c1", "k1")}
    assert found == pytest.approx({"c1": -2, "k1": 1.5}, rel=0.06)
    with pytest.raises(harness.InputError, match="already exists"):
        harness.discover(enzyme, write=path)
    path.unlink()
    (table := path.with_name("law-data.csv")).write_text("mine")
    with pytest.raises(harness.InputError, match=r"law-data\.csv already exists"):
        harness.discover(enzyme, write=path)
    assert table.read_text() == "mine"


def test_fits_and_formulas_display_plot_and_export(enzyme):
    from IPython.core.formatters import DisplayFormatter

    found, shown = harness.discover(enzyme), DisplayFormatter().format
    for each in (enzyme, enzyme.results, found, found.formulas["s"]):
        page = shown(each)[0]["text/html"]
        assert "<table>" in page
        assert "=<b>" not in page
        assert shown(each.plot())[0]["image/png"]
        assert each.to_arviz().posterior.sizes["chain"] == 1
    assert "=&lt;b&gt;8.0" in enzyme._repr_html_()
    draws = enzyme.to_xarray({"t": [1.0, 2.0]}, experiment="=<b>3.0")
    predicted = harness.predict(enzyme, {"t": [1.0, 2.0]})
    assert draws.x.mean(("chain", "draw")).values == pytest.approx(predicted.x_1_mean)
    assert enzyme.to_xarray().x.dims == ("chain", "draw", "t")
    coefficients = found.to_xarray().s_coefficients.sel(s_term="x/(k0 + x)")
    (term,) = found.formulas["s"].terms
    assert float((coefficients != 0).mean()) == pytest.approx(term.inclusion, abs=0.1)
    assert float(coefficients.where(coefficients != 0).std()) == pytest.approx(term.std, rel=0.5)
    with pytest.raises(harness.InputError, match="Unknown experiment"):
        enzyme.to_xarray(experiment="3")


def test_close_rivals_are_named_with_a_start_that_tells_them_apart(tmp_path):
    def rates(_, x):
        return 0.05 * x * np.log(2 * x)

    data = {"t": T, "x": noisy(solved(rates, [1.5])[0], 0.05)}
    fitted = fit(tmp_path, ["x_t = s"], data, corrections={"s": ["x"]})
    formula = harness.discover(fitted).formulas["s"]
    rival = formula.runners_up[0]
    assert rival.is_close
    assert max(each.inclusion for each in formula.terms) < 0.95
    assert not 1.5 <= rival.separation.place["x"] <= data["x"].max()
    there = sum(
        size * harness.evaluate(parse(term), rival.separation.place)
        for term, size in rival.terms.items()
    )
    assert there == pytest.approx(rival.separation.values[1], rel=0.02)
    assert "The data cannot tell the best formula from" in str(harness.discover(fitted))


def test_discover_reads_the_fit_and_shows_its_posterior(enzyme, monkeypatch):
    monkeypatch.delattr(Gp, "fit")
    formula = harness.discover(enzyme.folder, draws=100).formulas["s"]
    assert formula.probability + sum(each.probability for each in formula.runners_up) <= 1 + 1e-9
    predicted, solved_again = harness.predict(enzyme, {"t": T}), harness.forecast(enzyme, {"t": T})
    assert solved_again.s_median.to_numpy() == pytest.approx(predicted.s_1_mean, abs=2e-3)
    assert solved_again.s_std.mean() == pytest.approx(predicted.s_1_std.mean(), rel=0.35)


def test_a_setting_turns_the_formulas_off_and_the_function_is_then_less_exact(tmp_path):
    exact = solved(consumed, [8.0])[0]

    def error(folder, *settings):
        model = {"coordinates": ["t"], "fields": ["x"], "equations": ["x_t = 0.3 + s"]}
        options = {"folds": 0, "report": False, "progress": False, "settings": settings}
        model |= {"corrections": {"s": ["x"]}}
        fitted = harness.fit(model, {"t": T, "x": noisy(exact)}, out=tmp_path / folder, **options)
        has_formulas = any(each["formulas"] for each in fitted.best.diagnostics["structures"])
        assert has_formulas == (not settings)
        return np.mean(harness.predict(fitted, {"t": T}).s_std)

    assert error("on") < error("off", "gp.formulas=0")


def test_a_forecast_by_formulas_alone_warns_that_they_may_only_imitate_the_term(tmp_path):
    exact = solved(consumed, [8.0])[0]
    data = {"t": T[::4], "x": noisy(exact, 0.1)[::4]}
    fitted = fit(tmp_path, ["x_t = 0.3 + s"], data, corrections={"s": ["x"]})
    for using in ("auto", "formula"):
        warnings = harness.forecast(fitted, {"t": T[:9]}, using=using).attrs["warnings"]
        assert ("formulas only imitate" in " ".join(warnings)) == (using == "formula")


def test_the_errors_of_the_solver_that_made_the_data_are_not_taken_for_terms(tmp_path):
    t = np.linspace(0, 20, 301)
    x, y = solve_ivp(
        lambda _, u: [u[1], -0.2 * u[1] - u[0] - 0.5 * u[0] ** 3], (0, 20), [2, 0], t_eval=t
    ).y
    equations, table = ["x_t = y", "y_t = -0.2*y - x + s"], {"t": t, "x": x, "y": y}
    fitted = fit(tmp_path, equations, table, corrections={"s": ["x", "y"]})
    assert terms(harness.discover(fitted).formulas["s"]) == pytest.approx({"x**3": -0.5}, rel=0.02)


def test_the_simplest_approximation_is_given_for_data_from_eulers_method(tmp_path):
    """The steps add small terms to both equations, which also shift these two by a few percent."""
    states = [np.array([2.0, 0.0])]
    for _ in range(4000):
        x, y = states[-1]
        states.append(states[-1] + 0.005 * np.array([y, 1.4 * (1 - x**2) * y - x]))
    x, y = np.transpose(states[::20])
    table = {"t": np.linspace(0, 20, 201), "x": x, "y": y}
    fitted = fit(tmp_path, ["x_t = y", "y_t = -x + s"], table, corrections={"s": ["x", "y"]})
    found = terms(harness.discover(fitted).formulas["s"])
    assert found == pytest.approx({"y": 1.4, "x**2*y": -1.4}, rel=0.05)


def test_a_steady_problem_of_two_experiments_has_its_formula_in_the_fit(tmp_path):
    x, runs = np.linspace(0, 1, 40), []
    for start in (1.0, 2.0):
        exact = solved(lambda _, u: [u[1], 1.5 * u[0] ** 2 + u[0]], [start, -1.0], x)[0]
        runs.append(pd.DataFrame({"run": start, "x": x, "u": noisy(exact, 0.002, int(start))}))
    model = {"coordinates": ["x"], "fields": ["u"], "equations": ["u_xx = u + s"]}
    model |= {"corrections": {"s": ["u"]}, "data": {"group": "run"}}
    options = {"folds": 0, "jobs": 1, "report": False, "progress": False}
    changes = {"gp.representation": "global"}
    fitted = harness.fit(model, pd.concat(runs), out=tmp_path, settings=changes, **options)
    for added in ((), ["u^7"]):
        formula = harness.discover(fitted, terms=added).formulas["s"]
        assert terms(formula) == pytest.approx({"u**2": 1.5}, rel=0.01)
        assert formula.adequacy.explains


def test_a_function_with_no_short_formula_gets_none(tmp_path):
    def wiggly(x):
        return -0.6 - 0.3 * np.sin(x**2 / 3) * np.exp(-x / 9) - 0.2 * np.tanh(np.cos(1.3 * x) * 2)

    t = np.linspace(0, 12, 300)
    exact = solved(lambda _, x: wiggly(x), [8.0], t)[0]
    fitted = fit(tmp_path, ["x_t = s"], {"t": t, "x": noisy(exact, 2e-4)}, corrections={"s": ["x"]})
    found = harness.discover(fitted)
    assert json.loads(found.to_json()) == {"s": []}
    assert str(found).startswith("No short formula fits s(x). The closest")
    again = harness.forecast(fitted, {"t": t})
    assert again.attrs["using"] == "function"
    assert "no short formula fits s" in again.attrs["reason"]
    assert np.abs(again.x_mean - exact).max() < 0.005
    for call in (
        lambda: harness.forecast(fitted, {"t": t}, using="formula"),
        lambda: harness.discover(fitted, write=tmp_path / "law.toml"),
        found.formulas["s"].to_sympy,
    ):
        with pytest.raises(harness.InputError, match="No short formula fits s"):
            call()


def test_a_correction_with_many_cycles_is_learned_and_named(tmp_path):
    exact = solved(lambda _, x: 1.3 + 0.8 * np.sin(2.7 * x), [0.0])[0]
    data = {"t": T, "x": noisy(exact, 0.01)}
    fitted = fit(tmp_path, ["x_t = 1.3 + s"], data, corrections={"s": ["x"]})
    learned = harness.predict(fitted, {"t": T})
    assert np.std(learned.s_mean - 0.8 * np.sin(2.7 * exact)) < 0.1
    formula = harness.discover(fitted).formulas["s"]
    assert [each[0][0] for each in formula.constants.values()] == pytest.approx([2.7], rel=0.01)


def test_a_shared_function_with_a_hidden_field_and_a_parameter(tmp_path):
    def rates(_, state):
        x, y = state
        return [0.5 - 0.3 * x**2, 0.8 * x - 0.3 * y**2]

    exact = solved(rates, [4.0, 0.5])
    entries = {
        "parameters": {"k": {"guess": 0.5, "min": 0}},
        "corrections": {"r": ["x"], "s": {"arguments": ["y"], "same_as": "r"}},
        "conditions": [{"at": {"t": 0}, "equation": "x = 4"}],
    }
    data = {"t": T, "y": noisy(exact[1], 0.005)}
    fitted = fit(tmp_path, ["x_t = 0.5 + r", "y_t = k*x + s"], data, **entries)
    found = harness.discover(fitted, write=tmp_path / "law.toml")
    assert terms(found.formulas["r"]) == pytest.approx({"x**2": -0.3}, rel=0.05)
    assert "y_t = k*x + c1*y**2" in (tmp_path / "law.toml").read_text()
    again = harness.forecast(fitted, {"t": T}, initial="x=0,y=6")
    assert again.y_mean.to_numpy() == pytest.approx(solved(rates, [0.0, 6.0])[1], abs=0.1)
    assert again.k_mean[0] == pytest.approx(0.8, rel=0.05)


def test_a_long_record_gets_no_term_for_the_errors_of_its_mesh(tmp_path):
    t = np.arange(1500) / 5
    exact = solved(lambda _, z: [z[1], (1 - z[0] ** 2) * z[1] - z[0]], [2.0, 0.0], t)[0]
    data = {"t": t, "x": noisy(exact)}
    fitted = fit(tmp_path, ["x_tt = -x + s"], data, corrections={"s": ["x", "x_t"]})
    expected = {"x_t": 1, "x**2*x_t": -1}
    assert terms(harness.discover(fitted).formulas["s"]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("hold", ["steps", "smooth"])
def test_the_compiled_solver_agrees_with_scipy(tmp_path, monkeypatch, hold):
    t = np.arange(1200) / 10
    given = harness.Input.of(t[:, None], np.sin(t) + np.cos(2.3 * t), hold)
    exact = solve_ivp(
        lambda now, x: given.at(np.array([[now]])) - x**3, (0, 30), [0.0], t_eval=t[:300], rtol=1e-7
    ).y[0]
    data = {"t": t[:300], "u": given.values[:300], "x": noisy(exact)}
    entries = {"inputs": {"u": hold}, "corrections": {"s": ["x"]}}
    fitted, at = fit(tmp_path, ["x_t = u + s"], data, **entries), {"t": t, "u": 2 * given.values}
    plain = harness.forecast(fitted, at, initial="x=1", draws=10)
    monkeypatch.setattr(integration, "_WORTH_COMPILING", 100)
    monkeypatch.delattr(integration.Integration, "_step")
    compiled = harness.forecast(fitted, at, initial="x=1", draws=10)
    assert compiled.x_mean.to_numpy() == pytest.approx(plain.x_mean.to_numpy(), abs=3e-4)


def test_a_pde_gives_its_advection_and_is_forecast_on_a_grid_that_resolves_a_front(tmp_path):
    def burgers(x, t, ratio):
        """By the transformation of Cole and Hopf."""
        decay = np.exp(-0.05 * np.pi**2 * t)
        return 0.1 * np.pi * decay * np.sin(np.pi * x) / (ratio + decay * np.cos(np.pi * x))

    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 25), np.linspace(0, 2, 12)))
    model = {
        "coordinates": ["x", "t"],
        "conditions": [{"at": {"x": end}, "equation": "u = 0"} for end in (0, 1)],
        "corrections": {"s": ["u", "u_x"]},
    }
    data = {"x": x, "t": t, "u": noisy(burgers(x, t, 1.3), 0.005)}
    fitted = fit(tmp_path, ["u_t = 0.05*u_xx + s"], data, **model)
    assert terms(harness.discover(fitted).formulas["s"]) == pytest.approx({"u*u_x": -1}, rel=0.03)
    # This start is steep within a hundredth of the domain.
    x = np.linspace(0.9, 1, 41)
    start = "u=0.1*pi*sin(pi*x)/(1.0005 + cos(pi*x))"
    found = harness.forecast(fitted, {"x": x, "t": 0.002 + 0 * x}, initial=start, using="formula")
    exact = burgers(x, 0.002, 1.0005)
    assert np.abs(found.u_median - exact).max() < 0.02 * exact.max()
    assert not any("grid" in each for each in found.attrs["warnings"])


def test_another_method_gets_its_formula_from_the_measurements_too(tmp_path, examples):
    options = {"folds": 0, "preset": "smoke", "report": False, "progress": False}
    fitted = harness.fit(examples / "falling.toml", methods="ensemble", out=tmp_path, **options)
    assert terms(harness.discover(fitted).formulas["s"]) == pytest.approx(
        {"h_t**2": 0.05}, rel=0.01
    )
    found = harness.forecast(fitted, {"t": [2.0]}, initial="h=80,h_t=0", using="formula")
    exact = 80 - np.log(np.cosh(np.sqrt(9.81 * 0.05) * 2)) / 0.05
    assert found.h_mean[0] == pytest.approx(exact, abs=0.02)
