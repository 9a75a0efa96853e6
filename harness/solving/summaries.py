"""The median, band and moments of a forecast's draws, all of which count.

A draw that has blown up is ±∞. One that could not be followed is NaN, and may be anywhere.
"""

from statistics import NormalDist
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


def summarised(values: Floats) -> Summary:
    """From draws of shape (draws, points).

    The band's ends are order statistics at Blom's positions (i − ⅜)/(n + ¼), which are unbiased for
    Gaussian draws. Fewer than 25 draws do not reach that far, so their range is stretched about the
    median as a Gaussian's would be. Unknown draws count as lying beyond either end. The median is
    that of the other draws, and is unknown too unless those are the majority.
    """
    count, ordered = len(values), np.sort(values, axis=0)
    unknown = np.isnan(values).sum(axis=0)
    known = count - unknown
    place = _TAIL * (count + 0.25) - 0.625
    with np.errstate(all="ignore"):
        median = np.where(known > unknown, _between(ordered, (known - 1) / 2), np.nan)
        inward = max(place, 0.0) - unknown
        low = np.where(inward < 0, -np.inf, _between(ordered, inward))
        high = np.where(inward < 0, np.inf, _between(ordered, known - 1 - inward))
        if place < 0:
            stretch = NormalDist().inv_cdf(_TAIL) / NormalDist().inv_cdf(0.625 / (count + 0.25))
            low, high = (
                np.where(np.isfinite(median), median + stretch * (end - median), end)
                for end in (low, high)
            )
        std = np.where(np.isinf(values).any(axis=0), np.inf, values.std(axis=0, ddof=1))
        low, high = (np.where(known > 0, end, np.nan) for end in (low, high))
        return Summary(median, low, high, values.mean(axis=0), std, 1 - np.isfinite(values).mean(0))


def _between(ordered: Floats, places: Floats) -> Floats:
    """Each column's value at a fractional row. Beside an infinite draw it is infinite too."""
    places = np.clip(places, 0, len(ordered) - 1)
    below, above = (
        np.take_along_axis(ordered, rows.astype(np.intp)[None], axis=0)[0]
        for rows in (np.floor(places), np.ceil(places))
    )
    share = places % 1
    return np.asarray(np.where(below == above, below, (1 - share) * below + share * above))
