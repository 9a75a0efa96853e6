"""A task's statements, as linear ones about the weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from methods.core.gaussian import Squares
from methods.core.statements import OUTLIER, Statement
from methods.lvm_gp_laplace.subspace import Subspace
from methods.lvm_gp_laplace.tangent import Tangent
from problems.expression import Expression
from problems.task import Floats

# Rows that are held at a time, so that memory does not grow with the observations.
_ROWS = 2048
# A Gaussian's standard deviation, in median absolute deviations.
_STD_PER_MEDIAN = 1.4826
_FEWEST_FOR_OUTLIERS = 9


class Slopes:
    """Expressions through the network, in two compiled passes: with derivatives and without."""

    def __init__(self, tangent: Tangent, expressions: Sequence[Expression]) -> None:
        layout, distinct = tangent.architecture.layout, list(dict.fromkeys(expressions))
        plain = tuple(each for each in distinct if layout.orders([each]) == ((),))
        rest = tuple(each for each in distinct if each not in plain)
        self._tangent, self._passes = tangent, {e: own for own in (plain, rest) for e in own}
        self._last: tuple[object, Floats, Floats] | None = None

    def of(self, expression: Expression, points: Floats) -> tuple[Floats, Floats]:
        """Values (points,) and slopes (points, parameters)."""
        together = self._passes[expression]
        key = (together, points.tobytes())
        if self._last is None or self._last[0] != key:
            # Filled in place, and with the last freed first, since these are the largest arrays.
            self._last, values = None, np.empty((len(points), len(together)))
            slopes: NDArray[Any] = np.empty((*values.shape, self._tangent.size), np.float32)
            for rows, *tile in self._tangent.tiles(together, points):
                values[rows], slopes[rows] = tile
            self._last = (key, values, slopes)
        column = together.index(expression)
        return self._last[1][:, column], self._last[2][:, column]


class Linearised:
    """One statement. A row that the trained network misses by far, as at a corner, counts less."""

    def __init__(
        self, statement: Statement, slopes: Slopes, floor: float, random: np.random.Generator
    ) -> None:
        count = len(statement.points)
        if count > _ROWS:
            order = random.permutation(count)
            rows = {
                name: getattr(statement, name)[order] for name in ("points", "targets", "weights")
            }
            statement = replace(statement, **rows)
        self.statement, self._slopes, self._limit = statement, slopes, np.inf
        first = self._raw(0)
        if count >= _FEWEST_FOR_OUTLIERS:
            usual = _STD_PER_MEDIAN * float(np.median(np.abs(first[0])))
            self._limit = OUTLIER * max(usual, (statement.noise or 0.0) / statement.size, floor)
        self._first = self._weighted(0, *first)

    @property
    def misfit(self) -> float:
        """The trained network's, as a share of the statement's size."""
        return float(np.sqrt(np.mean(self._first[0] ** 2)))

    @property
    def some_slopes(self) -> Floats:
        return self._first[1]

    def squares(self, space: Subspace) -> Squares:
        columns, directions = np.arange(len(space.trained)), space.directions.astype(np.float32)

        def parts() -> Iterator[Squares]:
            for start in range(0, len(self.statement.points), _ROWS):
                misfits, slopes = self._weighted(start, *self._raw(start)) if start else self._first
                jacobian = (slopes @ directions).astype(np.float64)
                yield Squares.of(columns, jacobian, jacobian @ space.trained - misfits)

        return reduce(add, parts())

    def _raw(self, start: int) -> tuple[Floats, Floats]:
        statement, rows = self.statement, slice(start, start + _ROWS)
        values, slopes = self._slopes.of(statement.expression, statement.points[rows])
        return (values - statement.targets[rows]) / statement.size, slopes

    def _weighted(self, start: int, misfits: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        weights = self.statement.weights[start : start + _ROWS]
        weights = weights / np.maximum(1, np.abs(misfits) / self._limit)
        factors = (weights / self.statement.size).astype(np.float32)
        return misfits * weights, slopes * factors[:, None]
