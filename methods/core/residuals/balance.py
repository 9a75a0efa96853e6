"""A second guess at parameters whose first is wrong by orders of magnitude.

A term that is far smaller than those that it is added to has no effect, so no search finds a slope
to follow. One that is far larger swamps the rest. Either way its parameter is moved until the term
is as large as its neighbours: the principle of dominant balance.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from methods.core.residuals.transforms import constrain
from problems.arrays import Floats
from problems.model.algebra import summands
from problems.model.expression import Call, Expression, evaluate, symbols
from problems.model.parts import Unknown

# A term is out of balance beyond these multiples of its neighbours.
_LENIENT, _STRICT = (3e-3, 30.0), (0.4, 2.5)
_LOGS = np.arange(-69.0, 69.5, 0.5)


def balanced(
    equations: Sequence[Expression],
    values: Mapping[str, Floats],
    unknowns: Mapping[str, Unknown],
    is_strict: bool = False,
) -> dict[str, float]:
    """The unbounded coefficients of the parameters that were moved.

    `values` has every other symbol at some points. `is_strict` also moves terms that are only a few
    times too small or too large.
    """
    table: dict[str, Floats | float] = {**values, **{n: p.guess for n, p in unknowns.items()}}
    found: dict[str, float] = {}
    smallest, largest = _STRICT if is_strict else _LENIENT
    for terms in (each for equation in equations for each in _sums(equation)):
        plain = [term for term in terms if not unknowns.keys() & symbols(term)]
        reference = max((float(_size(term, table)) for term in plain), default=0.0)
        for term in (term for term in terms if term not in plain and 0 < reference < np.inf):
            if smallest < _size(term, table) / reference < largest:
                continue
            names = [name for name in symbols(term) if name in unknowns and name not in found]
            moves = [(*_move(term, table, n, unknowns[n], reference), n) for n in names]
            if moves and (best := min(moves))[0] < np.inf:
                _, found[name := best[2]], _ = best
                table[name] = float(constrain(found[name], unknowns[name], np))
    return found


def _sums(expression: Expression) -> Iterator[list[Expression]]:
    """The terms of each sum in an expression, the inner sums first."""
    terms = summands(expression)
    for term in terms:
        for argument in term.arguments if isinstance(term, Call) else ():
            yield from _sums(argument)
    if len(terms) > 1:
        yield terms


def _size(term: Expression, table: Mapping[str, Floats | float]) -> Floats:
    sizes = np.abs(np.atleast_1d(evaluate(term, table)))
    return np.asarray(np.quantile(np.nan_to_num(sizes, posinf=1e300), 0.8, axis=-1))


def _move(
    term: Expression, table: Mapping[str, Floats | float], name: str, unknown: Unknown, size: float
) -> tuple[float, float]:
    """A rank, and the coefficient that gives the term this size.

    A factor of the term ranks before a parameter in an exponent, whose guess is seldom far off.
    """
    raws = _LOGS
    if unknown.min is None and unknown.max is None:
        unit = unknown.guess or 1.0
        raws = (unit * np.exp(_LOGS) - unknown.guess) / abs(unit)
    trials = constrain(raws, unknown, np)[:, None]
    misses = np.log(_size(term, {**table, name: trials}) / size + 1e-300)
    best = int(np.argmin(np.abs(misses) + 0.01 * np.abs(_LOGS)))
    if abs(misses[best]) > 2:
        return np.inf, 0.0
    power = abs(np.gradient(misses, _LOGS)[best])
    return round(abs(float(np.log(power + 1e-3))), 1), float(raws[best])
