"""The faces on which an equation divides by zero, as one in radial coordinates does on its axis."""

from collections.abc import Iterator

import numpy as np

from problems.model.expression import Call, Expression, evaluate, symbols
from problems.model.task import Domain

# A factor vanishes on a face if it is below this share of its size across the domain.
_ZERO = 1e-12


def denominators(expression: Expression) -> Iterator[Expression]:
    match expression:
        case Call("/", (_, below)):
            yield below
        case Call("**", (base, power)) if not symbols(power) and evaluate(power, {}) < 0:
            yield base
    for each in expression.arguments if isinstance(expression, Call) else ():
        yield from denominators(each)


def vanishing_sides(factor: Expression, coordinate: str, domain: Domain) -> list[int]:
    """The ends of a coordinate, 0 or −1, at which a factor that reads it alone is zero."""
    match factor:
        case _ if symbols(factor) == (coordinate,):
            sizes = np.abs(evaluate(factor, {coordinate: np.linspace(*domain[coordinate], 9)}))
            return [side for side in (0, -1) if sizes[side] <= _ZERO * np.median(sizes)]
        case Call("*" | "negate", parts):
            return sorted({side for e in parts for side in vanishing_sides(e, coordinate, domain)})
    return []
