"""Expressions as SymPy's, built from their trees, since SymPy's own parser would call `eval`."""

import builtins
from typing import Any

from problems.model.expression import OPERATORS, Expression, Number, Symbol

_NAMES = {"abs": "Abs", "arctan": "atan", "min": "Min", "max": "Max"}


def as_sympy(expression: Expression) -> Any:
    import sympy

    if isinstance(expression, Number):
        value = expression.value
        return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(repr(value), "")
    if isinstance(expression, Symbol):
        return sympy.Symbol(expression.name)
    name = expression.function
    function = getattr(sympy, _NAMES.get(name, name), None) or OPERATORS[name]
    return function(*map(as_sympy, expression.arguments))


def sympy_text(expression: Any) -> str:
    """Text that `sympify` reads back. A name such as I or gamma would otherwise be SymPy's own."""
    import sympy

    taken = {*vars(sympy), *vars(builtins)}
    clashing = (each for each in expression.free_symbols if each.name in taken)
    return str(expression.xreplace({e: sympy.Symbol(f"Symbol({e.name!r})") for e in clashing}))
