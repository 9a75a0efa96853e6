"""A finding in the user's own names: the formula, its terms, and the runners-up."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.analysis.discovery.answers import RunnerUp, SparseFit, TermEstimate
from harness.analysis.discovery.rivals import separation
from harness.analysis.discovery.weighed import Finding, Weighed
from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import Term, argument_symbol, constant_symbol
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.expression import Expression, Number, to_text

# A term that the formula lacks is named if it has this inclusion probability.
_RIVAL = 0.15
_RUNNERS_UP, _WORTH_LISTING = 4, 0.01
# The data cannot tell two formulas apart at odds below these.
_DECISIVE = 10.0


def described(finding: Finding, model: Model) -> SparseFit:
    first, best = finding.formulas[0], finding.best
    stds, texts = np.sqrt(first.covariance.diagonal()), dict(_texts(finding, first, model))
    terms = tuple(
        TermEstimate(text, float(best.values[i]), float(stds[i]), finding.inclusion(best.terms[i]))
        for i, text in texts.items()
    )
    constants = {
        text: tuple(_constants(first, i)) for i, text in texts.items() if best.terms[i].constants
    }
    return SparseFit(
        finding.name,
        tuple(finding.arguments),
        terms if finding.fits else (),
        finding.fits,
        finding.agreement.misfit,
        _rivals(finding, model) if finding.fits else {},
        finding.parameters if finding.fits else {},
        finding.agreement.band,
        first.total,
        tuple(_runners_up(finding, model)),
        constants if finding.fits else {},
        finding.adequacy,
    )


def coefficients(finding: Finding, formula: Weighed, model: Model) -> dict[str, float]:
    """By term."""
    return {text: float(formula.candidate.values[i]) for i, text in _texts(finding, formula, model)}


def in_order(candidate: Candidate) -> list[int]:
    """The places of its terms: those without constants first, and the shorter before the longer."""
    keys = [(len(each.constants), len(each.text), each.text) for each in candidate.terms]
    return sorted(range(len(keys)), key=keys.__getitem__)


def in_names(model: Model, texts: list[str], term: Term, inner: Sequence[Expression]) -> Expression:
    """A term in the model's names, with these arguments, and these for its constants."""
    names = {argument_symbol(i): model.names.read(text) for i, text in enumerate(texts)}
    return substitute(term.expression, names | {constant_symbol(i): k for i, k in enumerate(inner)})


def _constants(formula: Weighed, index: int) -> Iterator[tuple[float, float]]:
    candidate, stds = formula.candidate, np.sqrt(formula.covariance.diagonal())
    for each, place in zip(candidate.terms[index].constants, candidate.places[index], strict=True):
        value = float(each.value(candidate.values[place]))
        yield value, float(stds[place]) * (value if each.is_positive else 1.0)


def _texts(finding: Finding, formula: Weighed, model: Model) -> Iterator[tuple[int, str]]:
    """Each term's place and text."""
    for index in in_order(formula.candidate):
        inner: list[Expression] = [Number(_significant(*e)) for e in _constants(formula, index)]
        tree = in_names(model, list(finding.arguments), formula.candidate.terms[index], inner)
        yield index, to_text(tree).replace("+ -", "- ").replace("- -", "+ ")


def _significant(value: float, std: float) -> float:
    """With enough digits that the rounding is lost in its standard deviation."""
    digits = np.nan_to_num(np.log10(abs(value) / std) + 2) if value and std else 3
    return float(f"{value:.{int(np.clip(digits, 3, 8))}g}")


def _rivals(finding: Finding, model: Model) -> dict[str, float]:
    seen, found = set(finding.best.key), {}
    for formula in finding.formulas:
        for index, term in enumerate(formula.candidate.terms):
            if term.text not in seen and (inclusion := finding.inclusion(term)) >= _RIVAL:
                found[dict(_texts(finding, formula, model))[index]] = inclusion
            seen.add(term.text)
    return found


def _runners_up(finding: Finding, model: Model) -> Iterator[RunnerUp]:
    best, *others = finding.formulas
    for each in others[:_RUNNERS_UP] if finding.fits else [best]:
        if each.total >= _WORTH_LISTING or not finding.fits:
            is_close = finding.fits and _DECISIVE * each.total > best.total
            with np.errstate(all="ignore"):
                place = separation(finding, each, model) if is_close else None
            yield RunnerUp(coefficients(finding, each, model), each.total, is_close, place)
