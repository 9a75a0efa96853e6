import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from harness.scoring.metrics import LEVELS, assess, assess_band
from harness.scoring.moments import Moments
from harness.scoring.score import score
from problems import PROBLEMS


@st.composite
def predictions(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    count = draw(st.integers(1, 40))
    return random.normal(size=count), 10 ** random.uniform(-2, 1, count), random.normal(size=count)


def test_a_worked_example():
    found, _ = assess(np.array([3.0, 7.0]), np.array([1.0, 1.0]), np.array([3.0, 4.0]))
    assert found["rel_l2"] == pytest.approx(3 / 5)
    assert found["rmse"] == pytest.approx(np.sqrt(4.5))
    assert found["coverage95"] == 0.5
    assert found["width95"] == pytest.approx(3.919928)
    assert found["nll"] == pytest.approx(np.log(2 * np.pi) / 2 + 9 / 4)
    assert found["calibration_error"] == pytest.approx(4.5 / 19)


@pytest.mark.parametrize("claimed", [0.5, 1.0, 2.0])
def test_gaussian_errors_give_the_closed_forms(claimed):
    errors = norm.ppf((np.arange(20000) + 0.5) / 20000)
    found, reliability = assess(5 + errors, np.full(20000, claimed), np.full(20000, 5.0))
    expected = 2 * norm.cdf(claimed * norm.ppf((1 + np.array(LEVELS)) / 2)) - 1
    assert np.allclose(reliability, expected, atol=1e-3)
    assert found["coverage95"] == pytest.approx(expected[-1], abs=1e-3)
    assert found["calibration_error"] == pytest.approx(np.abs(expected - LEVELS).mean(), abs=1e-3)
    assert found["crps"] == pytest.approx(
        (np.sqrt(2 + 2 * claimed**2) - claimed) / np.sqrt(np.pi), rel=1e-3
    )


@given(predictions())
def test_scores_match_scoringrules(prediction):
    mean, std, truth = prediction
    found, _ = assess(mean, std, truth)
    assert found["crps"] == pytest.approx(
        scoringrules.crps_normal(truth, mean, std, backend="numpy").mean()
    )
    # Its log score takes the logarithm of a density, which underflows far out in the tails.
    std = std + 0.3
    assert assess(mean, std, truth)[0]["nll"] == pytest.approx(
        scoringrules.logs_normal(truth, mean, std, backend="numpy").mean()
    )


@given(predictions(), st.sampled_from([2.0**-30, 2.0**20]))
def test_metrics_follow_a_change_of_units(prediction, unit):
    before, curve = assess(*prediction)
    after, _ = assess(*(unit * each for each in prediction))
    for name, power in {
        "rel_l2": 0,
        "coverage95": 0,
        "calibration_error": 0,
        "rmse": 1,
        "width95": 1,
        "crps": 1,
    }.items():
        assert after[name] / unit**power == pytest.approx(before[name])
    assert after["nll"] == pytest.approx(before["nll"] + np.log(unit))
    assert curve == sorted(curve)


def test_a_band_of_no_width_and_a_truth_of_zero_give_finite_metrics():
    found, _ = assess(np.array([1.0, -1.0]), np.zeros(2), np.zeros(2))
    assert "rel_l2" not in found
    assert np.isfinite(list(found.values())).all()
    assert found["coverage95"] == 0
    assert found["crps"] == pytest.approx(1)


def scored(physics, mean, std, noise=None):
    problem = PROBLEMS["ode"]
    grid = np.linspace(0, 1, 4000)[:, None]
    means = {
        name: problem.reference(grid).get(name, np.zeros(4000)) + offset
        for name, offset in mean.items()
    }
    prediction = Moments(means, {name: np.full(4000, std) for name in mean}, noise or {})
    return score(problem, problem.task("noisy", physics, 0), physics, grid, prediction, 0).metrics


def test_noise_counts_towards_observed_coverage_alone():
    found = scored("corrected", {"u": 1e-3, "phi": 0.0}, 1e-5)
    assert found["u"]["coverage95"] == 0
    assert found["u"]["coverage95_observed"] == pytest.approx(0.95, abs=0.015)
    assert "coverage95_observed" not in found["phi"]
    halved = scored("corrected", {"u": 0.0}, 1e-5, {"u": np.full(4000, 0.005)})
    assert halved["u"]["coverage95_observed"] == pytest.approx(0.673, abs=0.03)


def test_a_constant_is_scored_only_under_the_true_equation():
    assert scored("known", {"lam": 1.2}, 0.1)["lam"]["rel_l2"] == pytest.approx(0.2)
    assert scored("misspecified", {"lam": 1.2}, 0.1)["lam"] == {"mean": 1.2, "std": 0.1}


@pytest.mark.parametrize("factor", [0.05, 1.0, 20.0])
def test_error_over_std_is_one_for_calibrated_bands_however_uneven(factor):
    random = np.random.default_rng(0)
    std = np.exp(random.uniform(-3, 0, 100_000))
    found = assess(1 + std * random.standard_normal(len(std)), factor * std, np.ones(len(std)))[0]
    assert found["error_over_std"] == pytest.approx(1 / factor, rel=0.02)


def test_a_lopsided_band_is_scored_as_two_half_gaussians():
    truth, ones, z = np.array([-3.0, -0.5, 1.0, 9.0]), np.ones(4), norm.ppf(0.975)
    found, _ = assess_band(0 * ones, -z * ones, 4 * z * ones, truth)
    normal = norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    draws = np.tile(np.where(normal < 0, normal, 4 * normal), (4, 1))
    assert found["crps"] == pytest.approx(scoringrules.crps_ensemble(truth, draws).mean(), 1e-3)
    expected = scoringrules.interval_score(truth, -z * ones, 4 * z * ones, 0.05).mean()
    assert found["interval_score95"] == pytest.approx(expected)
    assert (found["coverage95"], found["width95"]) == (0.5, pytest.approx(5 * z))


def test_a_band_that_runs_away_at_a_few_points_shows_in_the_interval_score_alone():
    half, zeros = np.r_[np.ones(9), 101.0], np.zeros(10)
    found, _ = assess_band(zeros, -half, half, zeros + 0.5)
    assert (found["width95"], found["interval_score95"]) == (2, 22)
