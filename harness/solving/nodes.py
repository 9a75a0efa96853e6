"""The evenly spaced nodes at which an equation in time is solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from problems.arrays import Floats
from problems.model.evolution import Evolution
from problems.model.task import Domain


@dataclass(frozen=True, eq=False)
class Nodes:
    """They include the faces, and on a ring the last repeats the first. An ODE has one node."""

    axes: tuple[Floats, ...] = ()
    """The ticks along each coordinate in space."""

    @classmethod
    def of(cls, evolution: Evolution, domain: Domain, cells: int | Sequence[int]) -> Self:
        counts = np.broadcast_to(cells, len(evolution.space)) + 1
        pairs = zip(evolution.space, counts, strict=True)
        return cls(tuple(np.linspace(*domain[name], count) for name, count in pairs))

    def __len__(self) -> int:
        return prod(self.shape)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def steps(self) -> list[float]:
        return [float(each[1] - each[0]) for each in self.axes]

    @cached_property
    def places(self) -> Floats:
        """Shape (nodes, coordinates in space)."""
        return np.reshape(np.meshgrid(*self.axes, indexing="ij"), (len(self.axes), len(self))).T

    def coordinates(self, evolution: Evolution) -> dict[str, Floats]:
        return dict(zip(evolution.space, self.places.T, strict=True))

    def points(self, evolution: Evolution, times: Floats) -> Floats:
        """Rows of all the model's coordinates, which reshape to (times, nodes)."""
        columns = {n: np.tile(e, len(times)) for n, e in self.coordinates(evolution).items()}
        columns[evolution.time] = times.repeat(len(self))
        return np.column_stack([columns[name] for name in evolution.model.coordinates])

    def along(self, values: Floats, axis: int) -> Floats:
        """A view of values of shape (draws, nodes), as a grid that has one coordinate last."""
        return values.reshape(len(values), *self.shape).swapaxes(1 + axis, -1)

    def flat(self, values: Floats, axis: int) -> Floats:
        """The inverse of `along`."""
        return values.swapaxes(1 + axis, -1).reshape(len(values), -1)

    def at(self, values: Floats, places: Floats) -> Floats:
        """By cubic splines. A draw that is not finite has the value of the nearest node."""
        from scipy.interpolate import CubicSpline

        is_finite = np.isfinite(values).all(axis=1, keepdims=True)
        grid = np.where(is_finite, values, 0.0).reshape(len(values), *self.shape)
        (first, *others), columns = self.axes, list(places.T)
        found = CubicSpline(first, grid, axis=1)(columns[0])
        for ticks, own in zip(others, columns[1:], strict=True):
            found = np.einsum(
                "dpn...,pn->dp...", found, CubicSpline(ticks, np.eye(len(ticks)))(own)
            )
        nearest = [
            np.rint(np.interp(own, ticks, np.arange(len(ticks)))).astype(int)
            for ticks, own in zip(self.axes, columns, strict=True)
        ]
        return np.where(is_finite, found, values[:, np.ravel_multi_index(nearest, self.shape)])
