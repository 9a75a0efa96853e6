"""A finding in the user's own names: the formula, its terms, and the runners-up."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.analysis.discovery.answers import RunnerUp, SparseFit, TermEstimate
from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.finding import Finding
from harness.analysis.discovery.library import Term, constant_symbol
from harness.analysis.discovery.rivals import separation
from methods.gp.parametric.substitution import argument_symbol
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.expression import Expression, Number, to_text

# A term that the formula lacks is named if it has this inclusion probability.
_RIVAL = 0.15
_RUNNERS_UP, _WORTH_LISTING = 4, 0.01
# The data cannot tell two formulas apart at odds below these.
_DECISIVE = 10.0


def described(finding: Finding, model: Model) -> SparseFit:
    best, probabilities = finding.best, finding.probabilities
    stds = np.sqrt(finding.covariance(best).diagonal())
    texts = dict(_texts(finding, best, model))
    terms = tuple(
        TermEstimate(text, float(best.values[i]), float(stds[i]), finding.inclusion(best.terms[i]))
        for i, text in texts.items()
    )
    constants = {
        text: tuple(_constants(finding, best, index))
        for index, text in texts.items()
        if best.terms[index].constants
    }
    return SparseFit(
        finding.name,
        tuple(finding.function.arguments),
        terms if finding.fits else (),
        finding.fits,
        finding.agreement.misfit,
        _rivals(finding, model) if finding.fits else {},
        {n: finding.parameters[n] for n in finding.linked if finding.fits},
        finding.agreement.band,
        float(probabilities[0]),
        tuple(_runners_up(finding, model)),
        constants if finding.fits else {},
        finding.adequacy,
    )


def coefficients(finding: Finding, candidate: Candidate, model: Model) -> dict[str, float]:
    """By term, in the library's order."""
    return {text: float(candidate.values[i]) for i, text in _texts(finding, candidate, model)}


def in_names(model: Model, texts: list[str], term: Term, inner: Sequence[Expression]) -> Expression:
    """A term in the model's names, with these arguments, and these for its constants."""
    names = {argument_symbol(i): model.names.read(text) for i, text in enumerate(texts)}
    return substitute(term.expression, names | {constant_symbol(i): k for i, k in enumerate(inner)})


def _constants(finding: Finding, candidate: Candidate, index: int) -> Iterator[tuple[float, float]]:
    stds = np.sqrt(finding.covariance(candidate).diagonal())
    for each, place in zip(candidate.terms[index].constants, candidate.places[index], strict=True):
        value = float(each.value(candidate.values[place]))
        yield value, float(stds[place]) * (value if each.is_positive else 1.0)


def _texts(finding: Finding, candidate: Candidate, model: Model) -> Iterator[tuple[int, str]]:
    """Each term's place and text, in the library's order."""
    for index, term in sorted(enumerate(candidate.terms), key=lambda e: finding.order[e[1].text]):
        inner: list[Expression] = [
            Number(_significant(*each)) for each in _constants(finding, candidate, index)
        ]
        text = term.label or to_text(in_names(model, list(finding.function.arguments), term, inner))
        yield index, text.replace("+ -", "- ").replace("- -", "+ ")


def _significant(value: float, std: float) -> float:
    """With enough digits that the rounding is lost in its standard deviation."""
    digits = np.nan_to_num(np.log10(abs(value) / std) + 2) if value and std else 3
    return float(f"{value:.{int(np.clip(digits, 3, 8))}g}")


def _rivals(finding: Finding, model: Model) -> dict[str, float]:
    seen, found = set(finding.best.key), {}
    for candidate in finding.ranking.candidates:
        for index, term in enumerate(candidate.terms):
            if term.text not in seen and (inclusion := finding.inclusion(term)) >= _RIVAL:
                found[dict(_texts(finding, candidate, model))[index]] = inclusion
            seen.add(term.text)
    return found


def _runners_up(finding: Finding, model: Model) -> Iterator[RunnerUp]:
    pairs = list(zip(finding.ranking.candidates, finding.probabilities.tolist(), strict=True))
    for candidate, probability in pairs[1 : 1 + _RUNNERS_UP] if finding.fits else pairs[:1]:
        if probability >= _WORTH_LISTING or not finding.fits:
            is_close = finding.fits and _DECISIVE * probability > pairs[0][1]
            with np.errstate(all="ignore"):
                place = separation(finding, candidate) if is_close else None
            yield RunnerUp(coefficients(finding, candidate, model), probability, is_close, place)
