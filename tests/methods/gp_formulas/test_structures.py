"""The probabilities of rival formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import Term
from methods.gp.mixture import probabilities
from methods.gp.structures import shortlist
from tests.methods.gp_local.test_local_fits import GP, task_of


def test_two_formulas_that_the_data_cannot_tell_apart_are_equally_likely():
    t = np.linspace(0, 3, 15)
    twins = {"x": np.exp(-t), "y": np.exp(-t)}
    equations = ["x_t = s", "y_t = s"]
    task = task_of(equations, t, twins, 0.02 * np.cos(9 * t), corrections={"s": ["x", "y"]})
    structures = GP.fit(task, GP.settings(), 0).diagnostics["structures"]
    terms = [list(each["formulas"].get("s", {"terms": ()})["terms"]) for each in structures]
    x, y = (probabilities(structures) @ [own == [a] for own in terms] for a in ("a0", "a1"))
    assert x + y > 0.5
    assert x == pytest.approx(y, rel=0.25)


@pytest.mark.parametrize("load", [0, 300])
def test_a_constant_load_does_not_hide_a_small_term_when_errors_are_correlated(load):
    t, random = np.linspace(0, 40, 400), np.random.default_rng(100)
    x = solve_ivp(
        lambda _, u: [u[1], -0.1 * u[1] - u[0] + 0.2 * u[0] ** 2 - u[0] ** 3],
        *((0, 40), [2, 0], "DOP853", t),
        rtol=1e-10,
    ).y[0]
    errors = 0.003 * lfilter([1], [1, -0.8], random.standard_normal(len(t)))
    equations = [f"x_tt = -0.1*x_t - x - {load} + s"]
    task = task_of(equations, t, {"x": x}, errors, corrections={"s": ["x"]})
    best = GP.fit(task, GP.settings(), 0).diagnostics["structures"][0]
    assert set(best["formulas"]["s"]["terms"]) - {"1"} == {"a0**2", "a0**3"}


@given(st.lists(st.floats(0, 500), min_size=2, max_size=12), st.floats(0.001, 1))
def test_a_formula_that_wins_under_a_tempered_likelihood_is_fitted(misfits, power):
    terms = [Term(f"a0**{n}", 1 + n / 3) for n in range(len(misfits))]
    proposed = [
        Candidate((term,), np.ones(1), np.ones(1), misfit + 2 * term.complexity, misfit)
        for term, misfit in zip(terms, misfits, strict=True)
    ]
    fitted = shortlist(sorted(proposed, key=lambda each: each.cost), most=1)
    best, best_fitted = (
        min(power * each.misfit + 2 * each.complexity for each in own) for own in (proposed, fitted)
    )
    assert best_fitted == pytest.approx(best)
