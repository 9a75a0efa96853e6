"""The fields as one series of Chebyshev polynomials each, over the whole domain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from methods.gp.formulas.candidate import Candidate, Formula
from methods.gp.hypothesis import Hypothesis, hypotheses
from methods.gp.mode import attempts
from methods.gp.representation import Drawn, Report, Representation
from methods.gp.series.diagnostics import report
from methods.gp.series.draws import stored_draws
from methods.gp.series.guess import Guess
from methods.gp.series.mode import SeriesMode
from methods.gp.series.proposals import propose
from methods.gp.series.sampling import in_form
from methods.gp.series.search import search
from methods.gp.series.solving import Solver
from methods.gp.settings import GpSettings
from problems.model.task import Task


class Series(Representation[SeriesMode]):
    _solver: Solver
    """That of the inputs' likelier timing, once `search` has chosen it."""

    def __init__(self, task: Task, settings: GpSettings) -> None:
        self._task, self._settings = in_form(task, settings.form), settings

    def hypotheses(self) -> list[Hypothesis]:
        return hypotheses(self._task, self._settings.correction_inputs)

    def search(self, choices: list[Hypothesis]) -> list[SeriesMode]:
        self._solver, modes = search(self._task, choices, self._settings)
        return modes

    def work(self, mode: SeriesMode) -> float:
        return mode.space.size**3

    def propose(self, mode: SeriesMode, name: str, is_thorough: bool) -> list[Candidate]:
        """Only a correction that is still a process shows which formulas could take its place."""
        if name not in mode.processes:
            return []
        return propose(mode, name, self._solver.sizes.points, self._settings.terms)

    def with_formula(self, mode: SeriesMode, name: str, candidate: Candidate) -> list[SeriesMode]:
        hypothesis, guess = mode.space.hypothesis, Guess.at(mode)
        values = self._solver.sizes_at(mode.space, mode.coefficients).values
        formula = Formula.of(candidate, map(values.of, hypothesis.arguments_of(name).values()))
        changed = hypothesis.with_formula(name, formula)
        raws = dict(guess.unknowns) | dict(zip(changed.constants(name), formula.raws, strict=True))
        guess = replace(
            guess,
            starts={n: each for n, each in guess.starts.items() if n != name},
            unknowns={n: raws[n] for n in changed.unknowns},
        )
        return attempts(self._solver.solve, [changed], guess)

    def with_residuals(self, mode: SeriesMode) -> list[SeriesMode]:
        return attempts(
            self._solver.solve, [mode.space.hypothesis.with_residuals()], Guess.at(mode)
        )

    def draw(self, mode: SeriesMode, pairs: int, random: np.random.Generator) -> Drawn:
        return stored_draws(self._solver, mode, pairs, random)

    def report(self, modes: Sequence[SeriesMode]) -> Report:
        asked, chosen = self._settings.switches, self._solver.settings.switches
        is_between = (asked, chosen) == ("evidence", "between")
        return report(modes[0], self._settings.form, is_between)
