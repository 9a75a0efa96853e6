"""Counts and censored measurements, each as the normal error that would be as surprising.

A count y of mean μ has the variance μ + φ²μ², which is Poisson's for φ = 0 and otherwise that of a
negative binomial. Its deviance residual z (McCullagh and Nelder, 1989) makes ½z² the negative log
likelihood, but for a constant. A reading beyond a limit has the probability Φ(z) for the limit's
own z, and gets the residual √(−2 log Φ(z)). So least squares finds the exact mode.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, log_ndtr, xlogy

from methods.gp.local.records import Readings
from problems.arrays import Floats

# Below a mean of this share of y + 1, a count's residual goes on as a straight line. A trial
# solution may have a negative mean, where the likelihood has no value.
_LEAST_MEAN = 0.01
# A smaller φ² is Poisson's for any count, and would cost the formulas their digits.
_LEAST_DISPERSION = 1e-9
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of one quantity's measurements. An error is the fitted value less the measured one."""

    readings: Readings
    levels: Floats
    """The noise level of each. For counts, it is the standard deviation at their mean."""

    @cached_property
    def dispersion(self) -> float:
        """The φ² of counts."""
        poisson = self.readings.least_noise
        return max(float(self.levels[0] ** 2 - poisson**2) / poisson**4, _LEAST_DISPERSION)

    def equivalent(self, errors: Floats) -> Floats:
        """The normal errors of the same level that they stand for, along the last axis."""
        sides, z = self.readings.sides, self._standardised(errors)
        beyond = -sides * np.sqrt(-2 * log_ndtr(sides * z))
        return np.asarray(self.levels * np.where(sides == 0, z, beyond))

    def slopes(self, errors: Floats) -> Floats:
        """The derivatives of `equivalent`."""
        step = _STEP * (self._stds(errors) if self.readings.are_counts else self.levels)
        return (self.equivalent(errors + step) - self.equivalent(errors - step)) / (2 * step)

    @property
    def log_ratios(self) -> Floats:
        """Of each measurement's probability to the normal density of its equivalent error."""
        log_density = np.log(np.sqrt(2 * np.pi) * self.levels)
        if not self.readings.are_counts:
            return np.where(self.readings.sides == 0, 0.0, log_density)
        y, size = self.readings.values, 1 / self.dispersion
        poisson = xlogy(y, y) - gammaln(y + 1)
        saturated = poisson + _log_rising(y, size) - (y + size) * np.log1p(y / size)
        return np.asarray(log_density + np.where(self.readings.sides == 0, saturated, 0.0))

    def log_probabilities(self, errors: Floats) -> Floats:
        """But for a factor of √(2π) on each."""
        squares = (self.equivalent(errors) / self.levels) ** 2
        return np.asarray(self.log_ratios - np.log(self.levels) - squares / 2)

    def shares(self, errors: Floats) -> Floats:
        """The derivative of the log of each one's standard deviation by that of the level.

        What a censored one says of the level is left to `pulls`.
        """
        found = np.where(self.readings.sides == 0, 1.0, 0.0)
        if self.readings.are_counts:
            means = self._means(errors) / self.readings.least_noise**2
            found *= (means * self.levels / self._stds(errors)) ** 2
        return found

    def pulls(self, errors: Floats) -> Floats:
        """By how much each one's score for the log of the level exceeds that of a normal error."""
        step = 1e-3 / max(1.0, float(self.shares(errors).max()))
        wider = replace(self, levels=self.levels * np.exp(step))
        scores = (wider.log_probabilities(errors) - self.log_probabilities(errors)) / step
        return scores - self.shares(errors) * ((self.equivalent(errors) / self.levels) ** 2 - 1)

    def _means(self, errors: Floats) -> Floats:
        y = self.readings.values
        return np.maximum(y + errors, _LEAST_MEAN * (y + 1))

    def _stds(self, errors: Floats) -> Floats:
        return count_std(self._means(errors), self.dispersion)

    def _standardised(self, errors: Floats) -> Floats:
        if not self.readings.are_counts:
            return errors / self.levels
        y, means, size = self.readings.values, self._means(errors), 1 / self.dispersion
        gaps, stds = means - y, self._stds(errors)
        half = -y * np.log1p(gaps / np.where(y > 0, y, 1)) + (y + size) * np.log1p(
            gaps / (y + size)
        )
        # Near the count the two terms cancel, and the residual is Pearson's.
        z = np.where(abs(gaps) < 1e-4 * stds, gaps / stds, np.sign(gaps) * np.sqrt(2 * abs(half)))
        below = y + errors - means
        return np.asarray(z + below * gaps / (stds**2 * np.where(below < 0, z, 1.0)))


def count_std(means: Floats, dispersion: float | Floats) -> Floats:
    """Of a count, whose φ² is the `dispersion`."""
    means = np.maximum(means, 0)
    return np.asarray(np.sqrt(means + dispersion * means**2))


def _log_rising(y: Floats, size: float) -> Floats:
    """log Γ(y + k) − log Γ(k) − y log k. For a large k, Stirling's series keeps its digits."""
    if size < 1e3:
        return np.asarray(gammaln(y + size) - gammaln(size) - y * np.log(size))
    return np.asarray((y + size - 0.5) * np.log1p(y / size) - y - y / (12 * size * (y + size)))
