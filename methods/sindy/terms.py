"""An equation as a linear regression, and the library of terms that a correction is a sum of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from methods.core.smoothing import off_grid
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.algebra import coefficient, substitute
from problems.model.calculus import ZERO
from problems.model.evolution import Linear
from problems.model.expression import Expression, symbols
from problems.model.task import Task


class Library(NamedTuple):
    """Products of powers of the scaled arguments, of their sines and of their cosines."""

    sizes: Floats
    """What each argument is divided by. It is not centred, since that would spoil sparsity."""
    powers: Floats
    """Shape (terms, 3 × arguments)."""

    def at(self, arguments: Sequence[Floats]) -> Floats:
        """With one axis more than the arguments, for the terms."""
        raw = np.broadcast_arrays(*arguments)
        found = np.ones((len(self.powers), *raw[0].shape))
        for index in np.flatnonzero(self.powers.any(axis=0)):
            kind, own = divmod(index, len(raw))
            factor = (np.sin, np.cos)[kind - 1](raw[own]) if kind else raw[own] / self.sizes[own]
            for term in np.arange(len(found)).repeat(self.powers[:, index].astype(int)):
                found[term] *= factor
        return np.moveaxis(found, 0, -1)


def unknowns_of(model: Model) -> tuple[str, ...]:
    return (*model.unknowns, *model.corrections)


def regressions(model: Model) -> list[Linear]:
    """Each equation that has an unknown, with a factor for each of `unknowns_of`."""
    unknowns, residuals = unknowns_of(model), map(model.residual, model.equations)
    return [Linear.of(each, unknowns) for each in residuals if set(symbols(each)) & set(unknowns)]


def by_parts(model: Model, expression: Expression) -> tuple[dict[str, Expression], Expression]:
    """The fields' derivatives that have a constant factor, with those factors; and the rest."""
    factors = {}
    for name in symbols(expression):
        base, order = model.derivative(name)
        if order and base in model.fields:
            try:
                factor = coefficient(expression, name)
            except InputError:
                continue
            if not symbols(factor):
                factors[name] = factor
    return factors, substitute(expression, dict.fromkeys(factors, ZERO))


def obstacle(task: Task) -> str | None:
    model = task.model
    if hidden := [name for name in model.fields if name not in task.observations]:
        return f"it needs observations of {', '.join(hidden)}"
    derived = [model.derivative(name) for name in model.used]
    if any(each.positive_near for each in model.corrections.values()) or any(
        order and base in model.corrections for base, order in derived
    ):
        return "it needs corrections that may have either sign, and that are not differentiated"
    try:
        found = regressions(model)
    except InputError:
        return "it needs equations that are linear in the unknown parameters and the corrections"
    if not found:
        return "it needs an unknown parameter or a correction to fit"
    return off_grid(task.observations)
