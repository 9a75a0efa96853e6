"""A smooth local size, for an equation whose terms range over orders of magnitude."""

from typing import NamedTuple

import numpy as np

from methods.gp.basis import Basis, lowest_modes
from problems.arrays import Floats

_DEGREES = 7
# Sizes below this share of the typical one count as that share.
_SMALLEST = 0.05
_LEAST_RANGE = 30.0


class Envelope(NamedTuple):
    """exp Σ cₖ Tₖ(x): a short Chebyshev series, fitted to the log of the size by least squares."""

    bounds: Floats
    series: Floats

    @classmethod
    def fitted(cls, bounds: Floats, points: Floats, sizes: Floats) -> "Envelope | None":
        """Through `sizes`, which are relative to the typical one. None if they vary little."""
        design = _design(bounds, points)
        series = np.linalg.lstsq(design, np.log(np.hypot(sizes, _SMALLEST)))[0].astype(float)
        return cls(bounds, series) if np.ptp(design @ series) > np.log(_LEAST_RANGE) else None

    def at(self, points: Floats) -> Floats:
        return np.asarray(np.exp(_design(self.bounds, points.clip(*self.bounds)) @ self.series))


def _design(bounds: Floats, points: Floats) -> Floats:
    dimensions = bounds.shape[1]
    modes = lowest_modes(np.full(dimensions, _DEGREES), _DEGREES**dimensions)
    return Basis(bounds, np.ones(dimensions), modes).tables(list(points.T)).design(())
