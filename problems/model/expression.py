"""Expressions as trees, evaluated on any array library."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

# NumPy, jax.numpy and torch all have these under the same name.
FUNCTIONS = (
    "abs",
    "arctan",
    "cos",
    "cosh",
    "exp",
    "log",
    "sign",
    "sin",
    "sinh",
    "sqrt",
    "tan",
    "tanh",
)
CONSTANTS = {"pi": math.pi}

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negate": operator.neg,
}
EXTREMES = {"min": "minimum", "max": "maximum"}
"""With their names in the array libraries."""
_PRECEDENCE = {"+": 0, "-": 0, "*": 1, "/": 1, "**": 3}


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Symbol:
    name: str


@dataclass(frozen=True)
class Call:
    """An operator or a function, applied to its arguments."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Number | Symbol | Call


def symbols(*expressions: Expression) -> tuple[str, ...]:
    """The names in the expressions, each once, in order of appearance."""
    names: list[str] = []
    for expression in expressions:
        if isinstance(expression, Symbol):
            names.append(expression.name)
        elif isinstance(expression, Call):
            names.extend(symbols(*expression.arguments))
    return tuple(dict.fromkeys(names))


def evaluate(expression: Expression, values: Mapping[str, Any], xp: ModuleType = np) -> Any:
    """The expression's value, where `xp` is `numpy`, `jax.numpy` or `torch`."""
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Symbol):
        return values[expression.name]
    arguments = [evaluate(argument, values, xp) for argument in expression.arguments]
    # Plain numbers go through NumPy: torch refuses them, and Python raises on 1/0.
    arrays = [each for each in arguments if not isinstance(each, int | float)]
    if not arrays:
        return float(_function(expression.function, np)(*map(np.float64, arguments)))
    if expression.function in EXTREMES:
        arguments = [xp.zeros_like(arrays[0]) + each for each in arguments]
    return _function(expression.function, xp)(*arguments)


def _function(name: str, xp: ModuleType) -> Callable[..., Any]:
    return OPERATORS.get(name) or getattr(xp, EXTREMES.get(name, name))


def compiled(expression: Expression) -> Callable[[Mapping[str, Any]], Any]:
    """A function that evaluates the expression, several times quicker than `evaluate` on small
    NumPy arrays."""
    if isinstance(expression, Symbol):
        return operator.itemgetter(expression.name)
    if not isinstance(expression, Call) or not symbols(expression):
        with np.errstate(all="ignore"):
            value = np.float64(evaluate(expression, {}))
        return lambda _: value
    function = _function(expression.function, np)
    first, *rest = map(compiled, expression.arguments)
    if not rest:
        return lambda values: function(first(values))
    (second,) = rest
    if expression.function == "**" and expression.arguments[1] in (Number(3), Number(4)):
        # NumPy's general power is far slower than a product, above all for a negative base.
        lower = 2 if expression.arguments[1] == Number(4) else 1
        return lambda values: (base := first(values)) ** 2 * base**lower
    return lambda values: function(first(values), second(values))


def extent(expression: Expression) -> tuple[int, int]:
    """The number of nodes in the tree, and its depth. Shared branches are visited once."""
    known: dict[int, tuple[int, int]] = {}

    def visit(node: Expression) -> tuple[int, int]:
        if not isinstance(node, Call):
            return 1, 0
        if id(node) not in known:
            sizes, depths = zip(*map(visit, node.arguments), strict=True)
            known[id(node)] = 1 + sum(sizes), 1 + max(depths)
        return known[id(node)]

    return visit(expression)


def to_text(expression: Expression, context: int = 0) -> str:
    """Text that parses to the same values. `context` is the precedence that needs no brackets."""
    match expression:
        case Symbol(name):
            return name
        case Number(value):
            text, own = repr(value).removesuffix(".0"), 2 if value < 0 else 4
        case Call("negate", (operand,)):
            text, own = f"-{to_text(operand, 3)}", 2
        case Call(sign, (left, right)) if sign in _PRECEDENCE:
            own = _PRECEDENCE[sign]
            gap = " " * (own == 0)
            text = f"{to_text(left, own + (sign == '**'))}{gap}{sign}{gap}{to_text(right, own + 1)}"
        case Call(function, arguments):
            return f"{function}({', '.join(map(to_text, arguments))})"
    return f"({text})" if own < context else text
