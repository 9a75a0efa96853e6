"""The search for formulas, on a function whose values are measured directly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from methods.gp.formulas.library import Argument, Term, default_terms
from methods.gp.formulas.likelihood import Likelihood, spread_out
from methods.gp.formulas.search import Grid, Search

X = np.linspace(-3, 3, 120)
PAIRS = np.random.default_rng(0).uniform(0.1, 4, (2, 120))


def measured(points, values, share=0.003, seed=0):
    noise = share * np.sqrt(np.mean(values**2))
    seen = values / noise + np.random.default_rng(seed).standard_normal(len(values))
    return Likelihood(points, np.eye(len(values)) / noise, seen, 0.0, noise / share)


def ranked(likelihood, terms=None):
    terms = terms or default_terms(list(map(Argument, likelihood.points)))
    with np.errstate(all="ignore"):
        return Search(likelihood, Grid(terms, likelihood.arguments)).best()


@pytest.mark.parametrize(
    ("points", "function", "expected"),
    [
        ([X], lambda x: x * np.abs(x) - 2, {"1": [-2], "a0*abs(a0)": [1]}),
        ([X], lambda x: np.sin(x) - x, {"a0": [-1], "sin(a0)": [1]}),
        ([X], lambda x: 0.4 * np.sin(5.3 * x), {"sin(k0*a0)": [0.4, 5.3]}),
        ([X], lambda x: 3 * np.tanh(2.5 * x) + x, {"a0": [1], "tanh(k0*a0)": [3, 2.5]}),
        ([X], lambda x: 0.7 * np.sign(x) + x, {"a0": [1], "sign(a0)": [0.7]}),
        ([X], lambda x: 2 * np.exp(-0.6 * x), {"exp(k0*a0)": [2, -0.6]}),
        ([X + 3.01], lambda x: 5 * x**1.4, {"a0**k0": [5, 1.4]}),
        ([1e6 * (X + 3)], lambda x: 1e-4 * x / (8e5 + x), {"a0/(k0 + a0)": [1e-4, 8e5]}),
        ([X + 3], lambda x: x**3.5 / (2**3.5 + x**3.5), {"a0**k1/(k0**k1 + a0**k1)": [1, 2, 3.5]}),
        ([400 + 20 * X], lambda x: 1e8 * np.exp(-9000 / x), {"exp(-k0/a0)": [1e8, 9000]}),
        (PAIRS, lambda x, y: 2 * y * x / (0.7 + x), {"a1*a0/(k0 + a0)": [2, 0.7]}),
    ],
)
def test_each_kind_of_term_is_found_with_its_constants(points, function, expected):
    best = ranked(measured(np.array(points), function(*points)))[0]
    found = {
        term.text: [c, *(k.value(best.values[i]) for k, i in zip(term.constants, own, strict=True))]
        for c, term, own in zip(best.values, best.terms, best.places, strict=False)
    }
    assert found == {text: pytest.approx(each, rel=0.06) for text, each in expected.items()}


def test_the_cost_of_plain_terms_is_that_of_their_exact_evidence():
    likelihood = measured(X[None], 1 + X, share=0.5)
    terms = [Term("1", 0.5), Term("a0", 1.5), Term("a0**2", 1.0)]

    def exact(candidate):
        design = likelihood.weights @ candidate.jacobian(likelihood.arguments) * candidate.widths
        density = multivariate_normal(cov=np.eye(len(X)) + design @ design.T)
        tails = np.log(candidate.widths / candidate.scales).sum()
        prior = sum(term.complexity for term in candidate.terms) + tails
        return 2 * (prior - density.logpdf(likelihood.target)) - len(X) * np.log(2 * np.pi)

    found = ranked(likelihood, terms)
    assert len(found) >= 2
    assert [each.cost for each in found] == pytest.approx(list(map(exact, found)), abs=0.02)


def test_a_smooth_function_beats_the_formulas_only_if_it_has_none():
    wiggly = np.sin(X**2 + X) * np.exp(X / 3) + np.cos(4 * X) / (1 + X**2)
    for values, has_formula in ((X**3 - X, True), (wiggly, False)):
        likelihood = measured(X[None], values)
        assert (ranked(likelihood)[0].cost < likelihood.smooth_cost()) == has_formula


@pytest.mark.slow
def test_noise_seldom_passes_for_a_term():
    found = [ranked(measured(X[None], X, 0.05, seed))[0].key for seed in range(20)]
    assert found.count({"a0"}) >= 19


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 400), st.integers(1, 3), st.integers(0, 99))
def test_points_that_are_spread_out_are_distinct_and_leave_none_far_away(total, count, seed):
    points = np.random.default_rng(seed).standard_cauchy((count, total))
    chosen = spread_out(points, 120)
    assert len(set(chosen)) == len(chosen) == min(total, 120)
    assert np.ptp(points[:, chosen], axis=1) == pytest.approx(np.ptp(points, axis=1), rel=0.2)
