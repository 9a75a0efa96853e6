"""Where the fits of formulas start: the fields, parameters and noise of a local fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from methods.base import Fit
from methods.core.residuals.blocks import OUTLIER
from methods.gp import Gp
from methods.gp.local.records import Records
from methods.gp.local.rows import Estimate, LocalValues
from methods.gp.local.sampling import Part, parts_of, stored_mesh
from methods.gp.local.series import SeriesSurvey
from methods.gp.local.spatial.survey import LEAST_NOISE, SpatialSurvey
from methods.gp.local.starts import with_rounded_edges
from methods.gp.local.step import State
from methods.gp.local.survey import Survey
from methods.gp.local.switches import between_samples
from methods.gp.local.system import Formulation
from methods.gp.local.weighting import Noise, Sizes
from methods.gp.parametric.substitution import Parametric, Substitution, with_spare_parameters
from methods.gp.settings import GpSettings
from methods.gp.space import Space
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.task import Task

# The noise in the equations, relative to that in the measurements: as good as none.
_RATIO = 3e-3
_DRAWS = 60
SYSTEMATIC = 4.0
"""The tempering above which residuals count as the model's errors, and not as noise."""


@dataclass(frozen=True, eq=False)
class Origin:
    task: Task
    fit: Fit
    """The local fit of `task`."""
    experiments: Sequence[Task]
    """They have the fields and parameters of the task's experiments, and the corrections that are
    to have formulas."""
    most_constants: int
    least_tempering: float = 1.0
    """Above one, it makes the measurements count for less in the formulas' fits."""

    @cached_property
    def _spare(self) -> tuple[Records, list[str]]:
        model, names = with_spare_parameters(self.experiments[0].model, self.most_constants)
        records = Records([replace(each, model=model) for each in self.experiments])
        is_between = self.fit.diagnostics.get("switches_between_samples")
        return between_samples(records) if is_between else records, names

    @cached_property
    def survey(self) -> Survey:
        records = self._spare[0]
        is_series = len(records.model.coordinates) == 1
        return SeriesSurvey.of(records) if is_series else SpatialSurvey(records)

    @cached_property
    def settings(self) -> GpSettings:
        if isinstance(self.survey, SeriesSurvey):
            return Gp().settings(steps=15)
        return Gp().settings(steps=8, min_noise=LEAST_NOISE)

    @cached_property
    def _part(self) -> Part:
        parts = parts_of(self.task.experiments[0], self.fit, _DRAWS, 0)
        return max(parts, key=lambda each: len(each.rows))

    def substitution(self, formulas: Mapping[str, Parametric]) -> tuple[Substitution, Space]:
        """The space has the model's shared parameters, and then each formula's constants."""
        records, spare = self._spare
        unused = iter(spare)
        names = {name: [next(unused) for _ in range(each.size)] for name, each in formulas.items()}
        found = Substitution(records.tasks[0], "all", formulas, names)
        unknowns = (*self.parameters, *(name for own in names.values() for name in own))
        return found, Space(found, {}, unknowns)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's own unknown parameters that all experiments share."""
        return tuple(name for name in self._spare[0].shared if name not in self._spare[1])

    @property
    def is_systematic(self) -> bool:
        return bool(self.fit.diagnostics["tempering"] > SYSTEMATIC)

    def state(self, formulas: Mapping[str, Parametric]) -> State:
        """The fit's fields and parameters, with the formulas as they are given."""
        part, records = self._part, self.survey.records
        hypothesis, space = self.substitution(formulas)
        mesh = stored_mesh(records.tasks, unpack(part.arrays, "mesh"))
        ones = dict.fromkeys(records.hidden, np.ones(len(records)))
        system = self.survey.start(Formulation(records, hypothesis, {}), ones)[0]
        system = replace(system, mesh=mesh, cut=np.zeros(len(mesh), bool))
        shared = np.zeros(space.size)
        for name in self.parameters:
            shared[space.places[name]] = np.median(part.shared[:, part.space.places[name]])
        estimate = Estimate(mesh, space, part.arrays["mean"], shared)
        values = LocalValues(system.collocation, estimate)
        levels = {n: records.mean(system.collocation.experiments, values[n]) for n in ones}
        system = replace(system, centres={**system.centres, **levels})
        sizes = Sizes(self.survey, system, estimate, ones)
        return with_rounded_edges(State(sizes, estimate, np.zeros(0), self._noise(sizes)))

    def _noise(self, sizes: Sizes) -> Noise:
        stored, levels, weights = unpack(self._part.arrays, "noise"), {}, {}
        for (_, name, rows), _ in sizes.system.of_kind("observation"):
            errors = np.abs(rows.residuals(LocalValues(rows.points, sizes.estimate)))
            stated = max(self.survey.records.readings[name].stated or 0.0, _robust_std(errors))
            least = self.settings.min_noise * self.survey.spreads[name]
            levels[name] = np.maximum(stored.get(name, stated), least)
            limits = OUTLIER * levels[name][rows.points.experiments]
            weights[name] = 1 / np.maximum(errors / limits, 1)
        found = self.fit.diagnostics
        return Noise(levels, weights, _RATIO, found["tempering"], found.get("roughness", 1.0))

    def freedom(self, state: State) -> float:
        """The fit's effective number of parameters: by how much a draw raises χ², on average."""
        arrays, own = self._part.arrays, self._part.own
        loadings, factors = arrays["loadings"], arrays["factors"]
        steps = loadings[own] @ factors if loadings.size else factors[own]
        draws = replace(
            state.estimate,
            local=state.estimate.local + steps,
            shared=np.tile(state.estimate.shared, (len(own), 1)),
        )
        weights, total = state.noise.row_weights(state.sizes), 0.0
        for (*_, rows), place in state.system.of_kind("observation"):
            spreads = rows.residuals(LocalValues(rows.points, draws)).var(axis=0)
            total += float(spreads @ weights[place] ** 2)
        return total / state.noise.tempering


def _robust_std(errors: Floats) -> float:
    return 1.4826 * float(np.median(errors))
