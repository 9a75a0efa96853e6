"""One function's formulas, with their probabilities, and whether the best will do."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.analysis.discovery.answers import Adequacy
from harness.analysis.discovery.correction_draws import CorrectionDraws
from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import Term, named
from methods.gp.formulas.likelihood import Likelihood
from problems.arrays import Floats

# As shares of the function's size: the least band, and the misfit that no band excuses.
_FINEST, _COARSEST = 1e-3, 0.5
# Formulas with less of the probability than this are not offered.
_HOPELESS = 0.05
# A formula that is only an approximation may be this far from the learned function.
_APPROXIMATE = 0.2
# An unlikely one may be this far, if the difference could be that of a solver or of a sensor.
_SYSTEMATIC = 0.05
# Or its solution may miss the measurements by this share of their spread, and by this many times
# what the function's does. The two then differ only where it hardly shows, as inside a shock.
_SMALL_MISS, _NEARLY = 0.02, 3.0
# With more fitted numbers than this, a formula can come that close to almost any function.
_SHORT = 4
_DRAWS_PER_PARAMETER = 10


class Weighed(NamedTuple):
    candidate: Candidate
    covariance: Floats
    """Of its values, by Laplace's method."""
    probability: float
    """That the function is this formula."""
    with_residual: float = 0.0
    """The probability that it is this formula and a small Gaussian process."""

    @property
    def total(self) -> float:
        return self.probability + self.with_residual


class Agreement(NamedTuple):
    """Between a formula and the fit's own function, as shares of that function's size."""

    misfit: float
    band: float
    """The half-width of the function's 95% band."""


@dataclass(frozen=True, eq=False)
class Finding:
    """Of one correction, or of an output that is made from one."""

    name: str
    function: CorrectionDraws
    """The function as it is learned with no formula."""
    arguments: dict[str, Floats]
    """What the formulas read, at the same points."""
    formulas: Sequence[Weighed]
    """The likeliest first."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The model's parameters that go with the best formula."""
    adequacy: Adequacy | None = None
    """None unless the formulas were fitted to the measurements."""
    likelihood: Likelihood | None = None
    """If they were fitted to the function's draws instead, the likelihood that those give."""
    is_systematic: bool = False
    """Whether the fit leaves systematic errors, which a process can mend and a formula cannot."""
    is_solved: bool = False
    """Whether the formulas' misfit is that of a solution, with no random forces to help it."""
    has_failed: bool = False
    """Whether the fit behind it has failed."""

    @property
    def best(self) -> Candidate:
        return self.formulas[0].candidate

    def inclusion(self, term: Term) -> float:
        return sum(each.total for each in self.formulas if term.text in each.candidate.key)

    @cached_property
    def values(self) -> Floats:
        """Of the best formula."""
        return np.nan_to_num(self.best.at(named(list(self.arguments.values()))))

    @cached_property
    def agreement(self) -> Agreement:
        """If parameters trade off against the function, it is taken at the formula's values."""
        unknowns, mean = self.function.unknowns, self.function.draws.mean(axis=0)
        deviations = self.function.draws - mean
        names = [name for name in self.parameters if name in unknowns and unknowns[name].std()]
        if names and len(deviations) > _DRAWS_PER_PARAMETER * len(names):
            draws = np.hstack([unknowns[name] for name in names])
            centres, stds = draws.mean(axis=0), draws.std(axis=0)
            trade = np.linalg.lstsq((draws - centres) / stds, deviations)[0]
            mean = mean + ((np.array([self.parameters[n] for n in names]) - centres) / stds) @ trade
            deviations = deviations - (draws - centres) / stds @ trade
        size = float(np.linalg.norm(mean)) or 1.0
        band = 1.96 * float(np.linalg.norm(deviations)) / np.sqrt(len(deviations) - 1)
        return Agreement(float(np.linalg.norm(self.values - mean)) / size, band / size)

    @cached_property
    def fits(self) -> bool:
        """Whether the best formula may be offered as the answer."""
        (misfit, band), is_likely = self.agreement, sum(e.total for e in self.formulas) > _HOPELESS
        if self.has_failed:
            return False
        if self.adequacy:
            share, flexible_share, explains = self.adequacy
            if is_likely and (explains or misfit <= _APPROXIMATE):
                return True
            follows = self.is_solved and share <= min(_SMALL_MISS, _NEARLY * flexible_share)
            is_short = len(self.best.values) <= _SHORT
            return self.is_systematic and is_short and (misfit <= _SYSTEMATIC or follows)
        return (
            is_likely
            and misfit <= max(band, _FINEST)
            and (misfit <= _COARSEST or not self.best.terms)
        )
