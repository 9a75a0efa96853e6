"""Products of Chebyshev polynomials on a box (Trefethen, 2013), or of sines on a circle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebder

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.enrichment import Enrichment
from problems.arrays import Floats
from problems.names import Order

GRADED, STATIONARY = 1.0, 3.0
"""The boundary factors in use. In the middle third of a box, the angle is nearly linear in x."""


@dataclass(frozen=True, eq=False)
class Basis:
    """Tₖ(x) = cos(k arccos x), so a series in it is a Fourier series in the angle arccos x.

    Independent coefficients make a GP that is stationary in that angle: its length scale shrinks
    towards the faces of the box, where boundary layers and corners need it.
    """

    bounds: Floats
    """The range that each input takes, shape (2, inputs)."""
    boundary_factor: Floats
    """How many times wider than that range the box is."""
    modes: Indices
    """Each function's degree in each input, shape (functions, inputs)."""
    periodic: tuple[int, ...] = ()
    """The inputs along which it is a Fourier series: 1, sin πx, cos πx, sin 2πx, and so on."""
    enrichment: Enrichment | None = None
    """Further functions, whose coefficients come last."""

    def __len__(self) -> int:
        return len(self.modes) + len(self.extra_stds)

    @property
    def extra_stds(self) -> Floats:
        return self.enrichment.stds if self.enrichment else np.zeros(0)

    @property
    def sizes(self) -> Indices:
        return np.asarray(self.modes.max(axis=0) + 1)

    @property
    def frequencies(self) -> Floats:
        """In radians per half range, at the middle of the box."""
        found = self.modes / self.boundary_factor
        found[:, self.periodic] = np.pi * ((self.modes[:, self.periodic] + 1) // 2)
        return found

    def resized(self, sizes: Floats | Indices, most: int) -> "Basis":
        return replace(self, modes=lowest_modes(sizes, most))

    def tables(self, inputs: Sequence[Floats]) -> "Tables":
        return Tables(self, inputs)


class Tables:
    """A basis at some inputs. Beyond the box, each polynomial goes on as a straight line."""

    def __init__(self, basis: Basis, inputs: Sequence[Floats]) -> None:
        low, high = basis.bounds
        self._modes, self._half_widths = basis.modes, (high - low) / 2 * basis.boundary_factor
        self._axes: list[tuple[Floats, Floats]] = []
        for values, centre, half_width, size in zip(
            inputs, (low + high) / 2, self._half_widths, basis.sizes, strict=True
        ):
            unit = (np.asarray(values)[..., None] - centre) / half_width
            inside = unit.clip(-1, 1)
            self._axes.append((np.cos(np.arccos(inside) * np.arange(size)), unit - inside))
        self._waves = {
            axis: ((np.asarray(inputs[axis])[..., None] - low[axis]), (high - low)[axis])
            for axis in basis.periodic
        }
        self._enrichment, self._inputs = basis.enrichment, inputs
        self._designs: dict[Order, Floats] = {}

    def design(self, order: Order) -> Floats:
        """A derivative of each function, shape (..., functions)."""
        if order not in self._designs:
            design = self._factor(0, order.count(0))
            for axis in range(1, len(self._axes)):
                design = design * self._factor(axis, order.count(axis))
            if self._enrichment:
                extra = self._enrichment.design(self._inputs, order)
                design = np.concatenate([design, extra], axis=-1)
            self._designs[order] = design
        return self._designs[order]

    def _factor(self, axis: int, times: int) -> Floats:
        table, beyond = self._axes[axis]
        size = table.shape[-1]
        if axis in self._waves:
            (offsets, period), degrees = self._waves[axis], np.arange(size)
            rates = 2 * np.pi * ((degrees + 1) // 2) / period
            factor = rates**times * np.cos(rates * offsets + (times - degrees % 2) * np.pi / 2)
        elif times:
            factor = table @ _derivative(size, times) / self._half_widths[axis] ** times
            factor = factor * (beyond == 0) if times > 1 else factor
        else:
            factor = table + beyond * (table @ _derivative(size, 1)) if beyond.any() else table
        return np.asarray(factor.take(self._modes[:, axis], axis=-1))


@cache
def _derivative(size: int, times: int) -> Floats:
    matrix = np.zeros((size, size))
    series = chebder(np.eye(size), times)
    matrix[: len(series)] = series
    return matrix


def lowest_modes(sizes: Floats | Indices, most: int) -> Indices:
    """The degrees inside the ellipsoid with these half-axes, or the `most` nearest its centre."""
    modes, radii = np.zeros((1, 0), np.intp), np.zeros(1)
    for size in sizes:
        degrees = np.arange(min(int(np.ceil(size)), most))
        grown = (radii[:, None] + (degrees / size) ** 2).ravel()
        kept = np.argsort(grown, kind="stable")[: min(most, int((grown < 1).sum()))]
        rows, columns = np.divmod(kept, len(degrees))
        modes, radii = np.column_stack([modes[rows], columns]), grown[kept]
    return modes
