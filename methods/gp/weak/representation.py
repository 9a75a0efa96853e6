"""The fields as smoothed measurements, which the weak form of the equations then corrects."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from methods.gp.formulas.candidate import Candidate
from methods.gp.hypothesis import Hypothesis
from methods.gp.mode import likeliest
from methods.gp.proposals import Effects, Sensitivity, propose
from methods.gp.representation import Drawn, Report
from methods.gp.series.guess import Guess
from methods.gp.series.mode import SeriesMode
from methods.gp.series.representation import Series
from methods.gp.structures import formula_modes
from methods.gp.weak.blocks import Block
from methods.gp.weak.diagnostics import report
from methods.gp.weak.draws import Scatter, stored_draws
from methods.gp.weak.estimate import prepared
from methods.gp.weak.regression import WeakMode
from methods.gp.weak.search import block_sizes, search, start
from problems.arrays import Floats

_WORK_PER_POINT = 300.0


class Weak(Series):
    """All its modes share one linearisation in the fields, and so one set of residuals' weights."""

    _scatter: Scatter | None = None

    def search(self, choices: list[Hypothesis]) -> list[SeriesMode]:
        """A Gaussian process has noisy slopes. If a formula is likelier, the fields are therefore
        linearised with that, and the process is fitted again."""
        solver, estimate, guess = start(choices[0], self._settings)
        self._solver, mode, self._converged = search(solver, estimate, choices[0], guess)
        others = Guess({}, Guess.at(mode).unknowns, {})
        modes: list[SeriesMode] = [
            mode,
            *(self._solver.solve(each, others) for each in choices[1:]),
        ]
        formulas = (
            formula_modes(self, [likeliest(modes)], self._settings)
            if self._settings.formulas
            else []
        )
        if (best := likeliest([*modes, *formulas])) is mode:
            return modes
        at = mode.elimination.estimate, best.space.hypothesis, Guess.at(best)
        self._solver, _, self._converged = search(self._solver, *at)
        return [self._solver.solve(each.space.hypothesis, Guess.at(each)) for each in modes]

    def work(self, mode: SeriesMode) -> float:
        assert isinstance(mode, WeakMode)
        return _WORK_PER_POINT * sum(len(each.points) for each in mode.elimination.estimate.blocks)

    def propose(self, mode: SeriesMode, name: str, is_thorough: bool) -> list[Candidate]:
        assert isinstance(mode, WeakMode)
        return propose(_sensitivity(mode, name), name, self._settings.terms, is_thorough)

    def draw(self, mode: SeriesMode, pairs: int, random: np.random.Generator) -> Drawn:
        assert isinstance(mode, WeakMode)
        self._scatter = self._scatter or Scatter.of(mode.elimination, random)
        return stored_draws(mode, self._scatter, pairs, self._settings, random)

    def report(self, modes: Sequence[SeriesMode]) -> Report:
        best = modes[0]
        assert isinstance(best, WeakMode)
        return report(best, block_sizes(self._solver, best.elimination.estimate), self._converged)


def _sensitivity(mode: WeakMode, name: str) -> Sensitivity:
    space, shared, elimination = mode.space, mode.coefficients, mode.elimination
    estimate, model = elimination.jacobian.instruments, space.hypothesis.model
    uses = set(model.functions()[name])
    hosts = [n for n, each in enumerate(estimate.blocks) if uses & model.bases(each.expression)]
    ((_, residuals, jacobian),) = mode.misfits[0].pieces(shared)
    values = estimate.values(estimate.blocks[hosts[0]], space, shared)

    def respond(effects: Effects) -> Floats:
        def tested(block: Block) -> Floats:
            parts = (
                block.tested(effects(block.expression, estimate.values(block, space, shared, e)), e)
                for e in block.slabs
            )
            return np.asarray(sum(parts))

        own = np.hstack([tested(estimate.blocks[index]) for index in hosts])
        found = np.zeros((len(own), len(residuals)))
        found[:, np.r_[tuple(estimate.rows[index] for index in hosts)]] = own
        return elimination.whitened(found).T

    return Sensitivity(
        space=space,
        shared=shared,
        prior_stds=mode.evidence.posterior.prior_stds,
        residuals=residuals,
        jacobian=jacobian,
        variance=float(np.exp(mode.evidence.at.noise[0])),
        has_plain_errors=True,
        along=values.of,
        typical=lambda expression: float(np.sqrt(np.nanmean(values.of(expression) ** 2))),
        prepared=partial(prepared, space.hypothesis),
        respond=respond,
    )
