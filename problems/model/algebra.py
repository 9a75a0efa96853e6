"""The few rearrangements of an expression that methods need."""

from collections.abc import Mapping

from problems.errors import InputError
from problems.model.expression import Call, Expression, Number, Symbol, symbols


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """The expression with each named symbol replaced."""
    if isinstance(expression, Symbol):
        return replacements.get(expression.name, expression)
    if isinstance(expression, Call):
        arguments = tuple(substitute(argument, replacements) for argument in expression.arguments)
        return Call(expression.function, arguments)
    return expression


def summands(expression: Expression) -> list[Expression]:
    """The terms that the expression adds or subtracts, without their signs."""
    if isinstance(expression, Call) and expression.function in ("+", "-", "negate"):
        return [term for argument in expression.arguments for term in summands(argument)]
    return [expression]


def expanded_summands(expression: Expression) -> list[Expression]:
    """As `summands`, with numbers multiplied into sums. A distance such as T − 273 stays whole."""
    match expression:
        case Call("-", (Symbol(), Number())):
            pass
        case Call("+" | "-" | "negate", branches):
            return [term for each in branches for term in expanded_summands(each)]
        case Call("*", (factor, rest)) if not symbols(factor):
            return [Call("*", (factor, term)) for term in expanded_summands(rest)]
    return [expression]


def origins(expression: Expression, quantity: Expression) -> list[float]:
    """The values other than zero from which an expression measures a quantity, as in T − 273."""
    match expression:
        case Call("-", (own, Number(value))) if own == quantity and value:
            return [value]
        case Call(_, branches):
            return [value for each in branches for value in origins(each, quantity)]
    return []


def coefficient(expression: Expression, name: str) -> Expression:
    """The factor `a` in `expression = a * name + b`. Refuses what is not linear in `name`."""
    if name not in symbols(expression):
        return Number(0.0)
    match expression:
        case Symbol():
            return Number(1.0)
        case Call("+" | "-" | "negate" as function, arguments):
            return Call(function, tuple(coefficient(argument, name) for argument in arguments))
        case Call("*" | "/" as function, (left, right)) if name not in symbols(right):
            return Call(function, (coefficient(left, name), right))
        case Call("*", (left, right)) if name not in symbols(left):
            return Call("*", (left, coefficient(right, name)))
    raise InputError(
        f"The equation cannot be solved for {name!r}. Write it so that {name!r} enters linearly."
    )


def solve_for(residual: Expression, name: str) -> Expression:
    """The value of `name` at which a residual that is linear in it vanishes."""
    rest = substitute(residual, {name: Number(0.0)})
    return Call("/", (Call("negate", (rest,)), coefficient(residual, name)))
