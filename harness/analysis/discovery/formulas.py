"""A short formula for each correction of a fit, and for the outputs made from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from harness.analysis.discovery.correction_draws import CorrectionDraws, correction_draws
from harness.analysis.discovery.regression import Term, default_terms, regress
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError, unknown_name
from problems.expression import evaluate, symbols, to_text
from problems.model import Model
from problems.parsing import check_size, parse

_DRAWS, _POINTS = 200, 300
_MOST_ARGUMENTS = 4
# A term that the formula lacks is named if this share of the draws takes it.
_RIVAL = 0.15
# Between that of a linear and a quadratic term, since the user has a reason to expect it.
_ADDED_COMPLEXITY = 0.75


@dataclass(frozen=True)
class TermEstimate:
    term: str
    mean: float
    std: float
    inclusion: float


@dataclass(frozen=True)
class SparseFit:
    name: str
    arguments: tuple[str, ...]
    terms: tuple[TermEstimate, ...]
    """Empty if no short formula fits, or if the function cannot be told from zero."""
    fits: bool
    misfit: float
    """From the posterior mean, as a share of its size."""
    rivals: dict[str, float]
    """The inclusion probabilities of other terms that many draws take."""
    parameters: dict[str, float]
    """The means of the unknown parameters that trade off against it, given this formula."""


def find_formulas(opened: OpenRun, extra: Sequence[str], draws: int | None) -> dict[str, SparseFit]:
    """`extra` terms are tried beside the default ones, for each correction that has their names."""
    names = [name for name, each in opened.model.corrections.items() if not each.same_as]
    if not names:
        raise InputError(
            f"The run of {opened.run} has no correction. Name a run with corrected physics."
        )
    found = {
        name: correction_draws(opened, name, opened.count(draws, _DRAWS), _POINTS) for name in names
    }
    known = list(dict.fromkeys(text for each in found.values() for text in each.arguments))
    for text in extra:
        check_size(text)
    extra = [_in_plain_names(opened.model, text) for text in extra]
    for text in extra:
        if not any(set(symbols(parse(text))) <= set(each.arguments) for each in found.values()):
            stray = next((name for name in symbols(parse(text)) if name not in known), text)
            raise InputError(f"In the term {text!r}: {unknown_name('argument', stray, known)}")
    formulas = {}
    for name, each in found.items():
        if len(each.arguments) > _MOST_ARGUMENTS:
            raise InputError(
                f"{name} reads {len(each.arguments)} arguments, and a formula may have "
                f"{_MOST_ARGUMENTS}. Fit it with fewer."
            )
        for quantity, values in _functions(opened.model, name, each):
            formulas[quantity] = _formula(quantity, each._replace(draws=values), extra)
    return formulas


def _in_plain_names(model: Model, text: str) -> str:
    """As it was typed, if that needs no translation."""
    tree = model.names.read(text)
    return text if text.isascii() and "'" not in text and tree == parse(text) else to_text(tree)


def _functions(model: Model, name: str, found: CorrectionDraws) -> Iterator[tuple[str, Floats]]:
    yield name, found.draws
    values = {**found.arguments, **found.unknowns, name: found.draws}
    quantities = model.quantities()
    for output in model.outputs:
        if name in (used := symbols(quantities[output])) and set(used) <= set(values):
            with np.errstate(all="ignore"):
                if np.isfinite(draws := evaluate(quantities[output], values)).all():
                    yield output, draws


def _formula(name: str, function: CorrectionDraws, extra: Sequence[str]) -> SparseFit:
    arguments, draws, unknowns = function
    # An argument may be an expression, so the default terms are evaluated under plain names.
    plain = {f"a{index}": values for index, values in enumerate(arguments.values())}
    terms, zero = default_terms(list(arguments)), np.zeros(draws.shape[1])
    columns = [evaluate(parse(each.text), plain) + zero for each in default_terms(list(plain))]
    for text in (text for text in extra if set(symbols(parse(text))) <= set(arguments)):
        with np.errstate(all="ignore"):
            columns.append(evaluate(parse(text), arguments) + zero)
        if not np.isfinite(columns[-1]).all():
            raise InputError(
                f"The term {text!r} is not finite over the data's range; change it, as with abs()."
            )
        terms.append(Term(text.replace("^", "**"), _ADDED_COMPLEXITY))
    found = regress(
        np.column_stack(columns),
        np.array([each.complexity for each in terms]),
        draws,
        np.hstack([draws[:, :0], *unknowns.values()]),
    )
    chosen = tuple(
        TermEstimate(
            terms[index].text,
            float(own.mean()),
            float(own.std(ddof=1)),
            float(found.inclusion[index]),
        )
        for index, own in zip(found.chosen, found.coefficients.T, strict=True)
    )
    rivals = {
        terms[i].text: float(p)
        for i, p in enumerate(found.inclusion)
        if p >= _RIVAL and i not in found.chosen
    }
    return SparseFit(
        name,
        tuple(arguments),
        chosen if found.fits else (),
        found.fits,
        found.misfit,
        rivals,
        {n: float(v) for n, v in zip(unknowns, found.parameters, strict=True) if np.isfinite(v)},
    )
