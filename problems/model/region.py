"""The part of a box that the data covers.

A gap is a union of balls that hold no data, and that are large beside the spacing of the data
around them. What is left is the morphological closing of the points, with a radius that follows
their density.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats

_PROBES = {1: 2001, 2: 101, 3: 31}
_MOST_POINTS = 50_000
# The spacing at a point is the distance to this neighbour. A ball with no data, of this many
# spacings in radius, is then very rare among uniformly random points.
_NEIGHBOUR = {1: 6, 2: 6, 3: 8}
_LEAST_RADIUS = {1: 3.0, 2: 1.7, 3: 1.8}


class Gap(NamedTuple):
    centre: Floats
    """The centre of the largest ball in the gap."""
    radii: Floats
    """The radius of that ball along each coordinate."""


@dataclass(frozen=True, eq=False)
class Region:
    points: Floats
    bounds: Floats

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        from scipy.spatial.distance import cdist

        probes, radii = self._balls
        centres, radii = probes[radii > 0], radii[radii > 0]
        parts = np.array_split(self._scaled(points), len(points) * len(radii) // 2**22 + 1)
        return np.concatenate(
            [(cdist(part, centres) >= radii * (1 - 1e-9)).all(axis=1) for part in parts]
        )

    def gaps(self) -> list[Gap]:
        """The gaps in the data, with the largest first."""
        from scipy import ndimage

        (probes, radii), dimensions = self._balls, self.points.shape[1]
        is_centre = radii.reshape((_PROBES[dimensions],) * dimensions) > 0
        labels, count = ndimage.label(is_centre, np.ones((3,) * dimensions))
        deepest = [(radii * (labels.ravel() == each + 1)).argmax() for each in range(count)]
        return [
            Gap(self.bounds[0] + probes[each] * self._units, radii[each] * self._units)
            for each in sorted(deepest, key=lambda each: -radii[each])
        ]

    @cached_property
    def _units(self) -> Floats:
        """Lengths along the coordinates in which a grid's cells are cubes, or else the box is."""
        widths = np.ptp(self.bounds, axis=0)
        ticks = [np.unique(each) for each in self.points.T]
        if not any(1 < len(each) <= len(self.points) / 4 for each in ticks):
            return np.asarray(widths)
        steps = [np.median(np.diff(each)) if len(each) > 1 else np.inf for each in ticks]
        units = np.minimum(steps, widths)
        # A mesh also repeats its coordinates, but has nothing like a full grid.
        is_grid = np.prod([float(len(each)) for each in ticks]) < 5 * len(self.points)
        return np.asarray(units if is_grid else widths)

    def _scaled(self, points: Floats) -> Floats:
        return np.asarray((points - self.bounds[0]) / self._units)

    @cached_property
    def _balls(self) -> tuple[Floats, Floats]:
        """A grid of centres, and the radius of the empty ball at each; 0 where it is no gap."""
        from scipy.spatial import KDTree

        dimensions = self.points.shape[1]
        points = self._scaled(np.unique(self.points, axis=0))
        points = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]
        axes = [np.linspace(0, end, _PROBES[dimensions]) for end in self._scaled(self.bounds[1])]
        probes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimensions)
        if len(points) <= (count := _NEIGHBOUR[dimensions]):
            return probes, np.zeros(len(probes))
        tree = KDTree(points)
        spacings = np.asarray(tree.query(points, count + 1)[0])[:, -1]
        distances, nearest = map(np.asarray, tree.query(probes, count))
        least = _LEAST_RADIUS[dimensions] * np.median(spacings[nearest], axis=1)
        return probes, np.where(distances[:, 0] > least, distances[:, 0], 0.0)
