"""Derivatives along evenly spaced nodes, by finite differences of fourth order."""

from functools import cache
from math import factorial

import numpy as np

from problems.arrays import Floats


def reach(order: int) -> int:
    """How many nodes a central difference reads on each side."""
    return 2 if order <= 2 else 3


def window(order: int) -> int:
    """How many nodes a difference near a face reads. It is a little less accurate, and stable."""
    return order + 3


@cache
def weights(order: int, first: int, count: int) -> Floats:
    """Of `count` nodes a unit apart, the first at the offset `first`, for a derivative at zero."""
    powers = np.arange(first, first + count, dtype=float) ** np.arange(count)[:, None]
    return np.asarray(np.linalg.solve(powers, factorial(order) * np.eye(count)[order]))


def differentiate(values: Floats, step: float, order: int, is_ring: bool) -> Floats:
    """Along the last axis. On a ring the last node repeats the first."""
    from scipy.ndimage import correlate1d

    half = reach(order)
    central = weights(order, -half, 2 * half + 1) / step**order
    if is_ring:
        found = correlate1d(values[..., :-1], central, mode="wrap")
        return np.concatenate([found, found[..., :1]], axis=-1)
    found, count = correlate1d(values, central, mode="nearest"), window(order)
    near = np.array([weights(order, -node, count) for node in range(half)]).T / step**order
    found[..., :half] = values[..., :count] @ near
    found[..., : -half - 1 : -1] = values[..., : -count - 1 : -1] @ near * (-1) ** order
    return np.asarray(found)


def sixth_differences(values: Floats, is_ring: bool) -> Floats:
    """Along the last axis, and zero within three nodes of a face."""
    if is_ring:
        return np.diff(np.concatenate([values[..., -4:-1], values, values[..., 1:4]], axis=-1), 6)
    return np.pad(np.diff(values, 6), [(0, 0)] * (values.ndim - 1) + [(3, 3)])
