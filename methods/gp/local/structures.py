"""Formulas for the corrections, fitted to the measurements and weighed with the Gaussian processes.

The linearised likelihood proposes formulas for one correction after another. The best are fitted
in full, and the likelihood is linearised again at the winner, until the winner stays the same.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from methods.gp.formulas.candidate import Candidate, Formula
from methods.gp.formulas.vocabulary import MOST_ARGUMENTS
from methods.gp.hypothesis import formula_arguments
from methods.gp.local.corrections import constant, fitted_to_arguments, restructured
from methods.gp.local.noise import PLAIN
from methods.gp.local.noise_models import under_other_noise
from methods.gp.local.optimise import (
    DECISIVE,
    FINAL,
    Mode,
    attempts,
    likeliest,
    optimise,
    refine_mode,
)
from methods.gp.local.proposals import propose
from methods.gp.local.starts import with_rounded_edges
from methods.gp.local.step import State
from methods.gp.settings import GpSettings
from problems.model import Model

_ROUNDS, _RIVALS = 3, 3
# The arithmetic that one round of fits may take, and the cost of a coefficient as a bandwidth.
_BUDGET, _OVERHEAD = 2e8, 60
_REFIT = replace(FINAL, tolerance=0.1, steps=15)


def searchable(model: Model) -> list[str]:
    """The corrections for which a formula is sought."""
    owners = (name for name, each in model.corrections.items() if not each.same_as)
    return [name for name in owners if len(formula_arguments(model, name)) <= MOST_ARGUMENTS]


def with_formula(state: State, name: str, candidate: Candidate) -> State:
    hypothesis, values = state.estimate.space.hypothesis, state.sizes.values
    arguments = hypothesis.arguments_of(name).values()
    formula = Formula.of(candidate, [float(np.nanstd(values.of(each))) for each in arguments])
    hypothesis = replace(hypothesis, formulas={**hypothesis.formulas, name: formula})
    return with_rounded_edges(restructured(state, hypothesis, {}, {name: formula.raws}))


def formula_modes(modes: list[Mode], settings: GpSettings) -> list[Mode]:
    """`modes` are those with Gaussian processes. Away from a mode, the linearisation is no guide to
    the formulas, and Laplace's method none to their evidence."""
    near = [each for each in modes if each.log_posterior > _least(modes)]
    names = searchable(near[0].state.system.records.model)
    if not (names and any(each.converged and not each.state.noise.floor for each in near)):
        return []
    # A formula may take up what a Gaussian process left to a richer model of the noise.
    lead = next((each for each in near if each.state.noise.model is PLAIN), likeliest(modes))
    pool, flexible = _Pool(modes, names, settings), likeliest(modes).log_posterior
    for rounds in range(_ROUNDS):
        before = _key(lead.state)
        for name in names:
            pool.expand(lead, name, pool.affordable, is_thorough=not rounds)
            for rival in pool.rivals(lead, name)[: min(_RIVALS, pool.affordable - 1)]:
                pool.expand(rival, name, 1, is_thorough=False)
            lead = likeliest(pool.with_formulas({name, *_formulas(lead)}) or [lead])
        if _key(lead.state) == before:
            break
        pool.add(attempts(refine_mode, [lead.state.measured()], settings, FINAL))
        if lead.log_posterior < flexible - 6 * DECISIVE and (rounds or not lead.converged):
            break
        if pool.affordable > 1:
            pool.add(under_other_noise([pool.modes[_key(lead.state)]], settings))
        lead = likeliest(pool.with_formulas(set(_formulas(lead))))
    pool.add(attempts(refine_mode, _with_residuals(lead, settings), settings, FINAL))
    return [each for each in pool.modes.values() if _formulas(each)]


class _Pool:
    """The likeliest mode that has been found for each structure."""

    def __init__(self, modes: list[Mode], names: list[str], settings: GpSettings) -> None:
        self.modes: dict[object, Mode] = {}
        self._settings, mesh = settings, likeliest(modes).state.system.mesh
        work = len(names) * mesh.size * (_OVERHEAD + mesh.states + mesh.stride) ** 2
        self.affordable = int(np.clip(_BUDGET / work, 1, settings.formulas))
        """How many formulas are fitted for a correction in one round."""
        self.add(modes)

    def add(self, modes: list[Mode]) -> None:
        for mode in modes:
            key = _key(mode.state)
            self.modes[key] = likeliest([mode, self.modes.get(key, mode)])

    def expand(self, origin: Mode, name: str, most: int, is_thorough: bool) -> None:
        """Fit the best formulas that the linearisation at a mode proposes for one correction."""
        proposed = propose(origin.linear, name, self._settings.terms, is_thorough)
        states = (with_formula(origin.state, name, each) for each in _shortlist(proposed, most))
        self.add(attempts(optimise, filter(self._is_new, states), self._settings, _REFIT))

    def _is_new(self, state: State) -> bool:
        """A fit on a coarser mesh may have lost evidence to that mesh's errors."""
        known = self.modes.get(_key(state))
        return not known or known.state.system.mesh.size < state.system.mesh.size

    def with_formulas(self, names: set[str]) -> list[Mode]:
        return [each for each in self.modes.values() if names <= set(_formulas(each))]

    def rivals(self, lead: Mode, name: str) -> list[Mode]:
        """Modes that are nearly as likely, with other formulas for the other corrections.

        A term in one correction may stand in for a term in another, so that neither can change
        alone. The search therefore goes on from these too, as a beam search does.
        """
        found = {_terms_beside(lead, name): lead}
        near = (e for e in self.modes.values() if e.log_posterior > _least([lead]))
        for mode in sorted(near, key=lambda each: -each.log_posterior):
            if _formulas(mode) == _formulas(lead):
                found.setdefault(_terms_beside(mode, name), mode)
        return list(found.values())[1:]


def _shortlist(proposed: list[Candidate], most: int) -> list[Candidate]:
    """The best, and in any case the simplest, as a check on them."""
    close = [each for each in proposed if each.cost < proposed[0].cost + 2 * DECISIVE]
    simplest = min(proposed, key=lambda each: each.complexity)
    return list(dict.fromkeys([*close[:most], simplest]))


def _least(modes: list[Mode]) -> float:
    return likeliest(modes).log_posterior - DECISIVE


def _terms_beside(mode: Mode, name: str) -> object:
    formulas = mode.state.estimate.space.hypothesis.formulas
    return tuple(each.candidate.key for other, each in formulas.items() if other != name)


def _formulas(mode: Mode) -> list[str]:
    return list(mode.state.estimate.space.hypothesis.formulas)


def _key(state: State) -> object:
    space = state.estimate.space
    terms = {(name, each.candidate.key) for name, each in space.hypothesis.formulas.items()}
    return frozenset(terms), tuple(space.processes), state.noise.model


def _with_residuals(mode: Mode, settings: GpSettings) -> Iterator[State]:
    """The same formulas, each with a small Gaussian process for what it may lack."""
    hypothesis = mode.state.estimate.space.hypothesis
    if hypothesis.formulas:
        starts = {name: constant(len(hypothesis.inputs[name])) for name in hypothesis.formulas}
        formulas = {n: each._replace(has_residual=True) for n, each in hypothesis.formulas.items()}
        state = restructured(mode.state, replace(hypothesis, formulas=formulas), starts, {})
        yield fitted_to_arguments(state, settings.correction_basis).measured()
