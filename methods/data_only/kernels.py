"""Kernels, tuned by marginal likelihood (Rasmussen and Williams, 2006, chapters 4 and 5).

Points are in the unit box, and values are standardised.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from problems.arrays import Floats

SMOOTHNESS = (1.5, 2.5, np.inf)
"""The Matérn kernel's ν. Infinity gives the squared exponential."""
_JITTER = 1e-10
_FIRST_LENGTHS = np.geomspace(0.003, 3, 7)
_FIRST_NOISE_VARIANCES = (1e-4, 1e-2, 0.3)
_CLUSTERS = 8


def kernel(smoothness: float, variance: float, lengths: Floats) -> Kernel:
    """k = σ² Matérn_ν(x − x′) + 1, where the constant is the prior variance of the mean."""
    jitter = WhiteKernel(_JITTER, "fixed")
    varying = Matern(lengths, (1e-5, 1e2), smoothness) + jitter
    return ConstantKernel(variance, (1e-6, 1e5)) * varying + ConstantKernel(1.0, "fixed") + jitter


def tuned_kernels(
    points: Floats, values: Floats, noise: float | None, subset: int
) -> list[tuple[Floats, float]]:
    """For each smoothness, the arguments of `kernel` as one vector, and the noise level.

    The noise level is estimated if it is None.
    """
    rows = _subset(points, subset)

    def regression(start: Kernel, **options: object) -> GaussianProcessRegressor:
        model = GaussianProcessRegressor(start, alpha=(noise or 0.0) ** 2, **options)
        return model.fit(points[rows], values[rows])

    def evidence(model: GaussianProcessRegressor) -> float:
        return float(model.log_marginal_likelihood_value_)

    noise_terms = [WhiteKernel(0.0, "fixed")]
    if noise is None:
        noise_terms = [WhiteKernel(each, (_JITTER, 10.0)) for each in _FIRST_NOISE_VARIANCES]
    candidates = []
    with warnings.catch_warnings():
        # A hyperparameter at its bound is an answer here, as for a quantity that is constant.
        warnings.simplefilter("ignore", ConvergenceWarning)
        for smoothness in SMOOTHNESS:
            # The likelihood has several maxima, so the climb starts from the best of a grid.
            starts = (
                regression(
                    kernel(smoothness, 1.0, np.full(points.shape[1], length)) + term, optimizer=None
                )
                for length in _FIRST_LENGTHS
                for term in noise_terms
            )
            # The free hyperparameters are the variance, the lengths, and any noise variance.
            found = np.exp(
                regression(max(starts, key=evidence).kernel_, optimizer=_climb).kernel_.theta
            )
            level = float(np.sqrt(found[-1])) if noise is None else noise
            candidates.append((np.array([smoothness, *found[: 1 + points.shape[1]]]), level))
    return candidates


def _climb(objective: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
    """On exact data the likelihood is rough with rounding, which a finer tolerance would chase."""
    options: Any = {"ftol": 1e-4, "maxls": 5}
    found = minimize(
        objective, start, method="L-BFGS-B", jac=True, bounds=Bounds(*bounds.T), options=options
    )
    return found.x, float(found.fun)


def farthest_points(points: Floats, count: int, first: Iterable[int] = ()) -> NDArray[np.intp]:
    """Up to `count` rows: `first`, then distinct points each as far as can be from those before."""
    rows: list[int] = []
    distances, given = np.full(len(points), np.inf), iter(first)
    axes = np.ascontiguousarray(points.T)
    while len(rows) < count and distances[row := next(given, int(distances.argmax()))] > 0:
        rows.append(row)
        distances = np.minimum(distances, np.square(axes - axes[:, row, None]).sum(axis=0))
    return np.array(rows, np.intp)


def _subset(points: Floats, count: int) -> NDArray[np.intp]:
    """Half are spread out, and half lie in clusters, which tell short lengths from noise."""
    if len(points) <= count:
        return np.arange(len(points))
    spread = farthest_points(points, count // 2)
    clusters = [
        np.argsort(np.square(points - points[centre]).sum(axis=1))[: count // 2 // _CLUSTERS]
        for centre in spread[-_CLUSTERS:]
    ]
    return np.unique(np.concatenate([spread, *clusters]))
