"""The symbols of a boundary value problem at some points, for all the draws at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, product
from math import prod

import numpy as np

from methods.base import Function
from problems.arrays import Floats
from problems.model import Model
from problems.model.edges import clamped
from problems.model.expression import Expression, evaluate
from problems.model.names import Order

# The step of a correction's first derivative, as a share of the domain.
_STEP = 1e-4

Known = Callable[[Floats, Order], Floats]
"""From points and the order of a derivative to its values, with a row for each draw or for all."""


@dataclass(frozen=True, eq=False)
class Terms:
    """All that the equations read beside the fields."""

    model: Model
    bounds: Floats
    count: int
    """The number of draws."""
    functions: Mapping[str, Function]
    """The corrections that read the state."""
    known: Mapping[str, Known]
    """The parameters, the inputs, the sources and the other corrections."""

    def arguments(self, correction: str) -> dict[str, Expression]:
        """Those that its function reads, by the texts that the function has for them."""
        model, owner = self.model, self.model.function_of(correction)
        pairs = zip(*(model.corrections[n].arguments for n in (owner, correction)), strict=True)
        trees = {text: model.argument(own) for text, own in pairs}
        return {text: trees[text] for text in self.functions[owner].arguments}


def differenced(
    function: Callable[[Sequence[float]], Floats], order: Order, bounds: Floats
) -> Floats:
    """A central difference of a function of one shift for each axis in `order`."""
    steps = np.ptp(bounds, axis=0)[list(order)] * _STEP ** (2 / (1 + len(order)))
    signs = list(product((1, -1), repeat=len(order)))
    return np.asarray(sum(prod(e) * function(e * steps) for e in signs) / np.prod(2 * steps))


class Symbols(dict[str, Floats]):
    """Each one is computed when it is first asked for. `fixed` keeps those that are `known`."""

    def __init__(
        self,
        terms: Terms,
        points: Floats,
        fields: Callable[[str], Floats],
        fixed: dict[str, Floats],
    ) -> None:
        super().__init__(zip(terms.model.coordinates, points.T, strict=True))
        self._terms, self._points, self._fields, self._fixed = terms, points, fields, fixed

    def of(self, expression: Expression) -> Floats:
        shape = self._terms.count, len(self._points)
        return np.asarray(evaluate(clamped(expression), self) + np.zeros(shape))

    def __missing__(self, symbol: str) -> Floats:
        terms, (base, order) = self._terms, self._terms.model.derivative(symbol)
        if base in terms.model.fields:
            return self.setdefault(symbol, self._fields(symbol))
        if base in terms.known:
            if symbol not in self._fixed:
                self._fixed[symbol] = terms.known[base](self._points, order)
            return self._fixed[symbol]
        return self.setdefault(symbol, self._correction(base, order))

    def _correction(self, name: str, order: Order) -> Floats:
        """A derivative follows the arguments along their Taylor series, which needs nothing of
        the function but its values."""
        model = self._terms.model
        masks = list(product((False, True), repeat=len(order)))
        series = [
            [self.of(model.along(tree, tuple(compress(order, mask)))) for mask in masks]
            for tree in self._terms.arguments(name).values()
        ]

        def value(shifts: Sequence[float]) -> Floats:
            factors = [prod(compress(shifts, mask)) for mask in masks]
            arguments = [np.tensordot(factors, each, 1) for each in series]
            return self._terms.functions[model.function_of(name)].evaluate(arguments)

        return differenced(value, order, self._terms.bounds)
