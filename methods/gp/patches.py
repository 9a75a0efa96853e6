"""A few patches of many measurements, whose likelihoods stand for theirs (Stein et al., 2004)."""

import numpy as np

from methods.core.linear_gaussian.posterior import Indices
from problems.arrays import Floats


def patches(
    points: Floats, values: Floats, size: int, random: np.random.Generator
) -> list[Indices]:
    """Up to `size` rows from each of ever smaller regions, down to direct neighbours.

    The regions lie where the `values`, which are centred, are large.
    """
    # Ranks make a patch as wide in samples along one coordinate as along another.
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in points.T])
    found, count, weights = [], len(values), values**2 + 1e-12
    while True:
        centre = ranks[random.choice(len(values), p=weights / weights.sum())]
        near = np.argsort(np.abs(ranks - centre).max(axis=1), kind="stable")[:count]
        found.append(random.permutation(near)[:size])
        if count <= 2 * size:
            return found
        count = max(count // 10, size)
