"""A family of problems, of which each seed draws one."""

import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from problems.arrays import Floats
from problems.base import FORECAST, HeldOut, Problem
from problems.errors import unknown_name
from problems.generated.case import Case, Readings, Recipe, draw_case
from problems.generated.dynamics import Experiment
from problems.generated.systems import DOSE, INPUT
from problems.generated.units import Units
from problems.missing_term import TERM
from problems.model import Model
from problems.model.inputs import Input
from problems.model.joint import joint_task
from problems.model.task import Domain, Observations, Task, uniform_grid
from problems.model.timing import Schedule

# The points at which a fit is scored, and its forecast, by the number of coordinates in space.
_GRIDS, _FORECAST_GRIDS = ((401,), (41, 16), (15, 15, 9)), ((101,), (21, 11), (13, 13, 7))


class _Drawn(NamedTuple):
    case: Case
    units: Units
    models: dict[str, Model]


@lru_cache(maxsize=8)
def _drawn(name: str, recipe: Recipe, seed: int) -> _Drawn:
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    case = draw_case(recipe, random)
    units = Units.drawn(case, random)
    return _Drawn(case, units, units.models(case.dynamics.system.arguments))


class GeneratedProblem(Problem):
    """An instance stands for the system of one seed. Its reference is of the first experiment."""

    recipe: ClassVar[Recipe]

    suite = "generated"
    regimes = {"noisy": {}}
    physics = ("corrected", "misspecified", "known")
    headline, ranked_on = (TERM, FORECAST), (TERM,)
    draws = 400

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed

    def for_seed(self, seed: int) -> "GeneratedProblem":
        return type(self)(seed)

    @property
    def _case(self) -> Case:
        return _drawn(self.name, self.recipe, self._seed).case

    @property
    def _units(self) -> Units:
        return _drawn(self.name, self.recipe, self._seed).units

    @property
    def models(self) -> Mapping[str, Model]:  # type: ignore[override]
        return _drawn(self.name, self.recipe, self._seed).models

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self._domain(self._case.experiments[0])

    @property
    def grid_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return _GRIDS[len(self._case.dynamics.system.space)]

    @property
    def constants(self) -> Mapping[str, float]:  # type: ignore[override]
        true = self._case.dynamics.constants
        return {name: self._units[name].shown(true[name]) for name in self._case.guesses}

    @property
    def tuned_as(self) -> str:
        return "pdes" if self._case.dynamics.system.wall else "odes"

    def true_parameters(self, physics: str) -> Mapping[str, float]:
        return {} if physics == "misspecified" else self.constants

    def reference(self, points: Floats) -> dict[str, Floats]:
        return self._solved(self._case.experiments[0], points)

    def oracle(self, points: Floats) -> dict[str, Floats]:
        from problems.generated.oracle import oracle_term

        if not self._case.term_constants:
            return {}
        return {TERM: self._units[TERM].shown(oracle_term(self._case, *self._plain(points)))}

    def observe(self, regime: str, seed: int) -> dict[str, Observations]:
        return dict(self.task(regime, "corrected", seed).observations)

    def task(self, regime: str, physics: str, seed: int) -> Task:
        if regime not in self.regimes:
            raise unknown_name(f"{self.name} regime", regime, self.regimes)
        if physics not in self.physics:
            raise unknown_name(f"{self.name} physics", physics, self.physics)
        drawn = self.for_seed(seed)
        count = len(drawn._case.experiments)
        return joint_task([drawn._task(physics, index) for index in range(count)])

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        experiment, units = self._case.held_out, self._units
        system, bounds = (
            experiment.dynamics.system,
            np.transpose([*self._domain(experiment).values()]),
        )
        points = uniform_grid(bounds, shape := _FORECAST_GRIDS[len(system.space)])
        points = points[points[:, -1].argsort(kind="stable")][len(points) // shape[-1] :]
        solved = self._solved(experiment, points)
        initial: dict[str, float | str] = {
            name: float(units[name].shown(value))
            for name, value in zip(system.rates, experiment.start, strict=False)
        }
        if system.wall:
            initial = {"u": self._profile(experiment.start)}
        values = {name: solved[name] for name in system.fields}
        inputs, schedules = self._inputs(experiment), self._schedules(experiment)
        return [HeldOut(points, values, initial, inputs=inputs, schedules=schedules)]

    def _profile(self, start: Floats) -> str:
        """A PDE's start, which is a sum of a few waves, as an expression in space."""
        dynamics, units = self._case.dynamics, self._units
        sizes = units["u"].scale * np.linalg.lstsq(dynamics.waves.T, start)[0]
        wave, terms = "cos" if dynamics.system.wall == "u_x" else "sin", [repr(units["u"].offset)]
        for size, numbers in zip(sizes.tolist(), dynamics.wavenumbers.tolist(), strict=True):
            pairs = zip(dynamics.system.space, numbers, strict=True)
            angles = (f"{k / units[n].scale!r}*({n} - {units[n].offset!r})" for n, k in pairs if k)
            terms.append("*".join([repr(size), *(f"{wave}({each})" for each in angles)]))
        return " + ".join(terms)

    def _domain(self, experiment: Experiment) -> Domain:
        units, ends = self._units, {"x": 1.0, "y": 1.0, "t": experiment.duration}
        return {n: (units[n].offset, float(units[n].shown(ends[n]))) for n in units.coordinates}

    def _inputs(self, experiment: Experiment) -> dict[str, Input]:
        forcing, units = experiment.forcing, self._units
        shown = Input((0,), units["t"].shown(forcing.points), units[INPUT].shown(forcing.values))
        return {INPUT: shown} if forcing.axes else {}

    def _schedules(self, experiment: Experiment) -> dict[str, Schedule]:
        if not (doses := experiment.doses):
            return {}
        scale = self._units[experiment.dynamics.system.dosed].scale
        return {DOSE: Schedule(self._units["t"].shown(doses.times), scale * doses.values)}

    def _observations(self, points: Floats, readings: Readings) -> Observations:
        values = self._units[readings.field].shown(readings.values.clip(readings.limit))
        if readings.per_unit:
            return Observations(points, values.round(), are_counts=True)
        is_below = readings.values < readings.limit
        return Observations(
            points, values, sides=-is_below.astype(float) if is_below.any() else None
        )

    def _task(self, physics: str, index: int) -> Task:
        experiment, units, observations = self._case.experiments[index], self._units, {}
        for each in (each for each in self._case.readings if each.experiment == index):
            columns = [*(() if each.places is None else each.places.T), each.times]
            plain = dict(zip(units.coordinates, columns, strict=True))
            points = np.column_stack([units[name].shown(plain[name]) for name in units.coordinates])
            observations[each.field] = self._observations(points, each)
        domain, inputs = self._domain(experiment), self._inputs(experiment)
        schedules = self._schedules(experiment)
        return Task(self.models[physics], domain, observations, inputs=inputs, schedules=schedules)

    def _plain(self, points: Floats) -> tuple[Floats, Floats | None]:
        """The dimensionless times of some points, and their places if there is a space."""
        pairs = zip(self._units.coordinates, points.T, strict=True)
        *places, times = (self._units[name].plain(values) for name, values in pairs)
        return times, np.column_stack(places) if places else None

    def _solved(self, experiment: Experiment, points: Floats) -> dict[str, Floats]:
        values = experiment.values(*self._plain(points))
        names = (*experiment.dynamics.system.fields, TERM)
        return {name: self._units[name].shown(values[name]) for name in names}
