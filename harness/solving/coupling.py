"""The parts of a system that do not act on each other, such as several bodies in one record."""

from collections.abc import Iterable

import numpy as np

from problems.model import Model
from problems.model.expression import Expression, symbols


def fields_read(model: Model, expression: Expression) -> list[str]:
    """The fields that an expression depends on, through the corrections' arguments too."""
    used = {model.derivative(n)[0] for name in symbols(expression) for n in model.needs(name)}
    return [field for field in model.fields if field in used]


def subsystems(model: Model, measured: Iterable[str]) -> dict[str, int]:
    """The number of the part that each field, and each measured quantity, belongs to.

    Fields are in one part if an equation, a condition or a measured quantity reads them together.
    """
    from scipy.sparse.csgraph import connected_components

    def reads(expression: Expression) -> list[bool]:
        used = fields_read(model, expression)
        return [field in used for field in model.fields]

    quantities = model.quantities()
    seen = {name: reads(quantities[name]) for name in measured}
    texts = [*model.equations, *(each.equation for each in model.conditions)]
    links = np.array([*(reads(model.residual(text)) for text in texts), *seen.values()], float)
    parts = connected_components(links.T @ links, directed=False)[1].tolist()
    found = {name: parts[int(np.argmax(own))] for name, own in seen.items()}
    return found | dict(zip(model.fields, parts, strict=True))
