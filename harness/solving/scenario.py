"""What a forecast is asked for, and the state that it starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from harness.solving.assimilation import Measured
from harness.solving.driving import finite_values
from harness.solving.lines import MethodOfLines
from harness.storage.experiments import Experiment
from harness.storage.opened import OpenRun
from methods.base import Draws, noise_key
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import solve_for
from problems.model.expression import Expression, evaluate, symbols
from problems.model.inputs import Input
from problems.model.roughness import model_free_noise
from problems.model.task import Task, covered_grid, spans
from problems.model.timing import Schedule

# As a share of a quantity's spread. Exact measurements are met no closer than this.
_LEAST_NOISE = 1e-4
_DRAWS = 60


@dataclass(frozen=True, eq=False)
class Scenario:
    """What it leaves out is as it was fitted, in the first experiment."""

    points: Floats
    initial: Mapping[str, Expression]
    """State variables, and perhaps the starting time."""
    formulas: Mapping[str, Expression]
    columns: Mapping[str, Input]
    """These two give inputs, constants and sources."""
    first_rows: Mapping[str, Floats]
    """Measurements at the first of the points, NaN where there is none, which set the state."""
    schedules: Mapping[str, Schedule] = field(default_factory=dict)
    """The entries of events' columns."""

    def places(self, task: Task, space: Sequence[str]) -> Floats:
        """Some coordinates of the points. It refuses points that lie outside the fitted domain."""
        found = task.wrapped(self.points)[:, list(map(task.model.coordinates.index, space))]
        for name, values in zip(space, found.T, strict=True):
            low, high = task.domain[name]
            if not spans((low, high), values.min(), values.max()):
                raise InputError(f"Keep {name} within the fitted range, {low:g} to {high:g}.")
        return found

    def redrives(self, task: Task) -> bool:
        """Whether an input, a constant or a source is not as it was fitted."""
        return bool(self.formulas) or not all(
            name in task.inputs
            and np.allclose(own.at(self.points), task.inputs[name].at(self.points), atol=0)
            for name, own in self.columns.items()
        )


def start_of(
    lines: MethodOfLines, given: Mapping[str, Expression], begin: float, is_start: bool = True
) -> tuple[Floats, set[str]]:
    """The state, and which of its variables were not left as they were fitted.

    If `begin` is the start of an experiment, an initial condition follows any input, constant or
    given variable that it reads, as `gut = Dose` and `S = 1 - I` do.
    """
    evolution, nodes, model = lines.evolution, lines.nodes, lines.evolution.model
    state = lines.fitted_start.copy()
    for name, each in given.items():
        values = finite_values(name, each, lines.coordinates, (len(nodes),))
        state[..., evolution.state.index(name)] = values
    settled = set(given)
    for condition in (c for c in model.conditions if is_start and list(c.at) == [evolution.time]):
        used = symbols(residual := model.residual(condition.equation))
        free = [name for name in used if name in evolution.state and name not in settled]
        if free and set(used) & {*model.given_symbols, *settled}:
            value = evaluate(solve_for(residual, free[0]), lines.values(begin, state))
            state[..., evolution.state.index(free[0])] = value
            settled.add(free[0])
    return state, settled


def _spread(opened: OpenRun, draws: Draws, name: str) -> float:
    return 1.0 if name in opened.relative else float(draws[name].std()) or 1.0


def noise_level(opened: OpenRun, experiment: Experiment, name: str, draws: Draws) -> float:
    """The level that the fit had, or else 1% of the quantity's spread in the `draws`."""
    spread, seen = _spread(opened, draws, name), experiment.task.observations.get(name)
    stated = 0.01 * spread if seen is None or seen.noise is None else seen.noise
    return max(float(np.median(draws.get(noise_key(name), stated))), _LEAST_NOISE * spread)


def first_measurements(
    opened: OpenRun, scenario: Scenario, times: Floats, places: Floats
) -> dict[str, Measured]:
    first, found = opened.experiments[0], {}
    draws = opened.sample(first, covered_grid(first.task), _DRAWS)
    for name, values in scenario.first_rows.items():
        rows, is_relative = np.flatnonzero(~np.isnan(values)), name in opened.relative
        spread, seen = _spread(opened, draws, name), first.task.observations.get(name)
        noise = least = noise_level(opened, first, name, draws)
        if seen and not is_relative and opened.fit.diagnostics.get("allows_for_correlation"):
            # The fit's level includes the model's slow errors, which a few rows hardly have.
            white = model_free_noise([(seen.points, seen.values)])
            least = float(np.clip(np.nan_to_num(white, nan=noise), _LEAST_NOISE * spread, noise))
        if name in first.task.model.changes:
            # The first row's interval began before the forecast does.
            rows = rows[times[rows] > times.min()]
        found[name] = Measured(times[rows], places[rows], values[rows], least, is_relative, noise)
    return found
