"""A residual block as a function of the coefficients, and its linearisation.

r(θ) ≈ r(θ₀) + J (θ − θ₀) gives the linear block z = J θ₀ − r(θ₀) of the Gauss–Newton method.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from methods.core.linear_gaussian.posterior import NormalEquations
from methods.core.residuals.blocks import ResidualBlock
from methods.gp.basis import Tables
from methods.gp.space import Space, Values
from problems.arrays import Floats
from problems.model.expression import evaluate, symbols

# Rows that are linearised at a time, so that memory does not grow with the observations.
_ROWS = 4096


class Piece(NamedTuple):
    """Some of a block's rows, with their derivatives by the coefficients that it reads."""

    rows: slice
    residuals: Floats
    jacobian: Floats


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
        self.columns = columns
        self.is_short = len(block.points) <= _ROWS
        self._tables: dict[str, Tables] | None = {} if self.is_short else None
        varying = set(symbols(*self._partials.values())) - space.hypothesis.fixed
        self.is_linear = not varying and not used & set(space.unknowns)
        self._constant: NormalEquations | None = None

    def rows(self, coefficients: Floats) -> Floats:
        """The residuals, along the last axis."""
        found = np.empty((*coefficients.shape[:-1], len(self.block.points)))
        for rows, values in self._chunks(coefficients):
            found[..., rows] = self._residuals(rows, values)
        return found

    def pieces(self, coefficients: Floats) -> Iterator[Piece]:
        for rows, values in self._chunks(coefficients):
            factor = self.block.weights[rows] / self.block.size
            jacobian = np.zeros((len(factor), len(self.columns)))
            for name, derivative in self._partials.items():
                place = self._places[self._space.owner(name)[0]]
                jacobian[:, place] += values.jacobian(name, factor * evaluate(derivative, values))
            yield Piece(rows, self._residuals(rows, values), jacobian)

    def linearised(self, coefficients: Floats, pieces: Iterable[Piece] = ()) -> NormalEquations:
        """`pieces` are those at the coefficients, if they are at hand."""
        if self._constant:
            return self._constant
        own = coefficients[self.columns]
        squares = reduce(
            add,
            (
                NormalEquations.of(self.columns, jacobian, jacobian @ own - residuals)
                for _, residuals, jacobian in pieces or self.pieces(coefficients)
            ),
        )
        if self.is_linear:
            self._constant, self._tables = squares, None
        return squares

    def _chunks(self, coefficients: Floats) -> Iterator[tuple[slice, Values]]:
        # Interleaved, so that each chunk covers the whole domain.
        chunks = -(-len(self.block.points) // _ROWS)
        for rows in (slice(first, None, chunks) for first in range(chunks)):
            yield rows, Values(self._space, self.block.points[rows], coefficients, self._tables)

    def _residuals(self, rows: slice, values: Values) -> Floats:
        block = self.block
        return (
            (values.of(self._expression) - block.targets[rows]) * block.weights[rows] / block.size
        )
