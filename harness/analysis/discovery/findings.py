"""The formulas of a fit's functions, with their probabilities, and whether the best will do."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.correction_draws import CorrectionDraws, correction_draws
from harness.analysis.discovery.library import ADDED, Term, default_terms, named
from harness.analysis.discovery.origins import origin_of
from harness.analysis.discovery.posterior import (
    Agreement,
    agreement,
    parameter_slopes,
    ranked_on_draws,
)
from harness.analysis.discovery.refitting import FAILURES, Law, Ranking, Refitting
from harness.analysis.trust import Trust
from harness.storage.opened import OpenRun
from methods.gp.parametric.adequacy import Adequacy, adequacy
from methods.gp.parametric.substitution import argument_symbol
from problems.algebra import substitute
from problems.arrays import Floats
from problems.errors import InputError, unknown_name
from problems.expression import Expression, Symbol, evaluate, symbols, to_text
from problems.model import Model
from problems.parsing import check_size, parse

_log = logging.getLogger(__name__)

DRAWS, POINTS = 200, 300
MOST_ARGUMENTS = 6
# The library is finite, and a formula of it may only imitate the true function where there are
# data. The probability of that rises between these limits as the formula's complexity passes the
# given one, since intricate formulas can imitate more.
_IMITATION, _INTRICATE, _SOFTNESS = (0.01, 0.5), 14.0, 1.5
# As shares of the function's size: the least band, and the misfit that no band excuses.
_FINEST, _COARSEST = 1e-3, 0.5
# Where even a flexible correction leaves systematic errors, a formula may leave this share of the
# measurements' spread, and be this far from that correction.
_SYSTEMATIC_ERROR, _SYSTEMATIC_MISFIT = 0.02, 0.2
_HOPELESS = 0.95


class TooManyArgumentsError(InputError):
    """The library would be too large to search."""


@dataclass(frozen=True, eq=False)
class Finding:
    """Of one correction, or of an output that is made from one."""

    name: str
    function: CorrectionDraws
    ranking: Ranking
    order: Mapping[str, int]
    """The place of each term in the library."""
    law: Law | None = None
    """The best, if the formulas were fitted to the measurements."""
    adequacy: Adequacy | None = None
    has_failed: bool = False
    """Whether the fit behind it did."""

    @property
    def best(self) -> Candidate:
        return self.ranking.candidates[0]

    @cached_property
    def _shares(self) -> Floats:
        costs = np.array([*(c.cost for c in self.ranking.candidates), self.ranking.smooth_cost])
        odds = np.exp((costs.min() - costs) / 2)
        return np.asarray(odds / odds.sum())

    @property
    def probabilities(self) -> Floats:
        """Of the candidates. The rest is that of a function that has none of their formulas."""
        sums = [sum(term.complexity for term in each.terms) for each in self.ranking.candidates]
        rise = 1 / (1 + np.exp((_INTRICATE - np.array(sums, float)) / _SOFTNESS))
        return np.asarray((1 - np.interp(rise, (0, 1), _IMITATION)) * self._shares[:-1])

    @property
    def no_formula(self) -> float:
        """The probability, by the evidence alone, of a smooth function that has no formula."""
        return float(self._shares[-1])

    def inclusion(self, term: Term) -> float:
        pairs = zip(self.ranking.candidates, self.probabilities, strict=True)
        return float(sum(share for each, share in pairs if term.text in each.key))

    def covariance(self, candidate: Candidate) -> Floats:
        """Of its values, by Laplace's method."""
        if self.law and candidate is self.best:
            own, units = self.law.refit.places(self.name), self.law.candidates[self.name].units
            return np.asarray(self.law.refit.covariance[own, own] * np.outer(units, units))
        likelihood, widths = self.ranking.likelihood, candidate.widths
        design = likelihood.weights @ candidate.jacobian(likelihood.arguments) * widths
        inverse = np.linalg.pinv(np.vstack([design, np.eye(len(widths))]))
        return np.asarray(inverse @ inverse.T * np.outer(widths, widths))

    @cached_property
    def _values(self) -> Floats:
        return self.best.at(named(list(self.function.arguments.values())))

    @cached_property
    def linked(self) -> dict[str, Floats]:
        """The parameters that trade off against it, each with its slopes by the function."""
        return {} if self.law else parameter_slopes(self.function, self.ranking.likelihood)

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The model's parameters that go with the best formula, if they depend on it."""
        if self.law:
            found = self.law.refit.parameters(np.zeros((1, len(self.law.refit.covariance))))
            return {name: float(each[0]) for name, each in found.items()}
        change = self._values - self.function.draws.mean(axis=0)
        unknowns = self.function.unknowns
        return {n: float(unknowns[n].mean() + own @ change) for n, own in self.linked.items()}

    @cached_property
    def agreement(self) -> Agreement:
        known = {n: v for n, v in self.parameters.items() if n in self.function.unknowns}
        return agreement(self.function, np.nan_to_num(self._values), known)

    @cached_property
    def is_in_band(self) -> bool:
        misfit, band = self.agreement
        return misfit <= max(band, _FINEST) and (misfit <= _COARSEST or not self.best.terms)

    @cached_property
    def fits(self) -> bool:
        """Whether the best formula may be offered as the answer."""
        if self.no_formula > _HOPELESS:
            return False
        if not (self.law and self.adequacy):
            return self.is_in_band and not self.has_failed
        if self.adequacy.explains:
            return self.adequacy.is_noise or (self.is_in_band and not self.has_failed)
        return self.is_approximate

    @property
    def is_approximate(self) -> bool:
        """Whether it loses to the flexible correction, but only on small systematic errors."""
        return bool(
            self.law
            and self.adequacy
            and not (self.adequacy.explains or self.has_failed)
            and self.law.refit.origin.is_systematic
            and self.adequacy.share <= _SYSTEMATIC_ERROR
            and self.agreement.misfit <= _SYSTEMATIC_MISFIT
            and self.no_formula < 1 - _HOPELESS
        )


