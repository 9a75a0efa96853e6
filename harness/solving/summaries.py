"""The median, band and moments of a forecast's draws, all of which count.

A draw that has blown up is ±∞. One that could not be followed is NaN, and may be anywhere.
"""

from typing import NamedTuple

import numpy as np

from problems.arrays import Floats

_TAIL = 0.025


class Summary(NamedTuple):
    """Of one quantity, at each of some points."""

    median: Floats
    low95: Floats
    high95: Floats
    mean: Floats
    std: Floats
    lost: Floats
    """The share of the draws that have no finite value."""


class Forecast(NamedTuple):
    summaries: dict[str, Summary]
    warnings: list[str]
    informative_until: float
    stopped: int
    """The number of draws that were stopped early, or that have no solution."""


def with_errors(values: Floats, stds: Floats) -> Floats:
    """Draws with a Gaussian error: evenly spread quantiles, in a fixed random order."""
    from scipy.special import ndtri

    ranks = np.random.default_rng(0).permutation(len(values)) + 1
    return np.asarray(values + np.outer(ndtri(ranks / (len(values) + 1)), stds))


def summarised(values: Floats) -> Summary:
    """From draws of shape (draws, points). The band holds one more draw with a chance of 95%.

    Its ends are order statistics at Weibull's positions i/(n + 1), which give that chance for any
    distribution. Fewer than 39 draws do not reach that far, and get Student's prediction interval.
    Unknown draws count as lying beyond either end. The median is that of the other draws, and is
    unknown too unless those are the majority.
    """
    count, ordered = len(values), np.sort(values, axis=0)
    unknown = np.isnan(values).sum(axis=0)
    known, place = count - unknown, _TAIL * (count + 1) - 1
    with np.errstate(all="ignore"):
        median = np.where(known > unknown, _between(ordered, (known - 1) / 2), np.nan)
        mean = values.mean(axis=0)
        std = np.where(np.isinf(values).any(axis=0), np.inf, values.std(axis=0, ddof=1))
        if place < 0:
            low, high = _student_interval(ordered, mean, std)
        else:
            inward = place - unknown
            low = np.where(inward < 0, -np.inf, _between(ordered, inward))
            high = np.where(inward < 0, np.inf, _between(ordered, known - 1 - inward))
    low, high = (np.where(known > 0, end, np.nan) for end in (low, high))
    return Summary(median, low, high, mean, std, 1 - np.isfinite(values).mean(axis=0))


def _student_interval(ordered: Floats, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """The prediction interval that is exact for Gaussian draws, widened to hold every draw."""
    from scipy.special import stdtrit

    count, least, most = len(ordered), ordered[0], ordered[-1]
    reach = stdtrit(count - 1, 1 - _TAIL) * np.sqrt(1 + 1 / count) * std
    low = np.where(np.isfinite(reach), np.minimum(mean - reach, least), -np.inf)
    high = np.where(np.isfinite(reach), np.maximum(mean + reach, most), np.inf)
    # Draws that all agree, even on an infinite value, have no spread.
    return np.where(least == most, least, low), np.where(least == most, most, high)


def _between(ordered: Floats, places: Floats) -> Floats:
    """Each column's value at a fractional row. Beside an infinite draw it is infinite too."""
    places = np.clip(places, 0, len(ordered) - 1)
    below, above = (
        np.take_along_axis(ordered, rows.astype(np.intp)[None], axis=0)[0]
        for rows in (np.floor(places), np.ceil(places))
    )
    share = places % 1
    return np.asarray(np.where(below == above, below, (1 - share) * below + share * above))
