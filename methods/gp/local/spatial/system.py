"""The rows of a fit in time and space.

The equations leave the initial and the boundary values open, and a user may state neither. So each
field has a smoothness prior, and the equations condition it, as in the global representation.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from methods.gp.local.banded import Banded
from methods.gp.local.mesh import Places
from methods.gp.local.rows import Estimate, LinearRows, LocalValues, Points, Rows
from methods.gp.local.spatial.lengths import Lengths
from methods.gp.local.spatial.mesh import SPARE_DEGREES, SplineMesh
from methods.gp.local.spatial.smoothness import smoothness_rows
from methods.gp.local.system import HELD, Block, System
from problems.arrays import Floats
from problems.model.calculus import partial_derivative
from problems.model.parts import Condition
from problems.model.singular import denominators, vanishing_sides

# The distance from the axis of radial coordinates at which the equations hold, in cells.
_OFF_AXIS = 0.05


@dataclass(frozen=True, eq=False)
class SpatialSystem(System):
    mesh: SplineMesh
    lengths: Mapping[str, Lengths]
    """Of each field's prior."""

    tightest = 1e-3

    def on(self, mesh: SplineMesh) -> "SpatialSystem":
        return replace(self, mesh=mesh, cut=np.zeros(len(mesh), bool))

    @cached_property
    def _sites(self) -> tuple[Places, Floats]:
        mesh = self.mesh
        places, areas = mesh.sites(max(mesh.orders.values()), mesh.across.degree - SPARE_DEGREES)
        return self._off_axes(places), areas

    def _off_axes(self, places: Places) -> Places:
        """With those on a face where an equation, solved for its highest derivative in
        time, divides by zero moved a little way inside."""
        model, positions = self.records.model, np.asarray(places.positions)
        space, breaks = model.coordinates[1 - self.mesh.time_axis], self.mesh.across.breaks
        residuals = list(map(model.residual, model.equations))
        below = [each for residual in residuals for each in denominators(residual)]
        below += map(partial_derivative, residuals, self.formulation.leads)
        sides = {
            side
            for task in self.records.tasks
            for each in below
            for side in vanishing_sides(each, space, task.domain)
        }
        low, high = _OFF_AXIS * np.diff(breaks)[[0, -1]] * [0 in sides, -1 in sides]
        return places._replace(positions=positions.clip(low, 1 - high))

    @cached_property
    def collocation(self) -> Points:
        points = Points(self.records, self.mesh, self._sites[0])
        points.known[HELD] = np.ones(len(points))
        return points

    @property
    def durations(self) -> Floats:
        return self._sites[1]

    def at_starts(self, values: Floats) -> Floats:
        """Splines are too smooth for the difference to matter."""
        return values

    @cached_property
    def is_noise(self) -> NDArray[np.bool_]:
        """The other rows outnumber the coefficients, and only together make a prior."""
        return self.are("observation", "parameter")

    def _where(self, condition: Condition) -> Points:
        mesh, model = self.mesh, self.records.model
        time, space = (model.coordinates[axis] for axis in (mesh.time_axis, 1 - mesh.time_axis))
        # An initial condition decides the corners, which a boundary's may contradict.
        first = int(any(set(each.at) == {time} for each in model.conditions))
        times = [each.sites()[first:] for each in mesh.along]
        positions = [mesh.across.sites()] * len(times)
        if time in condition.at:
            times = [np.array([condition.at[time]])] * len(times)
        if space in condition.at:
            positions = list((condition.at[space] - mesh.faces[:1].T) / np.diff(mesh.faces.T))
        return Points(self.records, mesh, mesh.grid(times, positions))

    def _field_priors(self) -> Iterator[Block]:
        places, durations = self.mesh.sites()
        points = Points(self.records, self.mesh, places)
        areas = durations * np.diff(self.mesh.faces, axis=0)[0][points.experiments]
        levels = self.mesh.filled(self.centres)
        for name, lengths in self.lengths.items():
            for matrix in smoothness_rows(name, points, areas, lengths, self.mesh.time_axis):
                yield Block("smoothness", name, LinearRows(points, matrix, levels))

    def _links(self, name: str, points: Points) -> tuple[Floats, NDArray[np.bool_]]:
        """Errors are correlated along space, since links in time would double the band."""
        readings = self.records.readings[name]
        return np.diff(readings.points[:, 1 - self.mesh.time_axis]), np.diff(readings.times) == 0

    @property
    def may_be_forced(self) -> bool:
        """White noise in time and space has no smooth solution, so its evidence would depend on
        the mesh."""
        return False

    @cached_property
    def _between(self) -> list[Points]:
        """Half way to the collocation points before each one, and to those after it."""
        orders = max(self.mesh.orders.values()), self.mesh.across.degree - SPARE_DEGREES
        return [
            Points(self.records, self.mesh, self._off_axes(self.mesh.sites(*orders, e)[0]))
            for e in (-0.5, 0.5)
        ]

    def discretisation_errors(self, rows: Rows, estimate: Estimate) -> Floats:
        """By how much the equation's residual between the points differs from that at them.

        Where a front is too steep for the mesh, the equation then says little, and the correction
        is not bent to make up for the mesh.
        """
        places = self.collocation, *self._between
        own, *beside = (rows.residuals(LocalValues(each, estimate)) for each in places)
        return np.asarray(np.nan_to_num(np.abs(np.mean(beside, axis=0) - own), posinf=0.0))

    def log_normaliser(self, fields: sparse.csr_array, weights: Floats, units: Floats) -> float:
        """By Laplace's method, for the prior with the equations and the conditions.

        The prior's own mode is a level field, which costs it nothing. So only the determinant
        is left, and it is taken where the posterior's is.
        """
        rows = self.are("smoothness", "equation", "condition")
        tight = self.are("equation", "condition") & (np.diff(fields.indptr) > 0)
        prior = Banded(fields[rows], tight[rows], units)
        return float(prior.log_determinant / 2 + np.log(weights[~rows]).sum())
