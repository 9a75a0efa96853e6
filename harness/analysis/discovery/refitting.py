"""The best formulas, fitted to the measurements and weighed by their evidence.

A search on the linearised likelihood proposes formulas. The best are fitted in full, with the
fields and the model's parameters, and the likelihood is linearised again around the winner, until
the winner stays the same.
"""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.library import Term
from harness.analysis.discovery.likelihood import Likelihood
from harness.analysis.discovery.measured import measured_likelihood
from harness.analysis.discovery.search import Search
from methods.gp.parametric.origin import Origin
from methods.gp.parametric.refit import Refit
from methods.gp.parametric.substitution import Parametric
from methods.gp.spectrum import UNKNOWN_STD

_log = logging.getLogger(__name__)

FAILURES = (FloatingPointError, np.linalg.LinAlgError)
_ROUNDS, _PROPOSED, _STEPS = 5, 3, 8
# The arithmetic that the refits of one round may take, and their least and greatest number.
_BUDGET, _FEWEST, _MOST = 4e8, 1, 12
_PER_ARGUMENT, _LARGEST_BASIS = 30, 220
# A formula this far behind the best, in cost, is not worth a refit.
_BEHIND = 9.0
# If the best is this far behind a smooth function with no formula, the search is given up.
_LOST = 30.0


@dataclass(frozen=True, eq=False)
class Law:
    """A formula for each correction, fitted together."""

    candidates: Mapping[str, Candidate]
    """As they went into the refit, whose free constants count from their values."""
    refit: Refit

    @cached_property
    def fitted(self) -> dict[str, Candidate]:
        shared = self.refit.state.estimate.shared
        return {
            name: each.with_values(each.values + each.units * shared[self.refit.places(name)])
            for name, each in self.candidates.items()
        }

    @cached_property
    def cost(self) -> float:
        """As in `search`, with χ² from the solved equations."""
        own = slice(len(self.refit.origin.parameters), None)
        occam = -np.linalg.slogdet(self.refit.covariance[own, own] / UNKNOWN_STD**2)[1]
        total = self.refit.misfit + occam + sum(each.penalty for each in self.fitted.values())
        return float(total) if np.isfinite(total) else np.inf

    @property
    def key(self) -> tuple[frozenset[str], ...]:
        return tuple(each.key for each in self.candidates.values())


class Ranking(NamedTuple):
    """One correction's formulas, with the others' as in the best law."""

    candidates: list[Candidate]
    """The best law's first."""
    smooth_cost: float
    likelihood: Likelihood


