"""Expressions as SymPy's, built from their trees, since SymPy's own parser would call `eval`."""

from typing import Any

from problems.expression import OPERATORS, Expression, Number, Symbol

_NAMES = {"abs": "Abs", "arctan": "atan"}


def as_sympy(expression: Expression) -> Any:
    import sympy

    if isinstance(expression, Number):
        value = expression.value
        return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(repr(value), "")
    if isinstance(expression, Symbol):
        return sympy.Symbol(expression.name)
    name = expression.function
    function = OPERATORS.get(name) or getattr(sympy, _NAMES.get(name, name))
    return function(*map(as_sympy, expression.arguments))
