"""B-splines along one coordinate (de Boor, 2001)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline

from methods.core.linear_gaussian.posterior import Indices
from problems.arrays import Floats

# The most by which a cell is wider than its neighbour.
_GRADING = 1.4


@dataclass(frozen=True, eq=False)
class Splines:
    breaks: Floats
    """The ends of the cells."""
    degree: int
    is_periodic: bool = False

    def __len__(self) -> int:
        return len(self.breaks) - 1 + self.degree * (not self.is_periodic)

    @cached_property
    def _knots(self) -> Floats:
        cells = len(self.breaks) - 1
        ranks = np.arange(-self.degree, cells + self.degree + 1)
        if self.is_periodic:
            return np.asarray(self.breaks[ranks % cells] + ranks // cells * np.ptp(self.breaks))
        return np.asarray(self.breaks[ranks.clip(0, cells)])

    @cached_property
    def _active(self) -> BSpline:
        """Column j sums the functions j, j + degree + 1, …, of which one is not zero anywhere."""
        ranks = np.arange(len(self._knots) - self.degree - 1) % (self.degree + 1)
        return BSpline(self._knots, np.eye(self.degree + 1)[ranks], self.degree)

    def _inside(self, places: Floats) -> Floats:
        low, high = self.breaks[[0, -1]]
        inside = low + (places - low) % (high - low) if self.is_periodic else places.clip(low, high)
        return np.asarray(inside)

    def design(self, places: Floats, order: int) -> tuple[Indices, Floats]:
        """The functions that are not zero at each place, and their derivatives of this order.

        Beyond the ends, each goes on as a straight line.
        """
        inside = self._inside(places)
        cells = np.searchsorted(self.breaks[1:-1], inside, "right")
        factors = self._active(inside, order)
        if not (order or self.is_periodic) and (beyond := places - inside).any():
            factors += beyond[:, None] * self._active(inside, 1)
        ranks = cells[:, None] + np.arange(self.degree + 1)
        return ranks % len(self), np.take_along_axis(factors, ranks % (self.degree + 1), axis=1)

    def matrix(self, places: Floats, order: int = 0) -> Floats:
        found = np.zeros((len(places), len(self)))
        columns, factors = self.design(places, order)
        np.add.at(found, (np.arange(len(places))[:, None], columns), factors)
        return found

    def sites(self, order: int = 0) -> Floats:
        """Where to interpolate a derivative of this order: at its Greville abscissae."""
        knots = self._knots[order + 1 : len(self._knots) - order - 1]
        found = sliding_window_view(knots, self.degree - order).mean(axis=1)
        return np.sort(self._inside(found[: len(self)]))

    def shifted(self, order: int, shift: float) -> tuple[Floats, Floats]:
        """The sites, moved by `shift` times the length that each stands for, and those lengths."""
        sites, (low, high) = self.sites(order), self.breaks[[0, -1]]
        if self.is_periodic:
            low = (sites[0] + sites[-1] - (high - low)) / 2
            high = low + np.ptp(self.breaks)
        lengths = np.diff(np.concatenate([[low], (sites[1:] + sites[:-1]) / 2, [high]]))
        return self._inside(sites + shift * lengths), lengths

    def ripples(self, coefficients: Floats) -> Floats:
        """For each cell, the largest amplitude of the quickest wave in any column's spline.

        On equal cells, a wave of amplitude a and θ radians to a cell gives a sin(θ/2)^(degree + 1).
        """
        widths = np.diff(self.breaks)
        columns, factors = self.design(self.breaks[:-1] + widths / 2, self.degree)
        highest = np.einsum("cf,cfk->ck", factors, coefficients[columns])
        jumps = np.abs(highest - np.roll(highest, 1, axis=0)).max(axis=1)
        jumps[0] *= self.is_periodic
        at_breaks = jumps * np.minimum(widths, np.roll(widths, 1)) ** self.degree
        return np.asarray(np.maximum(at_breaks, np.roll(at_breaks, -1)) / 2 ** (self.degree + 1))

    def denser(self, factors: Floats, most: int) -> "Splines":
        """With this many cells for each of its own, graded smoothly, and at most `most` in all."""
        widths = np.diff(self.breaks)
        edges = np.interp(np.arange(4 * len(widths) + 1) / 4, range(len(widths) + 1), self.breaks)
        middles = (edges[1:] + edges[:-1]) / 2
        wanted, slope = (widths / factors).repeat(4), _GRADING - 1
        for _ in range(1 + self.is_periodic):
            wanted = np.minimum.accumulate(wanted - slope * middles) + slope * middles
            wanted = np.minimum.accumulate((wanted + slope * middles)[::-1])[::-1] - slope * middles
            if self.is_periodic:
                wanted[[0, -1]] = wanted[[0, -1]].min()
        counts = np.append(0, np.cumsum(np.diff(edges) / wanted))
        cells = max(min(int(np.ceil(counts[-1] - 1e-6)), most), len(widths))
        return replace(self, breaks=np.interp(np.linspace(0, counts[-1], cells + 1), counts, edges))
