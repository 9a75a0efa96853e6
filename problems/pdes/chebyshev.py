"""One steady equation on a rectangle, by Chebyshev collocation and Newton (Trefethen, 2000)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from problems.arrays import Floats
from problems.model import Model
from problems.model.calculus import partial_derivative
from problems.model.expression import evaluate, symbols

_STEPS, _LAST_STEP = 40, 1e-11


@dataclass(frozen=True)
class ChebyshevSolution:
    """Of a model with one field, and one condition on each face."""

    model: Model
    constants: tuple[tuple[str, float], ...]
    box: tuple[tuple[float, float], ...]
    nodes: int
    """Along each coordinate."""

    def at(self, points: Floats, names: Sequence[str] = ()) -> list[Floats]:
        """The field or some of its derivatives."""
        found = []
        for name in names or self.model.fields:
            order = self.model.derivative(name)[1]
            x, y = (self._table(axis, points[:, axis], order.count(axis)) for axis in (0, 1))
            found.append(np.sum(x @ self._coefficients * y, axis=1))
        return found

    def _table(self, axis: int, places: Floats, times: int) -> Floats:
        """A derivative of each polynomial, with shape (places, polynomials)."""
        low, high = self.box[axis]
        series = chebyshev.chebder(np.eye(self.nodes), times, 2 / (high - low))
        unit = (2 * places - low - high) / (high - low)
        return np.asarray(chebyshev.chebvander(unit, len(series) - 1) @ series)

    @cached_property
    def _coefficients(self) -> Floats:
        model, unit = self.model, (1 + chebyshev.chebpts2(self.nodes)) / 2
        ticks = [low + (high - low) * unit for low, high in self.box]
        grids = (each.ravel() for each in np.meshgrid(*ticks, indexing="ij"))
        known = dict(zip(model.coordinates, grids, strict=True)) | dict(self.constants)
        # At each node, the last of these that holds there counts.
        parts = [(model.residual(model.equations[0]), np.ones(self.nodes**2, bool))]
        for condition in model.conditions:
            ((name, place),) = condition.at.items()
            parts.append((model.residual(condition.equation), np.isclose(known[name], place)))
        designs = {
            name: np.kron(*(self._table(axis, ticks[axis], order.count(axis)) for axis in (0, 1)))
            for name in symbols(*(residual for residual, _ in parts))
            for base, order in [model.derivative(name)]
            if base in model.fields
        }
        found, zero = np.zeros((2, self.nodes**2))
        for _ in range(_STEPS):
            values = known | {name: design @ found for name, design in designs.items()}
            residuals, jacobian = np.empty(len(found)), np.empty((len(found),) * 2)
            for residual, rows in parts:
                residuals[rows], jacobian[rows] = (evaluate(residual, values) + zero)[rows], 0
                for name in (name for name in symbols(residual) if name in designs):
                    slopes = evaluate(partial_derivative(residual, name), values) + zero
                    jacobian[rows] += slopes[rows, None] * designs[name][rows]
            scales = np.abs(jacobian).max(axis=1)
            step = np.linalg.solve(jacobian / scales[:, None], residuals / scales)
            found = found - step
            if np.abs(step).max() < _LAST_STEP:
                return np.asarray(found.reshape(self.nodes, self.nodes))
        raise ArithmeticError(f"Newton's method did not converge in {_STEPS} steps.")
