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

_ROUNDS = 3
# The arithmetic that one round of fits may take, and the cost of a coefficient as a bandwidth.
_BUDGET, _OVERHEAD = 2e8, 60
# The loss in log posterior for each measurement at which a formula's fit has gone astray.
_HOPELESS = 10.0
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
    sound = (each for each in modes if each.converged and not each.state.noise.floor)
    if not any(each.log_posterior > _least(modes) for each in sound):
        return []
    pool, lead = {_key(each.state): each for each in modes}, likeliest(modes)
    flexible, rows = lead.log_posterior, lead.state.system.are("observation").sum()
    # A formula may take up what a Gaussian process left to a richer model of the noise.
    near = (each for each in modes if each.log_posterior > _least(modes))
    lead = next((each for each in near if each.state.noise.model is PLAIN), lead)
    names, mesh = searchable(lead.state.system.records.model), lead.state.system.mesh
    work = len(names) * mesh.size * (_OVERHEAD + mesh.states + mesh.stride) ** 2
    affordable = int(np.clip(_BUDGET / max(work, 1), 1, settings.formulas))

    def add(found: list[Mode]) -> None:
        for mode in found:
            key = _key(mode.state)
            pool[key] = likeliest([mode, pool.get(key, mode)])

    for rounds in range(_ROUNDS if names else 0):
        before = _key(lead.state)
        for name in names:
            proposed = propose(lead.linear, name, settings.terms, not rounds)
            states = (with_formula(lead.state, name, e) for e in _shortlist(proposed, affordable))
            new = (state for state in states if not _is_known(state, pool))
            add(attempts(lambda state: optimise(state, settings, _REFIT), new))
            wanted = {name, *_formulas(lead)}
            lead = likeliest([m for m in pool.values() if wanted <= set(_formulas(m))] or [lead])
            if not lead.converged and lead.log_posterior < flexible - _HOPELESS * rows:
                return [each for each in pool.values() if _formulas(each) and each.converged]
        if _key(lead.state) == before:
            break
        add(attempts(lambda state: refine_mode(state, settings, FINAL), [lead.state.measured()]))
        if lead.log_posterior < flexible - 6 * DECISIVE and rounds:
            break
        if affordable > 1:
            add(under_other_noise([pool[_key(lead.state)]], settings))
        lead = likeliest([m for m in pool.values() if set(_formulas(m)) == set(_formulas(lead))])
    add(
        attempts(lambda state: refine_mode(state, settings, FINAL), _with_residuals(lead, settings))
    )
    return [each for each in pool.values() if _formulas(each)]


def _shortlist(proposed: list[Candidate], most: int) -> list[Candidate]:
    """The best, and in any case the simplest, as a check on them."""
    close = [each for each in proposed if each.cost < proposed[0].cost + 2 * DECISIVE]
    simplest = min(proposed, key=lambda each: each.complexity)
    return list(dict.fromkeys([*close[:most], simplest]))


def _least(modes: list[Mode]) -> float:
    return likeliest(modes).log_posterior - DECISIVE


def _is_known(state: State, pool: dict[object, Mode]) -> bool:
    """A fit on a coarser mesh may have lost evidence to that mesh's errors."""
    known = pool.get(_key(state))
    return bool(known and known.state.system.mesh.size >= state.system.mesh.size)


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
