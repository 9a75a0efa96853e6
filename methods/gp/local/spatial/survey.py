"""What measurements in time and space show before any equation is used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from methods.gp.local.banded import Banded
from methods.gp.local.mesh import Mesh
from methods.gp.local.records import orders_of
from methods.gp.local.rows import Points
from methods.gp.local.spatial.corners import graded, sudden_sides
from methods.gp.local.spatial.lengths import Lengths, lengths_of
from methods.gp.local.spatial.mesh import SPARE_DEGREES, SplineMesh
from methods.gp.local.spatial.refinement import MOST_CELLS, most_coefficients
from methods.gp.local.spatial.smoothness import smoothness_rows
from methods.gp.local.spatial.splines import Splines
from methods.gp.local.spatial.system import SpatialSystem
from methods.gp.local.survey import Survey
from methods.gp.local.system import Formulation, System
from methods.gp.settings import LEAST_PDE_NOISE
from problems.arrays import Floats
from problems.model.names import Order
from problems.model.roughness import model_free_noise

# The first cells' size, as a share of the length scale, and the fewest in time and in space.
_CELL, _FEWEST_INTERVALS, _FEWEST_CELLS = 0.3, 3, 10


class Surface(NamedTuple):
    """A measured quantity, smoothed."""

    coefficients: Floats
    """On the first mesh, as its only field."""
    noise: float


@dataclass(frozen=True, eq=False)
class SpatialSurvey(Survey):
    @cached_property
    def _moments(self) -> dict[str, tuple[Floats, Floats]]:
        """Each quantity's mean and spread, in each experiment."""
        return {
            name: (self.records.mean(experiments, values), self.spread_of(experiments, values))
            for name, (experiments, _, values, *_) in self.records.readings.items()
        }

    @cached_property
    def spreads(self) -> dict[str, Floats]:
        return {name: spreads for name, (_, spreads) in self._moments.items()}

    @cached_property
    def _lengths(self) -> dict[str, Lengths]:
        found, axis = {}, self.records.time_axis
        widths = (
            2 * np.median([task.half_widths for task in self.records.tasks], 0)[[axis, 1 - axis]]
        )
        for name, each in self.records.readings.items():
            means, spreads = (own[each.experiments] for own in self._moments[name])
            points = each.points[:, [axis, 1 - axis]]
            found[name] = lengths_of(
                each.experiments, points, (each.values - means) / spreads, widths
            )
        return found

    @cached_property
    def first_mesh(self) -> SplineMesh:
        records, model, axis = self.records, self.records.model, self.records.time_axis
        faces = np.column_stack([task.bounds[:, 1 - axis] for task in records.tasks])
        lengths = self._lengths.values()
        cells = np.ptp(faces, axis=0).max() / (_CELL * min(each.space for each in lengths))
        rate = max(np.hypot(1 / each.time, each.speed / each.space) for each in lengths)
        cells = np.clip(cells, _FEWEST_CELLS, MOST_CELLS / len(model.fields) / 2)
        intervals = np.ptp(records.spans, axis=0) * rate / _CELL
        intervals *= min(1.0, most_coefficients(records) / 2 / (cells * intervals.sum()))
        counts = np.ceil(intervals).clip(_FEWEST_INTERVALS).astype(int)
        nodes, breaks = (
            list(map(np.linspace, *records.spans, counts + 1)),
            np.linspace(0, 1, int(cells) + 1),
        )
        for side in (sides := sudden_sides(records)):
            breaks = graded(breaks, side, is_time=False)
        nodes = [graded(each, 0, is_time=True) for each in nodes] if sides else nodes
        times = Mesh.through(records.orders, nodes)
        across = Splines(
            breaks,
            max(orders_of(model, 1 - axis).values()) + SPARE_DEGREES,
            bool(model.periodic),
        )
        return SplineMesh(
            records.orders, times.starts, times.ends, times.owners, across, faces, axis
        )

    @cached_property
    def _single(self) -> SplineMesh:
        return replace(self.first_mesh, orders={"": 0})

    @cached_property
    def _sites(self) -> tuple[Points, Floats]:
        places, durations = self._single.sites()
        return Points(self.records, self._single, places), durations

    @cached_property
    def _surfaces(self) -> dict[str, Surface]:
        """The posterior mode under the smoothness prior."""
        mesh, (sites, durations), found = self._single, self._sites, {}
        areas = durations * np.diff(mesh.faces, axis=0)[0][sites.experiments]
        for name, each in self.records.readings.items():
            lengths, (means, spreads) = self._lengths[name], self._moments[name]
            points = Points(self.records, mesh, mesh.places(each.experiments, each.points))
            design = points.matrix(*mesh.derivative("", (), points.places))
            noise = max(lengths.noise * lengths.amplitude, LEAST_PDE_NOISE)
            prior = smoothness_rows("", sites, areas, lengths, mesh.time_axis)
            matrix = sparse.vstack([design / noise, *prior], format="csr")
            targets = np.zeros((matrix.shape[0], 1))
            standard = (each.values - means[each.experiments]) / spreads[each.experiments]
            targets[: len(standard), 0] = standard / noise
            solver = Banded(matrix, np.zeros(len(targets), bool), np.ones(mesh.size))
            solution, left = (own[:, 0] for own in solver.solve(targets))
            noise *= max(1.0, float(np.sqrt(np.mean(left[: len(standard)] ** 2))))
            found[name] = Surface(
                mesh.filled({"": means}) + mesh.filled({"": spreads}) * solution,
                noise * float(np.sqrt(np.mean(spreads**2))),
            )
        return found

    @cached_property
    def noises(self) -> dict[str, float]:
        return {
            name: float(np.fmin(self._surfaces[name].noise, model_free_noise(each.series())))
            for name, each in self.records.readings.items()
        }

    def first_noise(self, name: str) -> tuple[float, Floats]:
        return self._surfaces[name].noise, np.ones(len(self.records.readings[name].values))

    def _rates(self, axis: int) -> Floats:
        sites, durations = self._sites
        slope = sites.matrix(*sites.mesh.derivative("", (axis,), sites.places))
        found = [2 / np.array([np.ptp(task.bounds[:, axis]) for task in self.records.tasks])]
        for name, (coefficients, _) in self._surfaces.items():
            sizes = self.records.mean(sites.experiments, np.abs(slope @ coefficients), durations)
            found.append(sizes / self.spreads[name])
        return np.asarray(np.max(found, axis=0))

    @cached_property
    def rates(self) -> Floats:
        return self._rates(self.records.time_axis)

    @cached_property
    def _wavenumbers(self) -> Floats:
        return self._rates(1 - self.records.time_axis)

    @cached_property
    def densities(self) -> Floats:
        return np.asarray(self.rates * self._wavenumbers * np.ptp(self.first_mesh.faces, axis=0))

    def rate_of(self, order: Order) -> Floats:
        in_time = order.count(self.records.time_axis)
        return self.rates**in_time * self._wavenumbers ** (len(order) - in_time)

    def start(
        self, formulation: Formulation, levels: Mapping[str, Floats]
    ) -> tuple[System, Floats]:
        mesh, fields = self.first_mesh, self.records.model.fields
        shortest = min(self._lengths.values(), key=lambda each: each.space)
        centres = {n: levels[n] if n in levels else self._moments[n][0] for n in fields}
        parts = [
            self._single.filled({"": levels[n]}) if n in levels else self._surfaces[n].coefficients
            for n in fields
        ]
        lengths = {name: self._lengths.get(name, shortest) for name in fields}
        system = SpatialSystem(formulation, mesh, np.zeros(len(mesh), bool), centres, lengths)
        return system, np.hstack([each.reshape(-1, len(mesh.across)) for each in parts]).ravel()
