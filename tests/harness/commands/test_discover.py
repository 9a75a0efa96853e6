import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import harness
from problems.model.parsing import parse


def test_added_terms_are_checked(falling):
    with pytest.raises(harness.InputError, match="Did you mean 'h_t'"):
        harness.discover(falling, terms="exp(h_tt)")
    with pytest.raises(harness.InputError, match="not finite"):
        harness.discover(falling, terms="sqrt(h_t)")


@pytest.mark.slow
def test_interactions_are_found_although_the_rates_are_confounded(tmp_path, examples):
    fitted = harness.fit(examples / "predators.toml", folds=0, out=tmp_path, progress=False)
    assert "a cannot be told apart from the correction s" in str(fitted)
    formulas = harness.discover(fitted.best).formulas
    for name, value in (("s", -0.025), ("r", 0.02)):
        assert {each.term: each.mean for each in formulas[name].terms} == pytest.approx(
            {"prey*hunters": value}, rel=0.06
        )
        assert formulas[name].parameters == pytest.approx({"a": 0.55, "c": 0.8}, rel=0.06)
    data = pd.read_csv(examples / "predators.csv")
    solved = harness.forecast(fitted.best, {"t": data.year})
    assert np.sqrt(np.mean((solved.prey_mean - data.prey) ** 2)) < 1.5


def test_the_clean_ode_gives_its_reaction_term_and_another_solution(tmp_path):
    (run,) = harness.run("ode", "gp", regime="clean", out=tmp_path, progress=False).runs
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
