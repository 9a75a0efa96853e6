"""Expressions made safe at the edges of their functions' domains."""

from collections.abc import Callable

import numpy as np

from problems.model.calculus import call
from problems.model.expression import EXTREMES, Call, Expression, Number, evaluate, symbols

_HALF = Number(0.5)


def _hypot(argument: Expression, width: float) -> Expression:
    squares = call("+", call("*", argument, argument), Number(width**2))
    return call("sqrt", squares) if width else call("abs", argument)


def _positive_part(argument: Expression, width: float) -> Expression:
    """(x + √(x² + w²)) / 2, which is max(x, 0) with its corner rounded over the width w."""
    return call("*", _HALF, call("+", argument, _hypot(argument, width)))


def rounded(
    expression: Expression, width: Callable[[str, Expression], float], floor: float = 0.0
) -> Expression:
    """The expression with its roots, logarithms and signs made safe at the edges of their domains.

    A trial solution, or noise, can take a level below zero, where these are not defined.
    `width(function, argument)` is the range of the argument over which an edge is rounded, and
    `floor` is added to the positive part. A denominator keeps the sign of its width, if it has one.
    """
    if not isinstance(expression, Call) or not symbols(expression):
        return expression
    function = expression.function
    first, *rest = (rounded(each, width, floor) for each in expression.arguments)
    is_root = function == "**" and not _is_whole(rest[0])
    if symbols(first) and function == "sqrt" and (own := width(function, first)):
        # An odd function with a finite slope, which lets a level run down to zero and stay there.
        return call("/", first, call("sqrt", _hypot(first, own)))
    if symbols(first) and (is_root or function in ("sqrt", "log")):
        first = _positive_part(first, width(function, first))
        first = call("+", first, Number(floor)) if floor else first
    elif function == "/" and symbols(rest[0]) and (own := width(function, rest[0])):
        # Beyond its pole a quotient would change sign, and so open a false branch of solutions.
        return call("/", first, call("*", Number(float(np.sign(own))), _hypot(rest[0], own)))
    elif function == "sign" and (own := width(function, first)):
        return call("/", first, _hypot(first, own))
    return call(function, first, *rest)


def _is_whole(exponent: Expression) -> bool:
    return not symbols(exponent) and float(evaluate(exponent, {})).is_integer()


def clamped(expression: Expression, floor: float = 0.0) -> Expression:
    """The expression with roots and logarithms of their arguments' positive part. A `floor` above
    zero keeps its gradient finite too."""
    return rounded(expression, lambda *_: 0.0, floor)


def kinks(expression: Expression) -> list[Expression]:
    """For each min and max, what changes its sign where the other argument takes over."""
    if not isinstance(expression, Call):
        return []
    inner = [each for argument in expression.arguments for each in kinks(argument)]
    return [call("-", *expression.arguments), *inner] if expression.function in EXTREMES else inner


def edge_arguments(expression: Expression) -> list[Expression]:
    """What stands inside each root, fractional power and logarithm."""
    found: list[Expression] = []

    def note(function: str, argument: Expression) -> float:
        found.extend([argument] * (function not in ("sign", "/")))
        return 0.0

    rounded(expression, note)
    return found
