"""The length scales of a measured field, by the evidence of a Gaussian process on its samples.

The kernel is Matérn's with ν = 5/2, in the coordinates (x − c t) / ℓx and t / ℓt. The speed c lets
it follow a travelling wave between scattered samples. Many samples are taken as some independent
blocks, which is a composite likelihood (Stein et al., 2004).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.patches import patches
from problems.arrays import Floats

_BLOCK, _EXPERIMENTS, _SEARCHES = 220, 3, 3
_LEAST_NUGGET = 1e-7
_SIMPLEX = np.vstack([np.zeros(4), np.diag([1, 1, 0.3, -2])])


class Lengths(NamedTuple):
    space: float
    time: float
    speed: float
    noise: float
    """As a share of the field's amplitude."""
    amplitude: float


def lengths_of(experiments: Indices, points: Floats, values: Floats, widths: Floats) -> Lengths:
    """`points` has the times, then the places. Each experiment's values are standardised.

    The domain's `widths` are the unit along a coordinate in which the points do not vary.
    """
    blocks = _blocks(experiments, points, values)
    spans = np.median([np.ptp(points[experiments == n], axis=0) for n in _some(experiments)], 0)
    spans = np.where(spans > 0, spans, widths)
    gaps = [((own[:, None] - own) / spans).T for own, _ in blocks]

    def cost(at: Floats) -> tuple[float, float]:
        """With the amplitude's square at its best, which comes second."""
        squares = determinant = 0.0
        for (dt, dx), (_, y) in zip(gaps, blocks, strict=True):
            r = np.sqrt(
                5 * ((dx - at[2] * dt) ** 2 * np.exp(-2 * at[0]) + dt**2 / np.exp(2 * at[1]))
            )
            kernel = (1 + r + r**2 / 3) * np.exp(-r)
            kernel[np.diag_indices(len(y))] += np.exp(2 * at[3]) + _LEAST_NUGGET
            factor = cho_factor(kernel, check_finite=False, overwrite_a=True)
            squares += float(y @ cho_solve(factor, y, check_finite=False))
            determinant += np.log(np.diagonal(factor[0])).sum()
        count = sum(len(y) for _, y in blocks)
        variance = max(squares / count, 1e-12)
        prior = ((at[0] + 1) ** 2 + (at[1] + 0.5) ** 2) / 8 + np.log1p(at[2] ** 2)
        return count * np.log(variance) / 2 + determinant + prior, variance

    def objective(at: Floats) -> float:
        return cost(at)[0]

    trials = [
        np.array([np.log(space), np.log(time), speed, np.log(0.1)])
        for space, time, speed in product((0.01, 0.05, 0.3), (0.05, 0.5), (0, -0.3, 0.3, -1, 1))
    ]
    bounds = [(-8, 1), (-9, 1), (-200, 200), (-9, 1)]
    # On a grid, all speeds that shift one profile clear of the next fit alike. The first step of a
    # gradient method overshoots onto that plateau, and a simplex does not.
    found = [
        minimize(
            objective,
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options={
                "initial_simplex": start + _SIMPLEX,
                "maxfev": 100,
                "xatol": 0.05,
                "fatol": 0.1,
            },
        )
        for start in sorted(trials, key=objective)[: max(_SEARCHES // len(blocks), 1)]
    ]
    best = min(found, key=lambda each: each.fun).x
    return Lengths(
        float(np.exp(best[0]) * spans[1]),
        float(np.exp(best[1]) * spans[0]),
        float(best[2] * spans[1] / spans[0]),
        float(np.exp(best[3])),
        float(np.sqrt(cost(best)[1])),
    )


def _some(experiments: Indices) -> Indices:
    present = np.unique(experiments)
    return present[:: -(-len(present) // _EXPERIMENTS)]


def _blocks(experiments: Indices, points: Floats, values: Floats) -> list[tuple[Floats, Floats]]:
    """Samples from ever smaller patches of each experiment, down to direct neighbours."""
    random, found = np.random.default_rng(0), []
    for index in _some(experiments):
        own, y = points[experiments == index], values[experiments == index]
        found += [(own[rows], y[rows]) for rows in patches(own, y, _BLOCK, random)]
    return found
