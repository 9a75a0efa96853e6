"""Errors of measurement, each with the covariance that it was drawn from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from problems.arrays import Floats
from problems.generated.systems import log_uniform

ErrorModel = Callable[[Generator, Floats], Any]
"""From a series of true values to the covariance of errors of level one: a vector of variances, or
a matrix."""


def white(random: Generator, truth: Floats) -> Floats:
    return np.ones(len(truth))


def outlying(random: Generator, truth: Floats) -> Floats:
    """Between 2 and 8% of the readings have errors 10 to 40 times as large."""
    is_outlier = random.random(len(truth)) < random.uniform(0.02, 0.08)
    return np.where(is_outlier, log_uniform(random, 10, 40) ** 2, 1.0)


def correlated(random: Generator, truth: Floats) -> Floats:
    """A first-order autoregression, as from a sensor with a filter."""
    ranks = np.arange(len(truth))
    return np.asarray(random.uniform(0.6, 0.95) ** np.abs(ranks - ranks[:, None]))


def accumulating(random: Generator, truth: Floats) -> Floats:
    """A random walk. In half of the cases its steps grow with the signal's, as for counts."""
    changes = np.abs(np.gradient(truth))
    steps = changes + 0.1 * changes.mean() if random.random() < 0.5 else np.ones(len(truth))
    variances = 4 * np.cumsum(steps) / steps.sum()
    return np.asarray(np.minimum(variances, variances[:, None]))


def counted(random: Generator, means: Floats) -> tuple[Floats, Floats]:
    """Counts and their variances. Half of the series vary by 5 to 30% more than Poisson's."""
    dispersion = log_uniform(random, 0.05, 0.3) ** 2 * (random.random() < 0.5)
    rates = random.gamma(1 / dispersion, dispersion * means) if dispersion else means
    return random.poisson(rates).astype(float), means + dispersion * means**2


def drawn(random: Generator, covariance: Floats) -> Floats:
    normals = random.standard_normal(len(covariance))
    if covariance.ndim == 1:
        return np.asarray(np.sqrt(covariance) * normals)
    return np.asarray(np.linalg.cholesky(covariance) @ normals)
