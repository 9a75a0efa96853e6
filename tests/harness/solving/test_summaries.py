import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.solving.summaries import summarised, without_strays


def summary(values):
    return summarised(values, without_strays([values], np.ones(values.shape, bool)))


def test_gaussian_draws_keep_their_plain_moments():
    values = np.random.default_rng(0).normal(3, 2, (200, 50))
    found = summary(values)
    assert found.mean == pytest.approx(values.mean(axis=0))
    assert found.std == pytest.approx(values.std(axis=0, ddof=1))
    assert np.mean(found.high95 - found.low95) == pytest.approx(2 * 1.96 * 2, rel=0.05)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 80), st.floats(1e3, 1e100), st.integers(0, 99))
def test_a_minority_cannot_drag_the_mean_and_cannot_hide_from_the_band(count, far, seed):
    values = np.random.default_rng(seed).standard_normal((200, 1))
    values[:count] = far
    found = summary(values)
    assert found.mean == pytest.approx(values[count:].mean())
    assert found.low95 <= found.median <= found.high95
    if count > 5:
        assert found.mean + 1.97 * found.std >= found.high95 == far
