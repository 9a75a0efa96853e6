"""A residual block as a function of the coefficients, and its linearisation.

r(θ) ≈ r(θ₀) + J (θ − θ₀) gives the linear block z = J θ₀ − r(θ₀) of the Gauss–Newton method.
"""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from methods.core.linear_gaussian.posterior import NormalEquations
from methods.core.residuals.blocks import ResidualBlock
from methods.gp.basis import Tables
from methods.gp.space import Space, Values
from problems.arrays import Floats
from problems.model.expression import evaluate, symbols

# Rows that are linearised at a time, so that memory does not grow with the observations.
_ROWS = 4096


class Misfit:
    def __init__(self, block: ResidualBlock, space: Space) -> None:
        self.block, self._space = block, space
        self._expression = space.hypothesis.safely(block.expression)
        self._partials = space.hypothesis.partials(self._expression)
        used = {space.owner(name)[0] for name in self._partials}
        self._places, columns = {}, np.zeros(0, np.intp)
        for name, place in space.places.items():
            if name in used:
                self._places[name] = slice(len(columns), len(columns) + place.stop - place.start)
                columns = np.append(columns, np.arange(place.start, place.stop))
        self._columns = columns
        self._tables: dict[str, Tables] | None = {} if len(block.points) <= _ROWS else None
        varying = set(symbols(*self._partials.values())) - space.hypothesis.fixed
        self.is_linear = not varying and not used & set(space.unknowns)
        self._constant: NormalEquations | None = None

    def at(self, coefficients: Floats) -> float:
        """The sum of squares."""
        if self.is_linear:
            return self.linearised(coefficients).at(coefficients)
        return float(np.sum(self.rows(coefficients) ** 2))

    def rows(self, coefficients: Floats) -> Floats:
        parts = [misfit for _, misfit, _ in self._chunks(coefficients)]
        rows = np.empty(len(self.block.points))
        for first, part in enumerate(parts):
            rows[first :: len(parts)] = part
        return rows

    def linearised(self, coefficients: Floats) -> NormalEquations:
        if self._constant:
            return self._constant
        squares = reduce(
            add, (self._squares(coefficients, *each) for each in self._chunks(coefficients))
        )
        if self.is_linear:
            self._constant, self._tables = squares, None
        return squares

    def _chunks(self, coefficients: Floats) -> Iterator[tuple[Values, Floats, Floats]]:
        block = self.block
        # Interleaved, so that each chunk covers the whole domain.
        chunks = -(-len(block.points) // _ROWS)
        for rows in (slice(first, None, chunks) for first in range(chunks)):
            values = Values(self._space, block.points[rows], coefficients, self._tables)
            factor = block.weights[rows] / block.size
            yield (
                values,
                (evaluate(self._expression, values) - block.targets[rows]) * factor,
                factor,
            )

    def nonlinear_gradient(self, centre: Floats, linear: Floats, moved: Floats) -> Floats:
        """Jᵀ [r(moved) − r(centre) − J (linear − centre)], with a row for each draw.

        A long block is estimated from its first chunk.
        """
        (values, at_centre, factor), (_, actual, _) = (
            next(self._chunks(each)) for each in (centre, moved)
        )
        jacobian, rhs = self._jacobian(values, factor), np.zeros_like(moved)
        rhs[:, self._columns] = (
            actual - at_centre - (linear - centre)[:, self._columns] @ jacobian.T
        ) @ jacobian
        return rhs * len(self.block.points) / len(factor)

    def some_rows(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The first chunk's points and residuals, and their derivatives by all coefficients."""
        values, residuals, factor = next(self._chunks(coefficients))
        jacobian = np.zeros((len(factor), len(coefficients)))
        jacobian[:, self._columns] = self._jacobian(values, factor)
        return values.points, residuals, jacobian

    def _jacobian(self, values: Values, factor: Floats) -> Floats:
        jacobian = np.zeros((len(factor), len(self._columns)))
        for name, derivative in self._partials.items():
            place = self._places[self._space.owner(name)[0]]
            jacobian[:, place] += values.jacobian(name, factor * evaluate(derivative, values))
        return jacobian

    def _squares(
        self, coefficients: Floats, values: Values, misfit: Floats, factor: Floats
    ) -> NormalEquations:
        jacobian = self._jacobian(values, factor)
        return NormalEquations.of(
            self._columns, jacobian, jacobian @ coefficients[self._columns] - misfit
        )
