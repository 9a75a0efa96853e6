import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.analysis.limits.margins import ceiling, coverage_floor, error_ceiling, width_ceiling


def test_a_low_coverage_still_gets_a_floor():
    assert coverage_floor([0.02] * 3) == 0.006


def test_margins_grow_with_the_spread():
    assert ceiling([0.1, 0.1, 0.1]) == 0.15
    assert ceiling([0.05, 0.1, 0.2]) == pytest.approx(0.1 * 2**2.5, abs=0.01)
    coverages = [0.7, 0.8, 0.9]
    assert coverage_floor(coverages) == pytest.approx(
        0.8 - 2.5 * statistics.stdev(coverages), abs=0.011
    )
    assert coverage_floor([0.0, 0.3, 0.63]) == 0.1
    assert width_ceiling([0.01, 0.1, 1.0]) == 0.5


@given(st.lists(st.floats(1e-9, 10), min_size=3, max_size=9), st.floats(0.01, 1))
def test_a_ceiling_passes_the_median_and_fails_the_trivial_answer(errors, trivial):
    if (limit := error_ceiling(errors, trivial)) is None:
        assert statistics.median(errors) > 0.3 * trivial
    else:
        assert statistics.median(errors) < limit < 0.501 * trivial
