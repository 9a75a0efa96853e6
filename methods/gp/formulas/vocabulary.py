"""The terms that are tried for one correction of a model."""

from collections.abc import Mapping, Sequence

import numpy as np

from methods.gp.formulas.library import ADDED, Argument, Term, argument_symbol, default_terms
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.algebra import origins, substitute
from problems.model.expression import Call, Expression, Symbol, evaluate, symbols, to_text

MOST_ARGUMENTS = 6
"""With more, the library would be too large to search."""


def library_for(model: Model, arguments: Mapping[str, Floats], added: Sequence[str]) -> list[Term]:
    """`arguments` has the values of each one. An `added` term is used if it reads only those."""
    trees = list(map(model.argument, arguments))
    described = [
        Argument(values, _is_rate(model, tree), _origin(model, tree))
        for tree, values in zip(trees, arguments.values(), strict=True)
    ]
    terms = {each.text: each for each in default_terms(described)}
    names = {tree: Symbol(argument_symbol(index)) for index, tree in enumerate(trees)}
    table = dict(zip((each.name for each in names.values()), arguments.values(), strict=True))
    for label in added:
        tree = _replaced(model.argument(label), names)
        if not set(symbols(tree)) <= set(table):
            continue
        if not np.isfinite(evaluate(tree, table)).all():
            raise InputError(
                f"The term {label!r} is not finite over the data's range; change it, as with abs()."
            )
        text = to_text(tree)
        terms[text] = Term(text, min(ADDED, terms.get(text, Term("", ADDED)).complexity))
    return list(terms.values())


def _replaced(tree: Expression, branches: Mapping[Expression, Expression]) -> Expression:
    if tree in branches or not isinstance(tree, Call):
        return branches.get(tree, substitute(tree, {n: Symbol(f"?{n}") for n in symbols(tree)}))
    return Call(tree.function, tuple(_replaced(each, branches) for each in tree.arguments))


def _is_rate(model: Model, tree: Expression) -> bool:
    return isinstance(tree, Symbol) and bool(model.derivative(tree.name)[1])


def _origin(model: Model, argument: Expression) -> float | None:
    """The first value from which the equations or the boundary conditions measure an argument."""
    walls = (each.equation for each in model.conditions if model.time not in each.at)
    residuals = map(model.residual, (*model.equations, *walls))
    return next((value for each in residuals for value in origins(each, argument)), None)
