"""One function's formulas, with their probabilities, and whether the best will do."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.correction_draws import CorrectionDraws
from harness.analysis.discovery.library import Term, named
from harness.analysis.discovery.posterior import (
    Agreement,
    agreement,
    parameter_slopes,
)
from harness.analysis.discovery.refitting import Law, Ranking
from methods.gp.parametric.adequacy import Adequacy
from problems.arrays import Floats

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
        return parameter_slopes(self.function, None if self.law else self.ranking.likelihood)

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
