"""Formulas for the corrections, fitted to the measurements and weighed with the Gaussian processes.

The linearised likelihood proposes formulas for one correction after another. The best are fitted
in full, and the likelihood is linearised again at the winner, until the winner stays the same.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.vocabulary import MOST_ARGUMENTS
from methods.gp.hypothesis import formula_arguments
from methods.gp.mode import DECISIVE, M, Mode, contenders, likeliest
from methods.gp.noise import PLAIN, NoiseModel
from methods.gp.representation import Representation
from methods.gp.settings import GpSettings
from problems.arrays import Floats

_ROUNDS, _RIVALS = 3, 3
# The arithmetic that the steps of one round's fits may take.
_BUDGET = 2e8
# Formulas that are this far behind the Gaussian processes can only be approximations. Of those, a
# simpler one is as good if it is behind by no more than this many times as much.
_RULED_OUT, _AS_GOOD = 6 * DECISIVE, 1.5


class _Key(NamedTuple):
    """What sets a structure apart."""

    terms: frozenset[tuple[str, frozenset[str]]]
    """Of each correction that has a formula."""
    processes: frozenset[str]
    noise: NoiseModel

    @classmethod
    def of(cls, mode: Mode) -> "_Key":
        formulas = mode.space.hypothesis.formulas.items()
        terms = frozenset((name, each.candidate.key) for name, each in formulas)
        return cls(terms, frozenset(mode.processes), mode.noise_model)

    def beside(self, name: str) -> frozenset[tuple[str, frozenset[str]]]:
        """The terms of the other corrections."""
        return frozenset(each for each in self.terms if each[0] != name)

    def with_formula(self, name: str, candidate: Candidate) -> "_Key":
        terms = self.beside(name) | {(name, candidate.key)}
        return _Key(terms, self.processes - {name}, self.noise)


def formula_modes(basis: Representation[M], modes: list[M], settings: GpSettings) -> list[M]:
    """`modes` are those with Gaussian processes."""
    flexible, model = likeliest(modes), modes[0].space.hypothesis.model
    names = [n for n in model.functions() if len(formula_arguments(model, n)) <= MOST_ARGUMENTS]
    if not names:
        return []
    # A formula may take up what a Gaussian process left to a richer model of the noise.
    lead = next((each for each in _near(flexible, modes) if each.noise_model is PLAIN), flexible)
    most = int(np.clip(_BUDGET / (len(names) * basis.work(lead)), 1, settings.formulas))
    pool = _Pool(basis, flexible.log_posterior)
    for rounds in range(_ROUNDS):
        before = _Key.of(lead)
        for name in names:
            pool.expand(lead, name, most, is_thorough=not rounds)
            for rival in pool.rivals(lead, name)[: min(_RIVALS, most - 1)]:
                pool.expand(rival, name, 1, is_thorough=False)
            lead = likeliest(pool.with_formulas({name, *_formulas(lead)}) or [lead])
        if _Key.of(lead) == before:
            break
        pool.add(basis.refined(lead))
        if pool.is_ruled_out(lead) and (rounds or not lead.converged):
            break
        if most > 1:
            pool.add(basis.under_other_noise(pool.modes.get(_Key.of(lead), lead)))
        lead = likeliest(pool.with_formulas(_formulas(lead)))
    pool.add(basis.with_residuals(lead) if _formulas(lead) else [])
    return with_unfitted_variants(list(pool.modes.values()))


def with_unfitted_variants(modes: list[M]) -> list[M]:
    """Each formula's modes also take the probability of its variants that were not fitted.

    Only the winner is fitted under every model of the noise, and with a process beside it. That
    alone would make it several times as likely as a rival that fits as well. So a rival is taken to
    gain as much from those variants as the winner does, but no more than their prior probability.
    """
    groups: dict[object, dict[tuple[NoiseModel, bool], M]] = {}
    for mode in modes:
        has_residual = any(each.has_residual for each in mode.space.hypothesis.formulas.values())
        groups.setdefault(_Key.of(mode).terms, {})[mode.noise_model, has_residual] = mode
    winner = max(groups.values(), key=lambda own: (len(own), _totals(own.values())[0]), default={})
    found = []
    for own in groups.values():
        common = [winner[variant] for variant in own if variant in winner] or winner.values()
        gain = float(min(_totals(winner.values()) - _totals(common)))
        found += [replace(each, log_prior=each.log_prior + gain) for each in own.values()]
    return found


def _totals(modes: Iterable[Mode]) -> Floats:
    """The logs of their posterior and of their prior probability."""
    return np.asarray(np.logaddexp.reduce([(e.log_posterior, e.log_prior) for e in modes]))


class _Pool(Generic[M]):
    """The likeliest mode that has been found for each structure that is still in the race."""

    def __init__(self, basis: Representation[M], to_beat: float) -> None:
        """`to_beat` is the log posterior with no formula."""
        self._basis, self._to_beat = basis, to_beat
        self.modes: dict[_Key, M] = {}
        self._sizes: dict[_Key, int] = {}
        """The most coefficients of the fields with which each structure has been fitted."""

    def add(self, modes: list[M]) -> None:
        for mode in modes:
            key = _Key.of(mode)
            self.modes[key] = likeliest([mode, self.modes.get(key, mode)])
            self._sizes[key] = max(mode.field_size, self._sizes.get(key, 0))
        kept = (each for each in self.modes.values() if not self._has_simpler_rival(each))
        self.modes = {_Key.of(each): each for each in contenders(kept)}

    def _has_simpler_rival(self, mode: M) -> bool:
        """The evidence ranks formulas that are ruled out by details that none of them explains."""
        return self.is_ruled_out(mode) and any(
            (_formulas(each), each.processes) == (_formulas(mode), mode.processes)
            and _complexity(each) < _complexity(mode)
            and self._to_beat - each.log_posterior < _AS_GOOD * (self._to_beat - mode.log_posterior)
            for each in self.modes.values()
        )

    def expand(self, origin: M, name: str, most: int, is_thorough: bool) -> None:
        """Fit the best formulas that the linearisation at a mode proposes for one correction."""
        proposed = self._basis.propose(origin, name, is_thorough)
        for candidate in shortlist(proposed, most):
            # One that seems ruled out is only worth a fit as an approximation, for want of better.
            if (candidate.cost - proposed[0].cost) / 2 > _RULED_OUT and not (
                candidate.terms and all(map(self.is_ruled_out, self.with_formulas({name})))
            ):
                break
            # A fit on a coarser basis may have lost evidence to that basis's errors.
            key = _Key.of(origin).with_formula(name, candidate)
            if self._sizes.get(key, 0) < origin.field_size:
                self.add(self._basis.with_formula(origin, name, candidate))

    def is_ruled_out(self, mode: M) -> bool:
        return mode.log_posterior < self._to_beat - _RULED_OUT

    def with_formulas(self, names: set[str]) -> list[M]:
        return [each for each in self.modes.values() if names <= _formulas(each)]

    def rivals(self, lead: M, name: str) -> list[M]:
        """Modes that are nearly as likely, with other formulas for the other corrections.

        A term in one correction may stand in for a term in another, so that neither can change
        alone. The search therefore goes on from these too, as a beam search does.
        """
        found = {_Key.of(lead).beside(name): lead}
        for mode in sorted(_near(lead, self.modes.values()), key=lambda e: -e.log_posterior):
            if _formulas(mode) == _formulas(lead):
                found.setdefault(_Key.of(mode).beside(name), mode)
        return list(found.values())[1:]


def shortlist(proposed: list[Candidate], most: int) -> list[Candidate]:
    """The best, and each simpler one that would be the best if the likelihood counted for less.

    A first-order likelihood overstates the cost of a formula that is far from the present function.
    The simpler ones are the corners of the lower convex hull of cost against complexity.
    """
    found = [each for each in proposed[:most] if each.cost < proposed[0].cost + 2 * DECISIVE]
    corner = next(iter(proposed), None)
    while corner:
        found += [corner] * (corner not in found)
        slopes = {
            each: (each.cost - corner.cost) / (corner.complexity - each.complexity)
            for each in proposed
            if each.complexity < corner.complexity
        }
        corner = min(slopes, key=slopes.__getitem__, default=None)
    return found


def _near(lead: Mode, modes: Iterable[M]) -> list[M]:
    return [each for each in modes if each.log_posterior > lead.log_posterior - DECISIVE]


def _formulas(mode: Mode) -> set[str]:
    return set(mode.space.hypothesis.formulas)


def _complexity(mode: Mode) -> float:
    return sum(each.candidate.complexity for each in mode.space.hypothesis.formulas.values())
