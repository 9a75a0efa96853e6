"""The sizes of terms and the ranges of inputs, measured on the fields as they are known so far."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from methods.core.residuals.blocks import ResidualBlock
from methods.core.residuals.scales import Scales
from methods.gp.envelope import Envelope
from methods.gp.space import Space, Values
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import coefficient, summands
from problems.model.expression import Expression, Symbol, symbols
from problems.model.names import Order
from problems.model.task import Task, uniform_grid

_PROBES = {1: 257, 2: 25, 3: 9}

HeldFields = Callable[[Floats, str, Order], Floats]
"""A derivative of a field at some points, in a fit whose space has no coefficients for it."""


class Sizes:
    """Where an unobserved field leaves nothing to measure, the typical sizes of `Scales` serve."""

    def __init__(
        self,
        task: Task,
        scales: Scales,
        space: Space,
        coefficients: Floats,
        held: HeldFields | None = None,
    ) -> None:
        self._model, self._scales = task.model, scales
        self._bounds = task.bounds
        dimensions = len(task.model.coordinates)
        grid = uniform_grid(task.bounds, (_PROBES[dimensions],) * dimensions)
        self.points, self._inputs = grid[task.covers(grid)], task.inputs
        self._space, self._coefficients = space, coefficients
        self.values = Values(
            space, self.points, coefficients, fields=held and partial(held, self.points)
        )

    def weighted(self, equation: ResidualBlock) -> ResidualBlock:
        """With its size, and allowed to be off by more where its terms are larger."""
        size, local = self.of_equation(equation.expression), np.ones(len(equation.points))
        if envelope := self.envelope(equation.expression):
            values = Values(self._space, equation.points, self._coefficients)
            local = np.maximum(
                envelope.at(equation.points), self._local(equation.expression, values) / size
            )
        return replace(equation, size=size, weights=equation.weights / local)

    def envelope(self, residual: Expression) -> Envelope | None:
        if len(self._model.coordinates) == 1:
            return None
        local = self._local(residual, self.values) / self.of_equation(residual)
        return Envelope.fitted(self._bounds, self.points, local)

    def _local(self, residual: Expression, values: Values) -> Floats:
        terms = [values.of(each) for each in summands(residual) if self._is_plain(each)]
        squares = np.nan_to_num(np.square([np.zeros(len(values.points)), *terms]), posinf=0.0)
        return np.asarray(np.sqrt(squares.sum(axis=0)))

    def host(self, correction: str) -> Expression | None:
        """The first equation that a correction is in."""
        residuals = map(self._model.residual, self._model.equations)
        return next((each for each in residuals if correction in symbols(each)), None)

    def of_equation(self, residual: Expression, per: str | None = None) -> float:
        """Of the largest term that has no correction in it, in the units of the symbol `per`."""
        terms = filter(self._is_plain, summands(residual))
        size = max(map(self._typical, terms), default=0.0)
        unit = 1.0
        if per:
            factor = coefficient(residual, per)
            unit = self._typical(factor) if self._is_plain(factor) else 0.0
        return size / unit if size and unit else self._scales.of_equation(residual, per)

    def of_correction(self, name: str) -> float:
        for residual in map(self._model.residual, self._model.equations):
            if name in symbols(residual):
                try:
                    return self.of_equation(residual, per=name)
                except InputError:
                    continue
        return self._scales.of(name)[1]

    def range_of(self, inputs: list[Expression]) -> Floats:
        """The least and the greatest value that any of the expressions takes."""
        # A short pulse of an input can fall between the probes.
        samples = [each.values for name, each in self._inputs.items() if Symbol(name) in inputs]
        values = np.concatenate([*map(self.values.of, inputs), *samples])
        values = values[np.isfinite(values)]
        if values.size and np.ptp(values) > 1e-9 * np.abs(values).max():
            return np.array([values.min(), values.max()])
        centre, spread = self._scales.of_expression(inputs[0])
        return np.array([centre - spread, centre + spread])

    def _is_plain(self, expression: Expression) -> bool:
        bases = self._model.bases(expression)
        return not bases & {*self._model.corrections, *self._model.sources}

    def _typical(self, expression: Expression) -> float:
        # A quantile, since derivatives are least certain at the faces, and may be singular there.
        values = np.sort(np.abs(self.values.of(expression)))
        values = values[np.isfinite(values)]
        return float(values[len(values) * 4 // 5]) if values.size else 0.0
