"""Smoothing observations on a grid with penalised splines (Eilers and Marx, 1996).

Along each axis the coefficients minimise ‖y − B c‖² + λ ‖D c‖², where B has quintic B-splines on
even knots and D takes third differences. Each λ minimises an estimate of the error: that of
Mallows (1973) if the noise level is known, or else generalised cross-validation (Craven and Wahba,
1979). The smoother is linear, so smoothing fresh noise gives draws of its error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from problems.arrays import Floats
from problems.model.names import Order
from problems.model.task import Observations

_DEGREE, _PENALISED = 5, 3
FEWEST_TICKS = _PENALISED + 1
_PENALTIES = 10.0 ** np.arange(-6, 9.1, 0.5)
# As a share of the values' spread, so that draws differ even on exact data.
_LEAST_NOISE = 1e-6
# Cross-validation is erratic close to interpolation.
_LEAST_SPARE = 0.1


@dataclass(frozen=True, eq=False)
class _Axis:
    ticks: Floats
    span: Floats

    @cached_property
    def knots(self) -> Floats:
        cells = len(self.ticks) - 1
        return np.asarray(
            self.span[0] + np.ptp(self.span) * np.arange(-_DEGREE, cells + _DEGREE + 1) / cells
        )

    @cached_property
    def design(self) -> Any:
        from scipy.interpolate import BSpline

        return BSpline.design_matrix(self.ticks, self.knots, _DEGREE, extrapolate=True)

    @cached_property
    def _bands(self) -> list[Floats]:
        from scipy import sparse

        differences = sparse.eye_array(self.design.shape[1], format="csr")
        for _ in range(_PENALISED):
            differences = differences[1:] - differences[:-1]
        squares = (each.T @ each for each in (self.design, differences))
        return [
            np.array([np.pad(each.diagonal(k), (0, k)) for k in range(_DEGREE + 1)])
            for each in squares
        ]

    def _factor(self, penalty: float) -> Floats:
        from scipy.linalg import cholesky_banded

        return np.asarray(cholesky_banded(self._bands[0] + penalty * self._bands[1], lower=True))

    def coefficients(self, values: Floats, penalty: float) -> Floats:
        """Of each column."""
        from scipy.linalg import cho_solve_banded

        return np.asarray(cho_solve_banded((self._factor(penalty), True), self.design.T @ values))

    def degrees(self, penalty: float) -> float:
        """The smoother's trace, which is its size less d log det(BᵀB + λ DᵀD) / d log λ."""
        low, high = (2 * np.log(self._factor(penalty * k)[0]).sum() for k in (1 / 1.1, 1.1))
        return float(self.design.shape[1] - (high - low) / (2 * np.log(1.1)))


def grid_of(seen: Observations) -> tuple[list[Floats], Floats] | None:
    """The ticks of each axis and the mean value at each node; None unless all nodes have one."""
    found = [np.unique(each, return_inverse=True) for each in seen.points.T]
    shape = [len(ticks) for ticks, _ in found]
    if min(shape) < FEWEST_TICKS or np.prod(shape, dtype=float) > len(seen.values):
        return None
    nodes = np.ravel_multi_index([places for _, places in found], shape)
    counts = np.bincount(nodes, minlength=np.prod(shape))
    if not counts.all():
        return None
    return [ticks for ticks, _ in found], (np.bincount(nodes, seen.values) / counts).reshape(shape)


@dataclass(frozen=True, eq=False)
class Smoother:
    axes: Sequence[_Axis]
    values: Floats
    penalties: Floats
    noise: float

    @classmethod
    def of(cls, seen: Observations, bounds: Floats, penalties: Floats | None = None) -> Self:
        """Of observations that `grid_of` accepts. `penalties` spares the search for them."""
        ticks, values = grid_of(seen) or ([], seen.values)
        axes = list(map(_Axis, ticks, bounds.T))
        found = cls(axes, values, np.full(len(axes), _PENALTIES[0]), 0.0)
        if penalties is not None:
            found = replace(found, penalties=penalties)
        elif seen.noise != 0:
            for axis in [*range(len(axes))] * min(len(axes), 2):
                is_own = np.arange(len(axes)) == axis
                trials = (
                    replace(found, penalties=np.where(is_own, each, found.penalties))
                    for each in _PENALTIES
                )
                found = min(trials, key=lambda each: each._risk(seen.noise))
        noise = np.sqrt(found._variance()) if seen.noise is None else seen.noise
        least = _LEAST_NOISE * (values.std() or np.abs(values).max() or 1.0)
        return replace(found, noise=float(max(noise if np.isfinite(noise) else 0.0, least)))

    @cached_property
    def degrees(self) -> Floats:
        """The effective degrees of freedom along each axis."""
        return np.array([a.degrees(p) for a, p in zip(self.axes, self.penalties, strict=True)])

    def curves(self, noise: Floats | None = None) -> "Curves":
        """Through the values; or through each of some sets of standard `noise` added to them, which
        has the grid's shape and one axis more."""
        values = self.values[..., None] + (0.0 if noise is None else self.noise * noise)
        return Curves([axis.knots for axis in self.axes], self._applied(values, False))

    def _applied(self, values: Floats, at_ticks: bool) -> Floats:
        centre = self.values.mean()
        values = values - centre
        for index, (axis, penalty) in enumerate(zip(self.axes, self.penalties, strict=True)):
            lines = np.moveaxis(values, index, 0)
            found = axis.coefficients(lines.reshape(len(lines), -1), penalty)
            found = axis.design @ found if at_ticks else found
            values = np.moveaxis(found.reshape(-1, *lines.shape[1:]), 0, index)
        return np.asarray(values + centre)

    @cached_property
    def _squares(self) -> float:
        return float(np.mean((self._applied(self.values, True) - self.values) ** 2))

    @cached_property
    def _spare(self) -> float:
        """The share of the degrees of freedom that is left to the residuals."""
        return float(1 - self.degrees.prod() / self.values.size)

    def _variance(self) -> float:
        return self._squares / self._spare if self._spare > _LEAST_SPARE else np.inf

    def _risk(self, noise: float | None) -> float:
        if noise is None:
            return self._variance() / max(self._spare, _LEAST_SPARE)
        return self._squares - 2 * noise**2 * self._spare


@dataclass(frozen=True, eq=False)
class Curves:
    """Some tensor-product splines on the same knots."""

    knots: Sequence[Floats]
    coefficients: Floats

    def at(self, points: Floats, order: Order = ()) -> Floats:
        """Their values or one derivative, shape (curves, points)."""
        from scipy.interpolate import BSpline, NdBSpline

        times = [order.count(axis) for axis in range(len(self.knots))]
        if len(times) == 1:
            # NdBSpline walks through all the knots for each point, too slow for a long record.
            return np.asarray(
                BSpline(self.knots[0], self.coefficients, _DEGREE)(points[:, 0], times[0]).T
            )
        return np.asarray(
            NdBSpline(tuple(self.knots), self.coefficients, _DEGREE)(points, nu=times).T
        )


def off_grid(observations: Mapping[str, Observations]) -> str | None:
    """Why some observations cannot be smoothed; None if all can."""
    for name in (name for name, seen in observations.items() if not grid_of(seen)):
        return f"it needs {name} on a full grid, with {FEWEST_TICKS} places or more along each axis"
    return None
