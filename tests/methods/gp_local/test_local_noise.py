"""The models of the noise, against their covariances and their exact likelihoods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from harness.solving.disturbances import Force
from methods.base import Disturbance
from methods.gp.local.outliers import Contamination
from tests.methods.gp_local.test_local_fits import GP, POSITIVE, fitted, task_of


def relaxing(t, rate, level, random):
    """Exact samples of the Ornstein–Uhlenbeck process dx = −rate x dt + level dW."""
    lag = np.exp(-rate * t[1])
    kicks = level * np.sqrt((1 - lag**2) / (2 * rate)) * random.standard_normal(len(t))
    return lfilter([1], [1, -lag], kicks)


def test_random_forces_give_the_rate_of_an_autoregression_and_go_into_the_forecast():
    t = np.arange(500) / 5
    x = relaxing(t, 0.8, 0.3, np.random.default_rng(100))
    task = task_of(["x_t = -k*x"], t, {"x": x}, 0.002, 0.002, parameters={"k": POSITIVE})
    fit = GP.fit(task, GP.settings(), 0)
    assert fit.diagnostics["noise_model"].startswith("forced")
    assert not fit.diagnostics["wrong_equations"]
    lag = x[1:] @ x[:-1] / (x[:-1] @ x[:-1])
    std = np.sqrt((1 - lag**2) / len(t)) / (lag * t[1])
    rates = GP.sample(task, fit, t[:1, None], 1000)["k"]
    assert rates.mean() == pytest.approx(-np.log(lag) / t[1], abs=0.5 * std)
    assert rates.std() == pytest.approx(std, rel=0.25)
    (learned,) = GP.learned(task, fit, 50)
    assert np.median(learned.disturbances["x"].levels) == pytest.approx(0.3, rel=0.15)


def test_a_running_total_gets_the_interval_of_its_counts():
    t = np.arange(120.0)
    total = np.cumsum(np.random.default_rng(100).poisson(40, len(t)))
    task = task_of(["x_t = k"], t, {"x": total}, 0 * t, parameters={"k": {"guess": 10}})
    rates = fitted(task, t[:1])[1]["k"]
    assert rates.mean() == pytest.approx(np.diff(total).mean(), abs=0.2)
    assert rates.std() == pytest.approx(np.sqrt(40 / len(t)), rel=0.25)


def test_outliers_leave_the_interval_of_the_other_measurements():
    t, random = np.linspace(0, 3, 200), np.random.default_rng(100)
    errors, is_kept = random.normal(0, 0.1, 200), np.arange(200) % 15 != 7
    errors[~is_kept] = random.choice([-1, 1], 13) * random.uniform(2, 4, 13)
    task = task_of(["x_t = k"], t, {"x": 2 * t}, errors, parameters={"k": {"guess": 1}})
    diagnostics, draws = fitted(task, t[:1])
    (slope, _), covariance = np.polyfit(t[is_kept], (2 * t + errors)[is_kept], 1, cov=True)
    assert diagnostics["outliers"] == {"x": 13}
    assert draws["k"].std() == pytest.approx(covariance[0, 0] ** 0.5, rel=0.15)
    assert draws["k"].mean() == pytest.approx(slope, abs=0.3 * draws["k"].std())


@given(st.floats(0.1, 300))
def test_an_errors_weight_gives_it_the_pull_of_its_density(error):
    def log_density(value):
        errors = np.append(np.zeros(10**4), value)
        return Contamination(errors).log_ratio(np.ones(len(errors))) - value**2 / 2

    weight = Contamination(np.append(np.zeros(10**4), error)).weights[-1]
    # Where an error is about to count as an outlier, it moves the outliers' share too.
    if not 3.5 < error < 7:
        slope = (log_density(error + 1e-4) - log_density(error - 1e-4)) / 2e-4
        assert weight**2 * error == pytest.approx(-slope, rel=0.01)


def test_parameters_that_the_data_leave_open_are_named():
    t = np.linspace(0, 3, 50)
    parameters = dict.fromkeys("abc", POSITIVE)
    task = task_of(["x_t = c - a*b*x"], t, {"x": 1 + np.exp(-2 * t)}, 0.01, parameters=parameters)
    assert fitted(task, t[:1])[0]["unidentified"] == ["a", "b"]


def test_the_integral_of_a_forecasts_force_spreads_as_a_random_walk():
    force, t = Force("x", Disturbance(np.full(600, 0.3), 20.0)), np.arange(0.01, 4, 0.02)
    integrals = 0.02 * np.sum([force.at(each, 0.0) for each in t], axis=0)
    assert integrals.mean() == pytest.approx(0, abs=1e-9)
    assert integrals.std() == pytest.approx(0.3 * np.sqrt(4), rel=0.12)
