"""The mean, spread and quantiles of a forecast's draws, some of which may have run away."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats

Mask = NDArray[np.bool_]

# In robust standard deviations. In practice no Gaussian draw lies further from the median.
_STRAY = 6.0
_MAD_TO_STD, _Z95 = 1.4826, 1.96


class Summary(NamedTuple):
    """Of one quantity, at each of some points."""

    mean: Floats
    std: Floats
    median: Floats
    low95: Floats
    high95: Floats

    def around(self, mean: Floats) -> "Summary":
        """With another mean, and a band that reaches it."""
        low, high = np.fmin(self.low95, mean), np.fmax(self.high95, mean)
        return Summary(mean, np.maximum(high - mean, mean - low) / _Z95, self.median, low, high)


def without_strays(fields: Iterable[Floats], among: Mask) -> Mask:
    """Those of some draws (rows) that are near their median in every field, at each point.

    This is Hampel's identifier (Davies and Gather, 1993).
    """
    found = among.copy()
    for values in fields:
        distances = np.abs(values - _median(values, among))
        limits = _STRAY * _MAD_TO_STD * _median(distances, among) + 1e-9 * np.abs(values)
        found &= distances <= limits
    return np.where(found.sum(axis=0) > 1, found, among)


def _median(values: Floats, among: Mask) -> Floats:
    ordered, counts = np.sort(np.where(among, values, np.inf), axis=0), among.sum(axis=0)
    middles = np.array([np.maximum(counts - 1, 0) // 2, counts // 2])
    return np.asarray(np.take_along_axis(ordered, middles, axis=0).mean(axis=0))


def summarised(values: Floats, counts: Mask) -> Summary:
    """The quantiles are of all the draws, and the mean of those that count.

    Where some do not, the standard deviation is at least what the 95% band implies.
    """
    if not (is_finite := np.isfinite(values)).all():
        largest = np.abs(np.where(is_finite, values, 0)).max(axis=0) + 1
        either = (-1.0) ** np.arange(len(values))[:, None]
        signs = np.where(np.isnan(values), either, np.sign(values))
        values = np.where(is_finite, values, 1e6 * signs * largest)
    counts = counts & is_finite
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    total = counts.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(counts, values, 0).sum(axis=0) / total
        std = np.sqrt((np.where(counts, values - mean, 0) ** 2).sum(axis=0) / (total - 1))
    reach = np.fmax(high - mean, mean - low)
    std = np.where(total < len(values), np.fmax(std * (total > 1), reach / _Z95), std)
    is_known = is_finite.any(axis=0)
    return Summary(*(np.where(is_known, each, np.nan) for each in (mean, std, median, low, high)))
