import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import friedmanchisquare

from harness.analysis.leaderboard import ranks

ERRORS = arrays(float, (3, 2, 4), elements=st.sampled_from([0.0, 0.1, 0.2, 5.0, np.inf]))


@given(ERRORS)
def test_ranks_share_out_the_places_and_a_failure_is_last(errors):
    found = ranks.problem_ranks(list(errors))
    assert found.sum(axis=1) == pytest.approx([10] * 3)
    for own, each in zip(errors, found, strict=True):
        assert (each[np.isinf(own).all(axis=0)] == each.max()).all()


@given(ERRORS)
def test_a_profile_rises_to_the_share_of_runs_that_finished(errors):
    errors = errors + 0.01
    found = ranks.performance_profile(list(errors), np.array([1, 2, 30, 1e4]))
    assert (np.diff(found, axis=0) >= 0).all()
    assert found[-1] == pytest.approx(np.isfinite(errors).mean(axis=(0, 1)))


def test_a_profile_weights_the_problems_alike():
    many, one = np.tile([1.0, 3.0], (9, 1)), np.array([[2.0, 1.0]])
    found = ranks.performance_profile([many, one], np.array([1, 2, 3]))
    assert found.tolist() == [[0.5, 0.5], [1, 0.5], [1, 1]]


def test_friedmans_test_is_scipys():
    errors = np.random.default_rng(0).random((12, 1, 5)) + np.arange(5) / 10
    expected = friedmanchisquare(*errors[:, 0].T).pvalue
    assert ranks.friedman_p(ranks.problem_ranks(list(errors))) == pytest.approx(expected)


def test_the_critical_difference_is_that_of_two_normal_means_for_two_methods():
    assert ranks.critical_difference(25, 2) == pytest.approx(1.96 / 5, rel=1e-3)


def test_equal_methods_are_told_apart_one_time_in_twenty():
    errors = np.random.default_rng(0).random((4000, 32, 6))
    spans = np.ptp((errors.argsort().argsort() + 1).mean(axis=1), axis=1)
    assert np.mean(spans > ranks.critical_difference(32, 6)) == pytest.approx(0.05, abs=0.015)


def test_cliques_are_the_largest_groups():
    assert ranks.cliques([1.0, 1.5, 1.9, 2.6, 5.0], 1.0) == [(0, 2), (2, 3)]
    assert ranks.cliques([1.0, 2.0, 3.0], np.inf) == [(0, 2)]


@pytest.mark.parametrize("problems", [3, 4, 5, 32])
def test_the_interval_of_a_mean_rank_holds_it_19_times_in_20(problems):
    random = np.random.default_rng(0)
    errors = random.standard_t(3, (3000, 9)) + np.arange(9) / 2
    every = errors.argsort().argsort() + 1.0
    for own in every.T[[0, 4, 8]]:
        ends = np.array([ranks.rank_interval(e, 9) for e in random.choice(own, (400, problems))])
        assert np.mean((ends[:, 0] <= own.mean()) & (own.mean() <= ends[:, 1])) > 0.92
        assert np.mean(ends[:, 1] - ends[:, 0]) < 14 / np.sqrt(problems)
