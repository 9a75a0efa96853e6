"""Statistics of several methods' errors on several problems. A failure is an infinite error."""

import math
from collections.abc import Sequence

import numpy as np

from harness.analysis.comparison import SIGNIFICANCE
from problems.arrays import Floats


def problem_ranks(errors: Sequence[Floats]) -> Floats:
    """Each method's mean rank on each problem, from its errors of shape (data sets, methods).

    Methods that fail on a data set tie for its last places.
    """
    from scipy.stats import rankdata

    return np.array([rankdata(each, axis=1).mean(axis=0) for each in errors])


def rank_interval(ranks: Floats, methods: int) -> tuple[float, float]:
    """Student's 95% interval of one method's mean rank, from its ranks on some problems.

    A few ranks often agree by chance, so their variance is pooled with that of one rank drawn at
    random, (k² − 1)/12 for k methods. The percentile bootstrap is far too narrow for so few.
    """
    from scipy.stats import t

    count, mean = len(ranks), float(ranks.mean())
    variance = (np.sum((ranks - mean) ** 2) + (methods**2 - 1) / 12) / count
    reach = float(t.ppf(1 - SIGNIFICANCE / 2, count - 1) * math.sqrt(variance / count))
    return max(mean - reach, 1.0), min(mean + reach, float(methods))


def friedman_p(ranks: Floats) -> float:
    """The chance of mean ranks so far apart, were the methods all alike (Demšar, 2006).

    χ² = 12 N / (k (k + 1)) · Σ (Rⱼ − (k + 1)/2)², for k methods on N problems. Ties, and averaging
    over data sets, only make the test more cautious.
    """
    from scipy.stats import chi2

    problems, count = ranks.shape
    squares = np.sum((ranks.mean(axis=0) - (count + 1) / 2) ** 2)
    statistic = 12 * problems / (count * (count + 1)) * squares
    return float(chi2.sf(statistic, count - 1)) if count > 1 else math.nan


def critical_difference(problems: int, methods: int) -> float:
    """The least gap in mean rank that Nemenyi's test tells from chance: q √(k (k + 1) / 12 N)."""
    from scipy.stats import studentized_range

    if methods < 2:
        return math.nan
    quantile = studentized_range.ppf(1 - SIGNIFICANCE, methods, np.inf)
    return float(quantile * math.sqrt(methods * (methods + 1) / (12 * problems)))


def cliques(mean_ranks: Sequence[float], gap: float) -> list[tuple[int, int]]:
    """The first and last place of each largest group of rising ranks that lie within the gap."""
    found: list[tuple[int, int]] = []
    for first, rank in enumerate(mean_ranks):
        last = max([first, *(at for at, other in enumerate(mean_ranks) if other - rank < gap)])
        if last > first and not (found and found[-1][1] >= last):
            found.append((first, last))
    return found


def performance_profile(errors: Sequence[Floats], factors: Floats) -> Floats:
    """The share of data sets on which each method is within each factor of the least error.

    This is the profile of Dolan and Moré (2002), with every problem weighted alike. Its shape is
    (factors, methods).
    """
    shares = []
    for each in errors:
        is_within = each <= factors[:, None, None] * each.min(axis=1, keepdims=True)
        shares.append((is_within & np.isfinite(each)).mean(axis=1))
    return np.asarray(np.mean(shares, axis=0))
