import numpy as np
import pytest

from harness.solving.stepping import winsorised


def test_only_strays_that_would_decide_the_moments_are_clipped():
    draws = np.random.default_rng(0).standard_normal((200, 3))
    draws[0, 1], draws[:60, 2] = 1e9, 1e9
    held, clipped = winsorised(draws)
    assert np.array_equal(held[:, [0, 2]], draws[:, [0, 2]])
    assert held[:, 1].std() == pytest.approx(1, abs=0.2)
    assert np.flatnonzero(clipped).tolist() == [0]
