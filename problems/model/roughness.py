"""An estimate of the noise in measurements that needs no model.

A divided difference of order k vanishes on polynomials of lower degree, so on a well-sampled
signal it leaves the noise alone (Gasser et al., 1986). What is left of the signal can only add to
it, so the least estimate over the orders is taken.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from problems.arrays import Floats

_ORDERS = (1, 2, 3, 4, 6, 8)
_FEWEST, _REPLICATES = 4, (-1, 0)
# Estimates are compared by their upper bounds at this confidence. Otherwise one from a handful of
# contrasts would often be the least by chance.
_SURE = 0.99
# The largest tenth of the contrasts is left out, and with it outliers and sudden changes.
_KEPT, _KEPT_VARIANCE = 0.9, 0.6230
_MOST_CENTRES = 2000
# A peak rises this share of the spread above its surroundings, and more than noise would.
_PROMINENCE = 0.5


def model_free_noise(series: Sequence[tuple[Floats, Floats]]) -> float:
    """The standard deviation of white noise in some series of (points, values); NaN if too short.

    It is too high for a signal that is sampled coarsely, and too low for correlated noise.
    """
    from scipy.special import chdtri

    by_kind: dict[tuple[int, int], list[Floats]] = {}
    for points, values in series:
        for kind, found in _contrasts(points, values):
            by_kind.setdefault(kind, []).append(found)
    levels = []
    for kind, parts in by_kind.items():
        if len(contrasts := np.concatenate(parts)) >= _FEWEST:
            kept = np.sort(contrasts**2)[: int(np.ceil(_KEPT * len(contrasts)))]
            # Rounded readings can repeat so often that nothing is left in the kept part.
            level = np.sqrt(kept.mean() / _KEPT_VARIANCE) or np.sqrt(np.mean(contrasts**2))
            # The least of several estimates is biased low, and most so for few contrasts.
            level *= 1 + 1 / np.sqrt(len(contrasts))
            # A pair of replicates gives two contrasts, and one degree of freedom.
            freedom = len(contrasts) / (2 if kind == _REPLICATES else 1)
            levels.append((level * np.sqrt(freedom / chdtri(freedom, _SURE)), float(level)))
    return min(levels, default=(np.nan, np.nan))[1]


def _contrasts(points: Floats, values: Floats) -> Iterator[tuple[tuple[int, int], Floats]]:
    """Combinations of neighbours with unit variance under unit noise, by their axis and order."""
    distinct, which, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    means, repeats = np.bincount(which, values) / counts, counts[which]
    if (again := repeats > 1).any():
        yield _REPLICATES, (values - means[which])[again] / np.sqrt(1 - 1 / repeats[again])
    is_scattered = True
    for axis in range(points.shape[1]):
        others = np.delete(distinct, axis, axis=1)
        line = np.unique(others, axis=0, return_inverse=True)[1]
        order = np.lexsort([distinct[:, axis], line])
        for k in (k for k in _ORDERS if k < len(order)):
            windows = sliding_window_view(order, k + 1)
            windows = windows[line[windows[:, 0]] == line[windows[:, -1]]]
            if 2 * len(windows) >= len(order) or not others.size:
                is_scattered = False
                weights = _divided_difference(distinct[windows, axis])
                norms = np.sqrt((weights**2 / counts[windows]).sum(axis=1))
                yield (axis, k), (weights * means[windows]).sum(axis=1) / norms
    if is_scattered and points.shape[1] > 1:
        yield from _scattered(distinct, means, counts.astype(float))


def _divided_difference(places: Floats) -> Floats:
    unit = places / np.ptp(places, axis=1, keepdims=True)
    gaps = unit[:, :, None] - unit[:, None, :] + np.eye(places.shape[1])
    return np.asarray(1 / gaps.prod(axis=2))


def _scattered(
    points: Floats, values: Floats, counts: Floats
) -> Iterator[tuple[tuple[int, int], Floats]]:
    """The combination of each point's nearest neighbours that vanishes on a polynomial."""
    from scipy.spatial import KDTree

    unit = (points - points.min(axis=0)) / np.where(spans := np.ptp(points, axis=0), spans, 1.0)
    centres = unit[:: len(unit) // _MOST_CENTRES + 1]
    for degree in (1, 2, 3):
        powers = list(combinations_with_replacement(range(unit.shape[1] + 1), degree))
        if len(unit) > len(powers) + _FEWEST:
            distances, near = map(np.asarray, KDTree(unit).query(centres, len(powers) + 1))
            offsets = (unit[near] - centres[:, None]) / distances[:, -1:, None]
            terms = np.pad(offsets, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            weights = np.linalg.svd(terms[..., powers].prod(axis=-1))[0][..., -1]
            norms = np.sqrt((weights**2 / counts[near]).sum(axis=1))
            yield (-1, degree), (weights * values[near]).sum(axis=1) / norms


def resolved_ticks(points: Floats) -> Floats:
    """The ticks along each coordinate of a grid that shows as much as some points do.

    Scattered points have many distinct values along each coordinate, and resolve far fewer.
    """
    distinct = np.array([len(np.unique(axis)) for axis in points.T], float)
    return np.asarray(distinct * min(1.0, len(points) / distinct.prod()) ** (1 / len(distinct)))


def turns(times: Floats, values: Floats) -> int:
    """Count the peaks and troughs of a series that stand out from its noise and slow drift."""
    from scipy.signal import find_peaks

    noise, found = np.nan_to_num(model_free_noise([(times[:, None], values)])), 0
    means = values[np.argsort(times, kind="stable")]
    # Means of neighbours bring out a slow wave under heavy noise.
    while len(means) >= 2 * _FEWEST:
        height = max(_PROMINENCE * values.std(), (2 * np.sqrt(2 * np.log(len(means))) + 1) * noise)
        count = sum(len(find_peaks(each, prominence=height)[0]) for each in (means, -means))
        found, noise = max(found, count), noise / 2
        means = means[: len(means) // 4 * 4].reshape(-1, 4).mean(axis=1)
    return found
