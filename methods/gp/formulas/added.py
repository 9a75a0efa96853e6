"""A term that the user adds, with a prior for each constant k1, k2, … inside it.

The constants' sizes follow from dimensional analysis: the parts of a sum are about as large as each
other, and the argument of a function such as exp is about one. That is linear in their logarithms.
"""

import re
from collections.abc import Mapping

import numpy as np

from methods.gp.formulas.library import ADDED, Constant, Term, constant_symbol
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import substitute
from problems.model.calculus import ONE
from problems.model.expression import Call, Expression, Symbol, evaluate, symbols, to_text

MOST_CONSTANTS = 4
_LOG_STD, _LOG_GRID, _EXPONENTS = 2.0, np.linspace(-4, 4, 7), np.arange(-1.75, 4, 0.5)
_SIZES = np.geomspace(0.1, 6, 4)


def is_constant_name(name: str) -> bool:
    return bool(re.fullmatch(r"k\d+", name))


def added_term(label: str, tree: Expression, arguments: Mapping[str, Floats]) -> Term:
    """`tree` reads the `arguments`, and any other symbol in it is a constant to fit."""
    tree = _without_factors(tree, tree, arguments)
    names = sorted(set(symbols(tree)) - set(arguments), key=lambda name: (len(name), name))
    if len(names) > MOST_CONSTANTS:
        raise InputError(
            f"The term {label!r} has {len(names)} constants, and the limit is {MOST_CONSTANTS}. "
            "Write it into the equations instead, with parameters."
        )
    constants = _Balance(tree, arguments, names).constants()
    tree = substitute(tree, {name: Symbol(constant_symbol(n)) for n, name in enumerate(names)})
    if not constants and not np.isfinite(evaluate(tree, arguments)).all():
        raise InputError(
            f"The term {label!r} is not finite over the data's range; change it, as with abs()."
        )
    return Term(to_text(tree), ADDED, constants)


def _without_factors(
    part: Expression, whole: Expression, arguments: Mapping[str, Floats]
) -> Expression:
    """Every term has a coefficient, so a constant that only multiplies it is left out."""

    def is_idle(each: Expression) -> bool:
        is_constant = isinstance(each, Symbol) and each.name not in arguments
        return is_constant and re.split(r"[^\w?]", to_text(whole)).count(to_text(each)) == 1

    match part:
        case Call("*", (left, right)) if is_idle(left):
            return _without_factors(right, whole, arguments)
        case Call("*" | "/", (left, right)) if is_idle(right):
            return _without_factors(left, whole, arguments)
        case Call("*" | "/" | "negate" as function, branches):
            return Call(function, tuple(_without_factors(e, whole, arguments) for e in branches))
    return ONE if is_idle(part) else part


class _Balance:
    def __init__(self, tree: Expression, arguments: Mapping[str, Floats], names: list[str]) -> None:
        self._arguments, self._names = arguments, names
        self._rows = [np.zeros(len(names) + 1)]
        """Each is zero in its product with the logs of the constants, and a last entry of one."""
        self._known: dict[str, Constant] = {}
        self._positive: set[str] = set()
        self._log_size(tree, False)

    def constants(self) -> tuple[Constant, ...]:
        rows, found = np.array(self._rows), []
        logs = np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0].tolist() if self._names else []
        for name, log in zip(self._names, logs, strict=True):
            either_sign = Constant(
                False, 0.0, 3 * np.exp(log), (*(np.exp(log) * np.r_[-_SIZES[::-1], _SIZES]),)
            )
            positive = Constant(True, log, _LOG_STD, tuple(log + _LOG_GRID))
            own = self._known.get(name, positive if name in self._positive else either_sign)
            found.append(own._replace(grid=own.grid[:: 1 + (len(logs) > 3)]))
        return tuple(found)

    def _of_number(self, size: float) -> Floats:
        return np.append(np.zeros(len(self._names)), np.log(size if 0 < size < np.inf else 1.0))

    def _values(self, part: Expression) -> Floats | None:
        is_known = set(symbols(part)) <= set(self._arguments)
        return np.nan_to_num(np.atleast_1d(evaluate(part, self._arguments))) if is_known else None

    def _log_size(self, part: Expression, is_positive: bool) -> Floats:
        """A constant below a line, or under a root or a logarithm, is taken to be positive."""
        if (values := self._values(part)) is not None:
            return self._of_number(float(np.abs(values).max()) / (3 if len(values) > 1 else 1))
        match part:
            case Symbol(name):
                self._positive |= {name} if is_positive else set()
                return np.asarray(np.eye(len(self._names) + 1)[self._names.index(name)])
            case Call("-", (left, Symbol(name))) if (
                name in self._names and (own := self._values(left)) is not None and np.ptp(own)
            ):
                grid = np.linspace(own.min(), own.max(), 9)
                self._known[name] = Constant(False, grid[4], float(np.ptp(own)), tuple(grid))
                return self._of_number(float(np.ptp(own)) / 6)
            case Call("**", (base, power)):
                own = self._values(power)
                exponent = Constant(False, 1.0, 1.5, tuple(_EXPONENTS))
                self._known |= {name: exponent for name in symbols(power) if name in self._names}
                is_root = own is None or bool(own[0] % 1)
                return self._log_size(base, is_positive or is_root) * (1 if own is None else own[0])
            case Call("*", (left, right)):
                return self._log_size(left, is_positive) + self._log_size(right, is_positive)
            case Call("/", (left, right)):
                return self._log_size(left, is_positive) - self._log_size(right, True)
            case Call(_, (left, right)):
                one, other = (self._log_size(each, is_positive) for each in (left, right))
                self._rows.append(one - other)
                return one
            case Call("negate" | "abs" | "sqrt" as function, (inner,)):
                is_root = function == "sqrt"
                return self._log_size(inner, is_positive or is_root) / (1 + is_root)
            case Call(function, (inner,)):
                self._rows.append(self._log_size(inner, function == "log"))
        return self._of_number(1.0)
