"""The fields as piecewise polynomials in time, and splines in one space coordinate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from methods.gp.basis import ROUGH
from methods.gp.formulas.candidate import Candidate, Formula
from methods.gp.hypothesis import Hypothesis, hypotheses
from methods.gp.local.corrections import (
    constant,
    fitted_to_arguments,
    restructured,
    with_other_priors,
)
from methods.gp.local.diagnostics import report
from methods.gp.local.draws import Ensemble, ensemble
from methods.gp.local.mode import FINAL, LocalMode, find_mode, refine_mode
from methods.gp.local.noise_models import under_other_noise
from methods.gp.local.proposals import sensitivity
from methods.gp.local.records import Records
from methods.gp.local.sampling import stored
from methods.gp.local.search import search
from methods.gp.local.series import SeriesSurvey
from methods.gp.local.spatial.survey import SpatialSurvey
from methods.gp.local.starts import with_rounded_edges
from methods.gp.mode import attempts, likeliest
from methods.gp.proposals import propose
from methods.gp.representation import Drawn, Report, Representation
from methods.gp.settings import LEAST_PDE_NOISE, GpSettings
from problems.model.task import Task

# The cost of a coefficient beside its band, as a bandwidth.
_OVERHEAD = 60
_REFIT = replace(FINAL, tolerance=0.1, steps=15)


class Local(Representation[LocalMode]):
    def __init__(self, task: Task, settings: GpSettings) -> None:
        self._records, is_ode = Records(list(task.experiments)), len(task.model.coordinates) == 1
        self._survey = SeriesSurvey.of(self._records) if is_ode else SpatialSurvey(self._records)
        floor = settings.min_noise if is_ode else max(settings.min_noise, LEAST_PDE_NOISE)
        self._settings = settings.model_copy(update={"min_noise": floor})
        self._is_fallback = self._is_rough = False
        self._other_starts: list[LocalMode] = []
        self._draws: dict[LocalMode, Ensemble] = {}

    def hypotheses(self) -> list[Hypothesis]:
        reads, records = self._settings.correction_inputs, self._records
        return hypotheses(records.tasks[0], reads, len(records) > 1)

    def search(self, choices: list[Hypothesis]) -> list[LocalMode]:
        searches = [own for each in choices if (own := search(self._survey, each, self._settings))]
        if not searches:
            # That noise stands for all that the model gets wrong, so it needs no other.
            changes = {"min_noise": self._settings.fallback_noise, "equation_noise": 0}
            self._settings, self._is_fallback = self._settings.model_copy(update=changes), True
            return self.search(choices)
        best = max(searches, key=lambda each: likeliest(each.modes).log_posterior)
        self._other_starts, processes = best.others, likeliest(best.modes).space.processes.values()
        self._is_rough = any(ROUGH in each.basis.boundary_factor for each in processes)
        return [mode for each in searches for mode in each.modes]

    def work(self, mode: LocalMode) -> float:
        mesh = mode.state.system.mesh
        return mesh.size * (_OVERHEAD + mesh.states + mesh.stride) ** 2

    def propose(self, mode: LocalMode, name: str, is_thorough: bool) -> list[Candidate]:
        """A noise level that was only assumed gives no evidence for a formula."""
        if self._is_fallback:
            return []
        return propose(sensitivity(mode.linear), name, self._settings.terms, is_thorough)

    def with_formula(self, mode: LocalMode, name: str, candidate: Candidate) -> list[LocalMode]:
        hypothesis, values = mode.space.hypothesis, mode.state.sizes.values
        formula = Formula.of(candidate, map(values.of, hypothesis.arguments_of(name).values()))
        changed = hypothesis.with_formula(name, formula)
        state = with_rounded_edges(restructured(mode.state, changed, {}, {name: formula.raws}))
        return attempts(find_mode, [state], self._settings, _REFIT)

    def with_residuals(self, mode: LocalMode) -> list[LocalMode]:
        """They get the prior that the evidence preferred for a process that stands alone."""
        hypothesis, most = mode.space.hypothesis, self._settings.correction_basis
        starts = {name: constant(len(hypothesis.inputs[name])) for name in hypothesis.formulas}
        state = restructured(mode.state, hypothesis.with_residuals(), starts, {})
        state = fitted_to_arguments(state, most).measured()
        state = with_other_priors(state, most) if self._is_rough and not mode.processes else state
        return attempts(refine_mode, [state], self._settings, FINAL)

    def refined(self, mode: LocalMode) -> list[LocalMode]:
        return attempts(refine_mode, [mode.state.measured()], self._settings, FINAL)

    def under_other_noise(self, mode: LocalMode) -> list[LocalMode]:
        return under_other_noise([mode], self._settings)

    def draw(self, mode: LocalMode, pairs: int, random: np.random.Generator) -> Drawn:
        draws = self._draws[mode] = ensemble(mode, pairs, self._settings, random)
        return Drawn(stored(mode, draws, self._is_fallback), draws.shortened)

    def report(self, modes: Sequence[LocalMode]) -> Report:
        found = report(modes[0], self._other_starts, self._draws[modes[0]], self._settings)
        if self._is_fallback:
            found.details["allows_for_correlation"] = True
            found.warnings.append(
                "the measurements had to be taken as noisier than they seem; add what the "
                "equations lack, or a condition on the hidden fields, or let the corrections read "
                "less"
            )
        return found
