"""What is known of a function, as a Gaussian likelihood of its values at some points.

A function f has the misfit χ² = ‖W f − b‖² + rest. Any formula can then be tried in microseconds.
W and b come from the function's posterior draws, or from the measurements themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.formulas.library import named
from problems.arrays import Floats

# A prior narrower than this many standard errors would let noise pass for a term.
_LEAST_SIGNAL = 30.0
# Directions in which a function as large as the whole would change χ by less than this are dropped.
_UNSEEN = 1e-3
_LENGTHS, _AMPLITUDES = np.geomspace(0.1, 12, 8), np.geomspace(0.03, 100, 20)
# Of an unnamed smooth function, on the scale of a term's complexity.
_SMOOTH_COMPLEXITY = 7.0


@dataclass(frozen=True, eq=False)
class Likelihood:
    points: Floats
    """The arguments, shape (arguments, points)."""
    weights: Floats
    target: Floats
    rest: float
    typical: float
    """The root mean square of the function."""

    @classmethod
    def of(cls, points: Floats, weights: Floats, target: Floats, typical: float) -> Self:
        """Without the directions that nothing is known of."""
        left, values, right = np.linalg.svd(weights, full_matrices=False)
        found = cls(points, weights, target, 0.0, typical)
        kept = values * found.size * np.sqrt(points.shape[1]) > _UNSEEN
        inside = target @ left[:, kept]
        rest = float(np.sum((target - left[:, kept] @ inside) ** 2))
        return replace(found, weights=values[kept, None] * right[kept], target=inside, rest=rest)

    def with_nuggets(self, stds: Floats) -> Self:
        """For a formula that may miss the function at each point by independent errors."""
        scaled = self.weights * stds
        lower = np.linalg.cholesky(np.eye(len(scaled)) + scaled @ scaled.T)
        weights, target = (np.linalg.solve(lower, each) for each in (self.weights, self.target))
        return replace(self, weights=weights, target=target)

    @cached_property
    def arguments(self) -> dict[str, Floats]:
        return named(list(self.points))

    @cached_property
    def size(self) -> float:
        """That a term is expected to have."""
        simple = np.vstack([np.ones(self.points.shape[1]), self._standard, self._standard**2])
        seen = np.linalg.norm(simple @ self.weights.T, axis=1).max()
        return float(max(self.typical, _LEAST_SIGNAL / seen if seen else 1.0))

    @cached_property
    def _standard(self) -> Floats:
        spreads = self.points.std(axis=1, keepdims=True)
        centred = self.points - self.points.mean(axis=1, keepdims=True)
        return np.asarray(centred / np.where(spreads > 0, spreads, 1.0))

    def smooth_cost(self) -> float:
        """On the scale of a formula's cost, that of a smooth function with no formula.

        It is a Gaussian process with a squared-exponential kernel, whose length and amplitude are
        averaged over a grid.
        """
        squares, costs = cdist(self._standard.T, self._standard.T, "sqeuclidean"), []
        for length in _LENGTHS:
            kernel = self.weights @ np.exp(-squares / (2 * length**2)) @ self.weights.T
            values, vectors = np.linalg.eigh(kernel)
            variances = 1 + np.outer((self.size * _AMPLITUDES) ** 2, values.clip(0))
            costs += list(
                ((self.target @ vectors) ** 2 / variances + np.log(variances)).sum(axis=1)
            )
        mean = np.mean(np.exp((min(costs) - np.array(costs)) / 2))
        return float(min(costs) - 2 * np.log(mean) + self.rest + 2 * _SMOOTH_COMPLEXITY)


def spread_out(points: Floats, count: int) -> Indices:
    """The places of some points (columns) that reach the extremes, and follow the density.

    Half are taken evenly, and the rest each as far as can be from those before it.
    """
    total = points.shape[1]
    if total <= count:
        return np.arange(total)
    random = np.random.default_rng(0)
    ends = np.append(points.argmin(axis=1), points.argmax(axis=1))
    pool = np.union1d(random.permutation(total)[: 10 * count], ends)
    spans = np.ptp(points, axis=1, keepdims=True)
    unit = (points[:, pool] / np.where(spans > 0, spans, 1.0)).T
    chosen = random.permutation(len(pool))[: count // 2].tolist()
    distances = cdist(unit, unit[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, cdist(unit, unit[chosen[-1:]])[:, 0])
    return np.unique(pool[chosen])
