import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.solving.summaries import summarised


def coverage(draws):
    found = summarised(draws[1:])
    return np.mean((found.low95 <= draws[0]) & (draws[0] <= found.high95))


@pytest.mark.parametrize("count", [2, 5, 8, 24, 39, 60, 200])
def test_the_band_of_any_number_of_gaussian_draws_holds_95_percent_of_further_ones(count):
    draws = np.random.default_rng(0).normal(3, 2, (count + 1, 20_000))
    assert coverage(draws) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("count", [39, 79, 199])
def test_enough_draws_do_so_for_any_distribution(count):
    draws = np.random.default_rng(0).lognormal(0, 3, (count + 1, 20_000))
    assert coverage(draws) == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize("lost", [np.inf, -np.inf, np.nan])
def test_one_lost_draw_among_few_leaves_the_band_unbounded(lost):
    found = summarised(np.c_[[lost, 1.0, 1.0, 1.0, 1.0]])
    assert np.ravel(found[:3]).tolist() == [1, -np.inf, np.inf]


def test_finite_draws_keep_their_plain_summaries_however_skewed():
    values = np.exp(np.random.default_rng(0).normal(0, 5, (200, 50)))
    found = summarised(values)
    ends = np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="weibull")
    assert np.array([found.low95, found.median, found.high95]) == pytest.approx(ends)
    assert found.mean == pytest.approx(values.mean(axis=0))
    assert found.std == pytest.approx(values.std(axis=0, ddof=1))


@pytest.mark.parametrize(
    ("lost", "count", "expected"),
    [
        (np.inf, 1, "1 1 1 inf inf"),
        (np.inf, 10, "1 1 inf inf inf"),
        (-np.inf, 120, "-inf -inf 1 -inf inf"),
        (np.nan, 1, "1 1 1 nan nan"),
        (np.nan, 10, "1 -inf inf nan nan"),
        (np.nan, 120, "nan -inf inf nan nan"),
        (np.nan, 200, "nan nan nan nan nan"),
    ],
)
def test_lost_draws_show_in_each_summary_that_they_affect(lost, count, expected):
    found = summarised(np.c_[[lost] * count + [1.0] * (200 - count)])
    assert " ".join(f"{each[0]:g}" for each in found[:5]) == expected
    assert found.lost == pytest.approx(count / 200)


ANY = st.floats(-1e9, 1e9) | st.sampled_from([np.inf, -np.inf, np.nan])


@given(arrays(float, st.tuples(st.integers(2, 60), st.just(3)), elements=ANY))
def test_the_median_lies_in_the_band(values):
    found = summarised(values)
    assert not (found.low95 > found.median + 1e-6).any()
    assert not (found.median > found.high95 + 1e-6).any()