class Refitting:
    def __init__(
        self,
        origin: Origin,
        arguments: Mapping[str, tuple[int, ...]],
        terms: Mapping[str, list[Term]],
        first: Mapping[str, Candidate],
    ) -> None:
        self._arguments, self._terms = arguments, terms
        self.start = Law(first, Refit.of(origin, self._parametric(first)))
        """The fields of the fit with flexible corrections, which the formulas do not yet solve."""
        self._affordable = int(np.clip(_BUDGET / self.start.refit.work, _FEWEST, _MOST))

    def _parametric(self, candidates: Mapping[str, Candidate]) -> dict[str, Parametric]:
        return {name: each.parametric(self._arguments[name]) for name, each in candidates.items()}

    def weighed(self) -> tuple[list[Law], dict[str, Ranking]]:
        """The laws that were fitted in full, the best first; and each correction's ranking."""
        best, rankings = self.start, {}
        if best.refit.origin.is_systematic or self._affordable == _FEWEST:
            # Errors in the model or the mesh would be the first thing that a long formula fitted,
            # so the search grows from a short one, whose residuals show how large they are.
            with suppress(*FAILURES):
                best = self._settled(replace(best, refit=best.refit.converged(_STEPS)))
        for _ in range(_ROUNDS):
            before = best
            for name in self._terms:
                rankings[name] = self._ranked(best, name)
                best = self._improved(best, name, rankings[name].candidates)
            is_hopeless = any(
                r.smooth_cost < r.candidates[0].cost - _LOST for r in rankings.values()
            )
            if best is before or (is_hopeless and before is not self.start):
                break
            best = self._settled(best)
        else:
            rankings = {name: self._ranked(best, name) for name in self._terms}
        if best is self.start:
            raise FloatingPointError("No formula could be fitted.")
        return self._with_rivals(best, rankings)

    def _settled(self, law: Law) -> Law:
        with suppress(*FAILURES):
            refit = law.refit.halved() if law.refit.work < _BUDGET / _MOST else law.refit
            return replace(law, refit=refit.with_own_noise())
        return law

    def _ranked(self, law: Law, name: str) -> Ranking:
        most = min(_PER_ARGUMENT * len(self._arguments[name]) * self._affordable, _LARGEST_BASIS)
        present = law.fitted[name]
        likelihood, grid, absorbed = measured_likelihood(
            law.refit, name, present, self._terms[name], most
        )
        found = Search(likelihood, grid).best([present])
        # With such a term, a formula only restates a shorter one with another parameter value.
        found = [each for each in found if each.key & absorbed <= found[0].key]
        _log.debug("%s: %s", name, [(sorted(c.key), round(c.cost, 1)) for c in found[:4]])
        return Ranking(found, likelihood.smooth_cost(), likelihood)

    def _improved(self, law: Law, name: str, proposed: list[Candidate]) -> Law:
        """The law itself, unless another is better. Any is better than the start."""
        is_start = law is self.start
        if not is_start and proposed[0].key == law.candidates[name].key:
            return law
        found = [] if is_start else [law]
        for each in proposed[: min(_PROPOSED, self._affordable)]:
            is_known = not is_start and each.key == law.candidates[name].key
            if not is_known and (other := self._changed(law, name, each, proposed[0].misfit)):
                found.append(other)
        return min(found, key=lambda each: each.cost, default=law)

    def _changed(self, law: Law, name: str, candidate: Candidate, hoped: float) -> Law | None:
        """If the misfit stays far above what was `hoped` for, it is sought by another way too."""
        candidates, found = {**law.fitted, name: candidate}, []
        with suppress(*FAILURES):
            moved = law.refit.with_formulas(self._parametric(candidates))
            with suppress(*FAILURES):
                found.append(Law(candidates, moved.converged(_STEPS)))
                is_near = found[0].refit.misfit < 2 * max(hoped, candidate.misfit) + _BEHIND
                if is_near or self._affordable == _FEWEST:
                    _log.debug("refit %s: %.1f", sorted(candidate.key), found[0].cost)
                    return found[0] if np.isfinite(found[0].cost) else None
            found.append(Law(candidates, moved.tightened(_STEPS)))
        with suppress(*FAILURES):
            _log.debug("refit %s: %s", sorted(candidate.key), [each.cost for each in found])
            return min(
                (e for e in found if np.isfinite(e.cost)), key=lambda e: e.cost, default=None
            )
        return None

    def _with_rivals(
        self, best: Law, rankings: Mapping[str, Ranking]
    ) -> tuple[list[Law], dict[str, Ranking]]:
        laws, room = [best], max(1, self._affordable // len(rankings))
        costs: dict[str, dict[frozenset[str], Candidate]] = {}
        offsets = {}
        for name, (proposed, *_) in rankings.items():
            own = next((c for c in proposed if c.key == best.candidates[name].key), proposed[0])
            offsets[name] = best.cost - own.cost
            costs[name] = {c.key: replace(c, cost=c.cost + offsets[name]) for c in proposed}
            costs[name][best.candidates[name].key] = replace(best.fitted[name], cost=best.cost)
            rivals = (c for c in proposed if c.key != best.candidates[name].key)
            for each, _ in zip(rivals, range(room), strict=False):
                if each.cost + offsets[name] > min(law.cost for law in laws) + _BEHIND:
                    break
                del costs[name][each.key]
                if law := self._changed(best, name, each, each.misfit):
                    laws.append(law)
                    costs[name][each.key] = replace(law.fitted[name], cost=law.cost)
        laws.sort(key=lambda each: each.cost)
        final = {}
        for name, (_, smooth, likelihood) in rankings.items():
            first = laws[0].candidates[name].key
            # A formula that was not fitted in full cannot be put ahead of the best that was.
            least = costs[name][first].cost
            own_costs = (replace(c, cost=max(c.cost, least)) for c in costs[name].values())
            ordered = sorted(own_costs, key=lambda c: (c.key != first, c.cost))
            final[name] = Ranking(ordered, smooth + offsets[name], likelihood)
        return laws, final
