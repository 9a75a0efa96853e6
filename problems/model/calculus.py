"""Symbolic derivatives of expressions."""

from collections.abc import Callable
from functools import reduce

from problems.model.expression import Call, Expression, Number, Symbol

ZERO, ONE = Number(0.0), Number(1.0)


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def add(*terms: Expression) -> Expression:
    kept = [term for term in terms if term != ZERO]
    return reduce(lambda left, right: call("+", left, right), kept) if kept else ZERO


def multiply(*factors: Expression) -> Expression:
    if ZERO in factors:
        return ZERO
    kept = [factor for factor in factors if factor != ONE]
    return reduce(lambda left, right: call("*", left, right), kept) if kept else ONE


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent == ZERO:
        return ONE
    return base if exponent == ONE else call("**", base, exponent)


_MINUS, _TWO = Number(-1.0), Number(2.0)
_DERIVATIVES: dict[str, Callable[[Expression], Expression]] = {
    "abs": lambda x: call("sign", x),
    "arctan": lambda x: call("/", ONE, add(ONE, _power(x, _TWO))),
    "cos": lambda x: call("negate", call("sin", x)),
    "cosh": lambda x: call("sinh", x),
    "exp": lambda x: call("exp", x),
    "log": lambda x: call("/", ONE, x),
    "negate": lambda x: _MINUS,
    "sign": lambda x: ZERO,
    "sin": lambda x: call("cos", x),
    "sinh": lambda x: call("cosh", x),
    "sqrt": lambda x: call("/", Number(0.5), call("sqrt", x)),
    "tan": lambda x: add(ONE, _power(call("tan", x), _TWO)),
    "tanh": lambda x: call("-", ONE, _power(call("tanh", x), _TWO)),
}


def differentiate(expression: Expression, of_symbol: Callable[[str], Expression]) -> Expression:
    """The chain rule, given each symbol's own derivative. What is constant gives `ZERO`."""
    if isinstance(expression, Number):
        return ZERO
    if isinstance(expression, Symbol):
        return of_symbol(expression.name)
    inner = [differentiate(argument, of_symbol) for argument in expression.arguments]
    return add(*map(multiply, _partials(expression), inner))


def partial_derivative(expression: Expression, name: str) -> Expression:
    """The derivative by one symbol, with all the others held constant."""
    return differentiate(expression, lambda other: ONE if other == name else ZERO)


def _partials(expression: Call) -> tuple[Expression, ...]:
    """The derivative by each argument."""
    if len(expression.arguments) == 1:
        return (_DERIVATIVES[expression.function](*expression.arguments),)
    left, right = expression.arguments
    match expression.function:
        case "+":
            return ONE, ONE
        case "-":
            return ONE, _MINUS
        case "*":
            return right, left
        case "/":
            return call("/", ONE, right), call("negate", call("/", expression, right))
        case "min" | "max":
            gap = (left, right) if expression.function == "max" else (right, left)
            first = multiply(Number(0.5), add(ONE, call("sign", call("-", *gap))))
            return first, call("-", ONE, first)
    lower = Number(right.value - 1) if isinstance(right, Number) else call("-", right, ONE)
    return multiply(right, _power(left, lower)), multiply(expression, call("log", left))
