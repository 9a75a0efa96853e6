"""Equations as text: parsed through an allow-list, evaluated on any array library."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from problems.errors import InputError, unknown_name

MAX_LENGTH = 2000
MAX_DEPTH = 100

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

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negate": operator.neg,
}
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}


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


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """The tree of an arithmetic expression. Both `^` and `**` are powers."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression has {len(text)} characters; shorten it to {MAX_LENGTH}.")
    # Python would drop all that follows a '#' without a word.
    if "#" in text:
        raise InputError(f"Cannot read {text!r}: remove the '#' and what follows it.")
    source = " ".join(text.replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text.strip()!r}. Check its brackets, write products with '*', "
            "and use no Python keyword (such as 'lambda') as a name."
        ) from None
    return _convert(tree.body, source, depth=0)


def parse_equation(text: str) -> Expression:
    """The residual of `left = right`, that is `left - right`."""
    sides = text.split("=")
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise InputError(f"Write the equation {text!r} as 'left = right', with one '='.")
    return Call("-", (parse(sides[0]), parse(sides[1])))


def _convert(node: ast.expr, source: str, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise InputError(f"An expression is nested more than {MAX_DEPTH} deep; simplify it.")

    def call(function: str, *arguments: ast.expr) -> Call:
        return Call(function, tuple(_convert(each, source, depth + 1) for each in arguments))

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) > 1e300:
                raise InputError(f"A number in {source!r} is too large; keep it below 1e300.")
            return Number(float(value))
        case ast.Name(id=name):
            return Number(CONSTANTS[name]) if name in CONSTANTS else Symbol(name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, source, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return call("negate", operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            return call(_BINARY[type(op)], left, right)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            if name not in FUNCTIONS:
                raise unknown_name("function", name, FUNCTIONS)
            return call(name, argument)
    raise InputError(
        f"{ast.get_source_segment(source, node)!r} is not allowed in an equation. Use numbers, "
        f"names, + - * / ^ and these functions of one argument: {', '.join(FUNCTIONS)}."
    )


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
    plain = all(isinstance(argument, int | float) for argument in arguments)
    function = _OPERATORS.get(expression.function) or getattr(
        np if plain else xp, expression.function
    )
    if plain:
        return float(function(*map(np.float64, arguments)))
    return function(*arguments)
