"""A statement as a sum of squares in the coefficients, and its linearisation."""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from methods.core.gaussian import Squares
from methods.core.statements import Statement
from methods.gp.basis import Tables
from methods.gp.space import Space, Values
from problems.expression import evaluate, symbols
from problems.task import Floats

# Rows that are linearised at a time, so that memory does not grow with the observations.
_ROWS = 4096


class Misfit:
    def __init__(self, statement: Statement, space: Space) -> None:
        self.statement, self._space = statement, space
        self._expression = space.hypothesis.expand(statement.expression)
        self._slopes = space.hypothesis.slopes(self._expression)
        used = {space.owner(name)[0] for name in self._slopes}
        self._places, columns = {}, np.zeros(0, np.intp)
        for name, place in space.places.items():
            if name in used:
                self._places[name] = slice(len(columns), len(columns) + place.stop - place.start)
                columns = np.append(columns, np.arange(place.start, place.stop))
        self._columns = columns
        self._tables: dict[str, Tables] | None = {} if len(statement.points) <= _ROWS else None
        varying = set(symbols(*self._slopes.values())) - set(space.hypothesis.model.coordinates)
        self.is_linear = not varying and not used & set(space.unknowns)
        self._constant: Squares | None = None

    def at(self, coefficients: Floats) -> float:
        """The sum of squares."""
        if self.is_linear:
            return self.linearised(coefficients).at(coefficients)
        return float(np.sum(self.rows(coefficients) ** 2))

    def rows(self, coefficients: Floats) -> Floats:
        parts = [misfit for _, misfit, _ in self._chunks(coefficients)]
        rows = np.empty(len(self.statement.points))
        for first, part in enumerate(parts):
            rows[first :: len(parts)] = part
        return rows

    def linearised(self, coefficients: Floats) -> Squares:
        if self._constant:
            return self._constant
        squares = reduce(
            add, (self._squares(coefficients, *each) for each in self._chunks(coefficients))
        )
        if self.is_linear:
            self._constant, self._tables = squares, None
        return squares

    def _chunks(self, coefficients: Floats) -> Iterator[tuple[Values, Floats, Floats]]:
        statement = self.statement
        # Interleaved, so that each chunk covers the whole domain.
        chunks = -(-len(statement.points) // _ROWS)
        for rows in (slice(first, None, chunks) for first in range(chunks)):
            values = Values(self._space, statement.points[rows], coefficients, self._tables)
            factor = statement.weights[rows] / statement.size
            yield (
                values,
                (evaluate(self._expression, values) - statement.targets[rows]) * factor,
                factor,
            )

    def unforeseen(self, centre: Floats, linear: Floats, moved: Floats) -> Floats:
        """Jᵀ times what the misfits at `moved` have beyond the linearised ones at `linear`.

        A row for each draw. A long statement is judged by its first chunk.
        """
        (values, at_centre, factor), (_, actual, _) = (
            next(self._chunks(each)) for each in (centre, moved)
        )
        jacobian, pull = self._jacobian(values, factor), np.zeros_like(moved)
        pull[:, self._columns] = (
            actual - at_centre - (linear - centre)[:, self._columns] @ jacobian.T
        ) @ jacobian
        return pull * len(self.statement.points) / len(factor)

    def _jacobian(self, values: Values, factor: Floats) -> Floats:
        jacobian = np.zeros((len(factor), len(self._columns)))
        for name, slope in self._slopes.items():
            place = self._places[self._space.owner(name)[0]]
            jacobian[:, place] += values.jacobian(name, factor * evaluate(slope, values))
        return jacobian

    def _squares(
        self, coefficients: Floats, values: Values, misfit: Floats, factor: Floats
    ) -> Squares:
        jacobian = self._jacobian(values, factor)
        return Squares.of(self._columns, jacobian, jacobian @ coefficients[self._columns] - misfit)
