"""The terms that are tried for one correction of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from methods.gp.formulas.added import added_term, is_constant_name
from methods.gp.formulas.library import (
    ADDED,
    Argument,
    Term,
    argument_symbol,
    default_terms,
    named,
    vanishes,
)
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.algebra import origins, substitute
from problems.model.expression import Call, Expression, Symbol, symbols

MOST_ARGUMENTS = 6
"""With more, the library would be too large to search."""


def library_for(
    model: Model, name: str, arguments: Mapping[str, Floats], added: Sequence[str]
) -> list[Term]:
    """For the function of this name. An `added` term is used if it reads only its `arguments`."""
    trees = list(map(model.argument, arguments))
    zero_at = model.corrections[name].zero_at if name in model.corrections else {}
    described = [
        Argument(values, _is_rate(model, tree), _origin(model, tree), zero_at.get(text))
        for tree, (text, values) in zip(trees, arguments.items(), strict=True)
    ]
    terms = {each.text: each for each in default_terms(described)}
    names = {tree: Symbol(argument_symbol(index)) for index, tree in enumerate(trees)}
    table = named(list(arguments.values()))
    for label in added:
        tree = _replaced(model.argument(label), names)
        others = [each.removeprefix("?") for each in symbols(tree) if each not in table]
        if not all(
            is_constant_name(each) and each not in (*model.fields, *model.given) for each in others
        ):
            continue
        if not vanishes(term := added_term(label, tree, table), described):
            raise InputError(f"The term {label!r} must vanish where the zero_at of {name} says.")
        usual = terms.get(term.text, term)
        terms[term.text] = replace(usual, complexity=min(ADDED, usual.complexity))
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
