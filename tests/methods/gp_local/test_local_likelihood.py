"""The equivalent errors of counts and of censored readings, against SciPy's distributions."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from methods.gp.local.likelihood import Likelihood


def log_probability(value, mean, level, side=0, least_noise=None):
    readings = SimpleNamespace(
        values=np.array([float(value)]),
        sides=np.array([side]),
        are_counts=least_noise is not None,
        least_noise=least_noise,
    )
    found = Likelihood(readings, np.array([level])).log_probabilities(np.array([mean - value]))
    return found.item() - np.log(2 * np.pi) / 2


@given(st.integers(0, 5000), st.floats(0.1, 10), st.sampled_from([0, 1e-4, 0.01, 0.5]))
def test_a_count_has_its_negative_binomial_probability(count, factor, dispersion):
    mean, size = factor * (count + 1), 1 / (dispersion or 1e-9)
    found = log_probability(count, mean, np.sqrt(100 + dispersion * 100**2), least_noise=10)
    law = stats.nbinom(size, size / (size + mean)) if dispersion else stats.poisson(mean)
    assert found == pytest.approx(law.logpmf(count), rel=1e-4, abs=1e-4)


@given(st.floats(-30, 30), st.floats(0.5, 20))
def test_a_reading_has_its_density_and_a_limit_the_probability_beyond_it(mean, level):
    law = stats.norm(mean, level)
    found = [log_probability(2, mean, level, side) for side in (0, -1, 1)]
    assert found == pytest.approx([law.logpdf(2), law.logcdf(2), law.logsf(2)], abs=1e-9)
