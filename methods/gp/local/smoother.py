"""A smooth curve through each measured quantity, which uses no equation.

It is a penalised spline (Eilers and Marx, 1996) whose knots follow the samples, so it is finer
where the user sampled more densely. Restricted maximum likelihood sets the penalty, but may not
leave residuals far above the model-free estimate of the noise: that would call the signal noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.blocks import OUTLIER
from methods.gp.local.records import Readings
from problems.arrays import Floats
from problems.model.roughness import model_free_noise

_DEGREE, _PENALISED = 5, 3
_PENALTIES = 10.0 ** np.arange(-4, 8.5)
# A curve that wants more than this penalty gets fewer knots, and keeps its conditioning.
_STIFFEST, _THINNING = 1e6, 6
_MOST_NOISE, _REWEIGHTINGS = 2.0, 3
_MARGIN = 0.25


@dataclass(frozen=True, eq=False)
class Curve:
    spline: BSpline
    """Of all the experiments: number e has the stretch from e to e + 1."""
    ranges: Floats
    """The first and the last sample of each experiment, shape (2, experiments)."""
    limits: tuple[float, float]
    noise: float
    """The lesser of the residuals' size and the model-free estimate."""
    weights: Floats
    """Below one for outliers."""
    samples_per_degree: float
    """How many samples it has for each effective degree of freedom."""

    def at(self, experiments: Indices, times: Floats, order: int = 0) -> Floats:
        """Level beyond an experiment's samples."""
        low, high = self.ranges[:, experiments]
        values = self.spline(_keys(self.ranges, experiments, times), order) / (high - low) ** order
        if order:
            return np.where((times < low) | (times > high), 0.0, values)
        return np.asarray(values.clip(*self.limits))


class _Fit(NamedTuple):
    cost: float
    penalty: float
    coefficients: Floats
    log_determinant: float
    residuals: Floats


def _keys(ranges: Floats, experiments: Indices, times: Floats) -> Floats:
    low, high = ranges[:, experiments]
    return np.asarray(experiments + ((times - low) / (high - low)).clip(0, 1 - 1e-11))


def smoothed(readings: Readings, spans: Floats) -> Curve:
    """`spans` has the ends of each experiment's domain."""
    experiments, times, values, stated, *_ = readings
    ranges = spans.copy()
    for index, (points, _) in zip(np.unique(experiments), readings.series(), strict=True):
        if np.ptp(points):
            ranges[:, index] = points[[0, -1], 0]
    keys, free = (
        _keys(ranges, experiments, times),
        stated or model_free_noise(readings.uncensored()),
    )
    centred, weights, stride = values - values.mean(), np.ones(len(values)), 1
    for _ in range(_REWEIGHTINGS):
        while True:
            knots = _knots(keys, spans.shape[1], stride)
            fit, degrees = _best(knots, keys, centred, weights, free)
            if fit.penalty < _STIFFEST or len(knots) < 4 * (_DEGREE + 1) * spans.shape[1]:
                break
            stride *= _THINNING
        spare = max(len(values) - degrees, 0.5)
        noise = float(np.sqrt(np.sum((fit.residuals * weights) ** 2) / spare))
        excess = np.abs(fit.residuals) / (OUTLIER * max(noise, np.nan_to_num(free), 1e-300))
        if (excess * weights).max() <= 1.1:
            break
        weights = 1 / np.maximum(excess, 1)
    kept = values[weights > 0.5] if (weights > 0.5).any() else values
    return Curve(
        BSpline(knots, fit.coefficients + values.mean(), _DEGREE),
        ranges,
        (kept.min() - _MARGIN * np.ptp(kept), kept.max() + _MARGIN * np.ptp(kept)),
        stated or float(np.fmin(noise if spare > 2 else 0.1 * values.std(), free)),
        weights,
        len(values) / max(degrees, 1),
    )


def _knots(keys: Floats, count: int, stride: int) -> Floats:
    parts = []
    for index, own in enumerate(np.split(keys, np.searchsorted(keys, np.arange(1, count)))):
        own = np.unique(own)
        # A moving mean evens out random times, and leaves a geometric series as it is.
        inner = (own[1:-3] + own[2:-2] + own[3:-1])[stride // 2 :: stride] / 3
        parts += [np.full(_DEGREE + 1, index), inner]
    return np.concatenate([*parts, np.full(_DEGREE + 1, count)])


def _differences(knots: Floats) -> sparse.csr_array:
    """The coefficients of the third derivative, in units of the local distance between knots."""
    size = len(knots) - _DEGREE - 1
    found = sparse.eye_array(size, format="csr")
    for step in range(1, _PENALISED + 1):
        widths = knots[_DEGREE + 1 : _DEGREE + 1 + size - step] - knots[step:size]
        factors = (_DEGREE + 1 - step) / np.where(widths > 0, widths, np.inf)
        found = sparse.csr_array(sparse.diags_array(factors) @ (found[1:] - found[:-1]))
    distinct = np.cumsum(np.diff(knots, prepend=knots[0]) > 0)
    crossed: Indices = (
        distinct[_DEGREE + 1 : _DEGREE + 1 + size - _PENALISED] - distinct[_PENALISED:size]
    )
    scaled = sparse.diags_array((widths / np.maximum(crossed, 1)) ** _PENALISED) @ found
    return sparse.csr_array(scaled)[widths > 0]


def _best(
    knots: Floats, keys: Floats, values: Floats, weights: Floats, free: float
) -> tuple[_Fit, float]:
    """The fit at the best penalty, and its effective degrees of freedom."""
    design, differences = BSpline.design_matrix(keys, knots, _DEGREE), _differences(knots)
    weighted = sparse.diags_array(weights) @ design
    gram, rough = (
        np.array([np.pad((each.T @ each).diagonal(k), (0, k)) for k in range(_DEGREE + 1)])
        for each in (weighted, differences)
    )
    # An experiment with under three samples would leave its polynomial open.
    gram[0] += 1e-7
    rhs, size = np.asarray(weighted.T @ (weights * values)), gram.shape[1]
    spare = max(len(values) - size + differences.shape[0], 1)

    def fitted(penalty: float) -> _Fit:
        try:
            factor = cholesky_banded(gram + penalty * rough, lower=True)
        except LinAlgError:
            return _Fit(np.inf, penalty, np.zeros(size), np.nan, values)
        found = cho_solve_banded((factor, True), rhs)
        residuals, determinant = values - design @ found, 2 * np.log(factor[0]).sum()
        squares = np.sum((weights * residuals) ** 2)
        total = squares + penalty * np.sum((differences @ found) ** 2) + 1e-300
        cost = spare * np.log(total) + determinant - differences.shape[0] * np.log(penalty)
        if squares > len(values) * (_MOST_NOISE * free) ** 2 and penalty > _PENALTIES[0]:
            cost = np.inf
        return _Fit(cost, penalty, found, determinant, residuals)

    best = min(map(fitted, _PENALTIES), key=lambda each: each.cost)
    slope = (fitted(1.1 * best.penalty).log_determinant - best.log_determinant) / np.log(1.1)
    return best, float(np.nan_to_num(size - slope, nan=size))
