"""The terms that are tried for one function: the default ones, and those that the user adds."""

from collections.abc import Mapping, Sequence

import numpy as np

from harness.analysis.discovery.correction_draws import CorrectionDraws
from harness.analysis.discovery.library import ADDED, Term, default_terms
from methods.gp.parametric.substitution import argument_symbol
from problems.errors import InputError, unknown_name
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.expression import Expression, Symbol, evaluate, symbols, to_text
from problems.model.parsing import check_size, parse

_MOST_ARGUMENTS = 6


class TooManyArgumentsError(InputError):
    """The library would be too large to search."""


def checked_terms(
    model: Model, extra: Sequence[str], functions: Mapping[str, CorrectionDraws]
) -> list[str]:
    known = list(dict.fromkeys(text for each in functions.values() for text in each.arguments))
    for text in extra:
        check_size(text)
    found = [_in_plain_names(model, text).replace("^", "**") for text in extra]
    for text in found:
        used = symbols(parse(text))
        if not any(set(used) <= set(each.arguments) for each in functions.values()):
            stray = next((name for name in used if name not in known), text)
            raise InputError(f"In the term {text!r}: {unknown_name('argument', stray, known)}")
    return found


def _in_plain_names(model: Model, text: str) -> str:
    """As it was typed, if that needs no translation."""
    tree = model.names.read(text)
    return text if text.isascii() and "'" not in text and tree == parse(text) else to_text(tree)


def library_for(
    model: Model, name: str, function: CorrectionDraws, added: Sequence[str]
) -> list[Term]:
    arguments = function.arguments
    if len(arguments) > _MOST_ARGUMENTS:
        raise TooManyArgumentsError(
            f"{name} reads {len(arguments)} arguments, and a formula may have {_MOST_ARGUMENTS}. "
            "Fit it with fewer."
        )
    are_rates = [
        isinstance(tree := model.argument(text), Symbol) and bool(model.derivative(tree.name)[1])
        for text in arguments
    ]
    terms = {each.text: each for each in default_terms(list(arguments.values()), are_rates)}
    plain: dict[str, Expression] = {t: Symbol(argument_symbol(i)) for i, t in enumerate(arguments)}
    for label in (text for text in added if set(symbols(parse(text))) <= set(arguments)):
        if not np.isfinite(evaluate(parse(label), arguments)).all():
            raise InputError(
                f"The term {label!r} is not finite over the data's range; change it, as with abs()."
            )
        text = to_text(substitute(parse(label), plain))
        terms[text] = Term(text, min(ADDED, terms.get(text, Term("", ADDED)).complexity), (), label)
    return list(terms.values())
