import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems.model.edges import rounded
from problems.model.expression import evaluate
from problems.model.parsing import parse
from problems.model.roughness import model_free_noise, turns
from problems.model.task import uniform_grid

UNIT_SQUARE = np.array([[0.0, 0], [1, 1]])


@pytest.mark.parametrize(
    "points",
    [
        np.linspace(0, 1, 2000)[:, None],
        np.random.default_rng(0).random((2000, 1)),
        np.linspace(0, 1, 4).repeat(500)[:, None],
        uniform_grid(UNIT_SQUARE, (400, 5)),
        np.random.default_rng(0).random((2000, 2)),
    ],
    ids=["even", "random", "replicates", "grid", "scattered"],
)
def test_the_noise_is_found_under_a_signal_100_times_larger(points):
    values = np.random.default_rng(1).normal(np.sin(9 * points).sum(axis=1), 0.01)
    assert model_free_noise([(points, values)]) == pytest.approx(0.01, rel=0.12)


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.floats(-100, 100))
def test_the_estimate_follows_the_units_and_ignores_a_trend(scale, stretch, slope):
    t, noise = np.arange(200.0)[:, None], np.random.default_rng(2).normal(size=200)
    found = model_free_noise([(stretch * t, scale * (noise + slope * t[:, 0]))])
    assert found / scale == pytest.approx(1, rel=0.25)


def test_too_few_samples_give_no_estimate():
    assert np.isnan(model_free_noise([(np.arange(3.0)[:, None], np.ones(3))]))


@pytest.mark.parametrize(("cycles", "noise"), [(0, 0.1), (7, 0), (7, 1.0), (300, 0.05)])
def test_a_cycle_has_two_turns(cycles, noise):
    t = np.linspace(0, 1, 6000)
    values = np.random.default_rng(3).normal(np.sin(2 * np.pi * cycles * t), noise)
    assert turns(t, values) == pytest.approx(2 * cycles, abs=1)


@pytest.mark.parametrize("text", ["sqrt(x)", "x**1.5", "log(x)", "sign(x)", "x**-3 + x**(4/2)"])
def test_rounding_an_edge_changes_nothing_away_from_it(text):
    x, tree = np.array([0.1, 1, 30]), rounded(parse(text), lambda *_: 1e-6)
    assert evaluate(tree, {"x": x}) == pytest.approx(evaluate(parse(text), {"x": x}), abs=1e-8)
    assert np.isfinite(evaluate(tree, {"x": -x[:2]})).all()


def test_two_pairs_of_replicates_do_not_overrule_a_thousand_scattered_points():
    random = np.random.default_rng(100)
    points = random.random((1000, 3))
    values = random.normal(points.sum(axis=1), 0.01)
    series = np.vstack([points, points[:2]]), np.append(values, values[:2] + 0.003)
    assert model_free_noise([series]) == pytest.approx(0.01, rel=0.15)
