"""Products of B-splines in time and in space, for all the fields of all the experiments.

The coefficients are in the order of time, then of the field, then of space. So the matrices are
banded as those of an ordinary differential equation are, with a band that grows with the number of
functions in space. The equations hold at as many points as leave the initial and the boundary
values free (isogeometric collocation: Auricchio et al., 2010).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.mesh import Mesh, Places
from methods.gp.local.spatial.splines import Splines
from problems.arrays import Floats
from problems.model.names import Order

TIME_DEGREE = 5
SPARE_DEGREES = 4
"""By how much the degree in space is above the highest derivative."""


@dataclass(frozen=True, eq=False)
class SplineMesh(Mesh):
    across: Splines
    """From 0 to 1."""
    faces: Floats
    """The two ends of each experiment in space, shape (2, experiments)."""
    time_axis: int

    @property
    def stride(self) -> int:
        return len(self.orders) * len(self.across)

    @property
    def states(self) -> int:
        return TIME_DEGREE * self.stride

    @cached_property
    def along(self) -> list[Splines]:
        """Each experiment's splines in time."""
        return [
            Splines(np.append(self.starts[first : last + 1], self.ends[last]), TIME_DEGREE)
            for first, last in zip(self.firsts, self.lasts, strict=True)
        ]

    def with_splines(self, along: Sequence[Splines], across: Splines) -> "SplineMesh":
        new = Mesh.through(self.orders, [each.breaks for each in along])
        return replace(self, starts=new.starts, ends=new.ends, owners=new.owners, across=across)

    def coordinates(self, places: Places) -> Floats:
        low, high = self.faces[:, self.owners[places.intervals]]
        columns = [self.times(places), low + (high - low) * places.positions]
        return np.column_stack(columns[::-1] if self.time_axis else columns)

    def places(self, experiments: Indices, points: Floats) -> Places:
        low, high = self.faces[:, experiments]
        found = self.locate(experiments, points[:, self.time_axis])
        return found._replace(positions=(points[:, 1 - self.time_axis] - low) / (high - low))

    def grid(self, times: Sequence[Floats], positions: Sequence[Floats]) -> Places:
        """All pairs of each experiment's times and positions."""
        pairs = list(zip(times, positions, strict=True))
        experiments = np.arange(len(pairs)).repeat([len(t) * len(x) for t, x in pairs])
        found = self.locate(experiments, np.concatenate([t.repeat(len(x)) for t, x in pairs]))
        return found._replace(positions=np.concatenate([np.tile(x, len(t)) for t, x in pairs]))

    def sites(self, in_time: int = 0, in_space: int = 0, shift: float = 0) -> tuple[Places, Floats]:
        """Where to interpolate a derivative, and the time × share of space that each stands for.

        Each place is moved by `shift` times the lengths that it stands for.
        """
        times, durations = zip(*(each.shifted(in_time, shift) for each in self.along), strict=True)
        positions, lengths = self.across.shifted(in_space, shift)
        areas = np.outer(np.concatenate(durations), lengths)
        return self.grid(times, [positions] * len(times)), areas.ravel()

    def derivative(self, field: str, order: Order, places: Places) -> tuple[Indices, Floats]:
        experiments, times = self.owners[places.intervals], self.times(places)
        in_time = order.count(self.time_axis)
        rows = np.empty((len(times), TIME_DEGREE + 1), np.intp)
        along, cuts = np.empty(rows.shape), np.flatnonzero(np.diff(experiments, prepend=-1))
        for own in map(slice, cuts, [*cuts[1:], None]):
            rows[own], along[own] = self.along[experiments[own][0]].design(times[own], in_time)
        columns, across = self.across.design(np.asarray(places.positions), len(order) - in_time)
        across /= np.diff(self.faces, axis=0)[0][experiments, None] ** (len(order) - in_time)
        rows = rows * self.stride + self.offsets[self.firsts][experiments, None]
        columns += list(self.orders).index(field) * len(self.across)
        shape = len(times), rows.shape[1] * columns.shape[1]
        return (
            (rows[:, :, None] + columns[:, None]).reshape(shape),
            (along[:, :, None] * across[:, None]).reshape(shape),
        )

    def by_experiment(self, coefficients: Floats) -> list[Floats]:
        """Each of shape (functions of time, fields, functions of space)."""
        parts = np.split(coefficients, self.offsets[self.firsts[1:]])
        return [each.reshape(-1, len(self.orders), len(self.across)) for each in parts]

    def filled(self, values: Mapping[str, Floats]) -> Floats:
        """The coefficients of fields that have one value in each experiment."""
        levels = np.column_stack([values[name] for name in self.orders])
        return levels.repeat([len(each) for each in self.along], axis=0).repeat(len(self.across))

    def units(self, spreads: Mapping[str, Floats]) -> Floats:
        return self.filled(spreads)

    def taken_from(self, other: Mesh, coefficients: Floats) -> Floats:
        assert isinstance(other, SplineMesh)
        sites, found = self.across.sites(), []
        across = np.linalg.solve(self.across.matrix(sites), other.across.matrix(sites))
        parts = other.by_experiment(coefficients)
        for new, old, own in zip(self.along, other.along, parts, strict=True):
            (columns, factors), (wanted, weights) = (s.design(new.sites(), 0) for s in (old, new))
            values = np.einsum("rc,rck->rk", factors, own.reshape(len(own), -1)[columns])
            starts = (TIME_DEGREE + 1) * np.arange(len(new) + 1)
            matrix = sparse.csr_array((weights.ravel(), wanted.ravel(), starts))
            found.append(splu(matrix.tocsc()).solve(values).reshape(-1, own.shape[2]) @ across.T)
        return np.concatenate(found).ravel()

    def stored(self) -> dict[str, NDArray[Any]]:
        return super().stored() | {
            "breaks": self.across.breaks,
            "degree": np.array(self.across.degree),
        }