@dataclass(frozen=True, eq=False)
class Findings:
    corrections: dict[str, Finding]
    """Of those that have a function of their own."""
    laws: list[Law]
    """Those that were fitted to the measurements, the best first."""

    @property
    def fit(self) -> bool:
        return all(each.fits for each in self.corrections.values())


_recent: dict[tuple[object, ...], Findings] = {}


def find(opened: OpenRun, extra: Sequence[str] = (), draws: int | None = None) -> Findings:
    """`extra` terms are tried beside the default ones, for each correction that has their names.

    The last answer is kept, for the forecasts that follow it.
    """
    run, count = opened.run, opened.count(draws, DRAWS)
    key = (run.name, run.folder, run.finished, tuple(extra), count)
    if key not in _recent:
        _recent.clear()
        with np.errstate(all="ignore"):
            _recent[key] = _found(opened, extra, count)
    return _recent[key]


def _found(opened: OpenRun, extra: Sequence[str], count: int) -> Findings:
    model = opened.model
    names = [name for name, each in model.corrections.items() if not each.same_as]
    if not names:
        raise InputError(
            f"The run of {opened.run} has no correction. Name a run with corrected physics."
        )
    functions = {name: correction_draws(opened, name, count, POINTS) for name in names}
    added = _checked(model, extra, functions)
    terms = {name: _library(model, name, each, added) for name, each in functions.items()}
    laws, rankings, judged = _refitted(opened, functions, terms)
    has_failed = Trust.of([opened.run]).verdict == "failed"
    return Findings(
        {
            name: Finding(
                name,
                each,
                rankings.get(name) or ranked_on_draws(each, terms[name], is_final=True),
                {term.text: rank for rank, term in enumerate(terms[name])},
                laws[0] if laws else None,
                judged,
                has_failed,
            )
            for name, each in functions.items()
        },
        laws,
    )


def _refitted(
    opened: OpenRun, functions: Mapping[str, CorrectionDraws], terms: Mapping[str, list[Term]]
) -> tuple[list[Law], dict[str, Ranking], Adequacy | None]:
    """Nothing, if the formulas cannot be fitted to the measurements."""
    declared = {name: opened.model.corrections[name].arguments for name in functions}
    try:
        if origin := origin_of(opened):
            refitting = Refitting(
                origin,
                {n: tuple(map(declared[n].index, f.arguments)) for n, f in functions.items()},
                terms,
                {
                    n: ranked_on_draws(f, terms[n], False).candidates[0]
                    for n, f in functions.items()
                },
            )
            laws, rankings = refitting.weighed()
            return laws, rankings, adequacy(laws[0].refit, refitting.start.refit)
    except FAILURES as error:
        _log.debug("The formulas could not be fitted to the measurements: %s", error)
    return [], {}, None


def of_outputs(model: Model, finding: Finding) -> Iterator[Finding]:
    """For each output that is a function of the correction and its arguments."""
    function, quantities = finding.function, model.quantities()
    values = {**function.arguments, **function.unknowns, finding.name: function.draws}
    added = [t for each in finding.ranking.candidates for t in each.terms if t.label]
    for output in model.outputs:
        if finding.name in (used := symbols(quantities[output])) and set(used) <= set(values):
            with np.errstate(all="ignore"):
                if np.isfinite(draws := evaluate(quantities[output], values)).all():
                    own = function._replace(draws=draws)
                    terms = _library(model, output, own, [t.label for t in added])
                    yield replace(
                        finding,
                        name=output,
                        function=own,
                        ranking=ranked_on_draws(own, terms, is_final=True),
                        law=None,
                        adequacy=None,
                    )


def _checked(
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


def _library(
    model: Model, name: str, function: CorrectionDraws, added: Sequence[str]
) -> list[Term]:
    arguments = function.arguments
    if len(arguments) > MOST_ARGUMENTS:
        raise TooManyArgumentsError(
            f"{name} reads {len(arguments)} arguments, and a formula may have {MOST_ARGUMENTS}. "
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
