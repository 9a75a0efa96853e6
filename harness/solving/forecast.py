"""A forecast: the corrected equation, solved from a new start for each posterior draw."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.solving.assimilation import Assimilation, Measured
from harness.solving.driving import Driving, finite_values
from harness.solving.evolution import Evolution
from harness.solving.fitted import FittedDraws, fitted_draws
from harness.solving.lines import MethodOfLines
from harness.solving.outlook import Outlook
from harness.solving.summaries import Summary
from harness.storage.opened import OpenRun
from methods.base import noise_key
from problems.algebra import solve_for
from problems.arrays import Floats
from problems.errors import InputError
from problems.expression import Expression, evaluate, symbols
from problems.inputs import Input
from problems.roughness import model_free_noise
from problems.task import covered_grid

_CELLS, _TRIAL_DRAWS = (50, 100, 200, 400, 800, 1600), 4
# A grid is fine enough if halving its cells changes no point by more than this share of its field's
# range, plus this share of its typical standard deviation.
_SETTLED, _OF_THE_STD = 5e-4, 0.5
_DRAWS, _PDE_DRAWS = 200, 60
# An ODE with more rows than this takes as few draws as a PDE.
_LONG = 10_000
# As a share of a quantity's spread. Exact measurements are met no closer than this.
_LEAST_NOISE = 1e-4


Posterior = Callable[[Floats, int], list[FittedDraws]]
"""From nodes and a number of draws to those draws, in groups."""


class Forecast(NamedTuple):
    summaries: dict[str, Summary]
    warnings: list[str]
    informative_until: float
    stopped: int
    """How many draws were."""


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


def own_posterior(opened: OpenRun, evolution: Evolution) -> Posterior:
    """The fit's draws, with its corrections as the functions that it learned."""
    first, seed = opened.experiments[0], opened.run.seed
    return lambda nodes, count: fitted_draws(
        first.method, first.task, opened.fit, evolution, nodes, count, seed
    )


class Forecaster:
    def __init__(self, opened: OpenRun, evolution: Evolution, scenario: Scenario) -> None:
        """Refuses points that cannot be forecast."""
        self._opened, self._evolution, self._scenario = opened, evolution, scenario
        model, task, time = opened.model, opened.experiments[0].task, evolution.time
        self._times = times = scenario.points[:, model.coordinates.index(time)]
        self._given, begin = dict(scenario.initial), task.domain[time][0]
        if time in self._given:
            begin = float(finite_values(time, self._given.pop(time), {}, ()))
        elif scenario.first_rows:
            begin = float(times[: len(next(iter(scenario.first_rows.values())))].min())
        if times.min() < begin:
            raise InputError(
                f"The forecast starts at {time} = {begin:g}, and a point has {time} = "
                f"{times.min():g}. Drop it, or start earlier, as in --initial "
                f"{time}={times.min():g}."
            )
        self._begin, self._places = begin, np.zeros(len(times))
        if space := evolution.space:
            low, high = task.domain[space]
            self._places = task.wrapped(scenario.points)[:, model.coordinates.index(space)]
            if self._places.min() < low or self._places.max() > high:
                raise InputError(f"Keep {space} within the fitted range, {low:g} to {high:g}.")

    def solved(self, posterior: Posterior, draws: int | None) -> Forecast:
        opened, is_pde = self._opened, bool(self._evolution.space)
        count = opened.count(draws, _PDE_DRAWS if is_pde or len(self._times) > _LONG else _DRAWS)
        nodes, unsettled = self._converged(posterior) if is_pde else (np.zeros(1), [])
        lines, states, warnings = self._started(posterior, nodes, count)
        outlook = Outlook(lines, states, self._begin, self._times, self._places)
        warnings += _assumptions(lines[0], opened, self._begin, self._times.max())
        return Forecast(
            outlook.summaries,
            [*warnings, *unsettled, *outlook.warnings(opened.along_solutions())],
            outlook.horizon[0] if outlook.horizon else np.inf,
            int(np.sum(outlook.stopped < np.inf)),
        )

    def _nodes(self, cells: int) -> Floats:
        low, high = self._opened.experiments[0].task.domain[str(self._evolution.space)]
        return np.linspace(low, high, cells + 1)

    def _converged(self, posterior: Posterior) -> tuple[Floats, list[str]]:
        """The first grid on which a few draws are as they are on one twice as fine."""
        fields, before, change = self._opened.model.fields, None, np.inf
        for cells in _CELLS:
            lines, states, _ = self._started(posterior, self._nodes(cells), _TRIAL_DRAWS)
            found = Outlook(lines, states, self._begin, self._times, self._places).summaries
            ranges = {name: np.ptp(lines[0].fitted.ranges[name]) or 1.0 for name in fields}
            if before:
                gaps = [np.abs(found[n].median - before[n].median) / ranges[n] for n in fields]
                allowed = [
                    _SETTLED + _OF_THE_STD * _typical(found[n].std) / ranges[n] for n in fields
                ]
                is_lost = [np.isnan(found[n].median) & np.isnan(before[n].median) for n in fields]
                if np.all(np.less_equal(gaps, allowed) | is_lost):
                    return self._nodes(cells // 2), []
                change = float(np.nan_to_num(gaps, nan=1.0).max())
            before = found
        return self._nodes(_CELLS[-1]), [
            f"The forecast still changes by {change:.1%} of a field's range between {_CELLS[-2]:,} "
            f"and {_CELLS[-1]:,} cells, the finest grid. The bands do not allow for that."
        ]

    def _started(
        self, posterior: Posterior, nodes: Floats, count: int
    ) -> tuple[list[MethodOfLines], list[Floats], list[str]]:
        """Each group of draws, with its state at the start; and warnings."""
        opened, scenario, begin = self._opened, self._scenario, self._begin
        inputs = opened.experiments[0].task.inputs
        driving = Driving(self._evolution, nodes, inputs, scenario.columns, scenario.formulas)
        lines = list(map(driving.lines, posterior(nodes, count)))
        states, settled = zip(*(_start(each, self._given, begin) for each in lines), strict=True)
        warnings = list(driving.warnings(begin, self._times.max(), len(opened.experiments)))
        if scenario.first_rows:
            measured = _measured(opened, scenario, self._times, self._places)
            random = np.random.default_rng(0)
            states, unsettled = zip(
                *(
                    Assimilation(each, measured, state, begin, settled[0]).draw(random)
                    for each, state in zip(lines, states, strict=True)
                ),
                strict=True,
            )
            if unsettled[0]:
                warnings.append(
                    f"The first rows do not settle {', '.join(unsettled[0])}, so the bands start "
                    "as wide as its range in the fit. Raise --start-from, or give it in --initial."
                )
        elif self._given and (rest := [n for n in self._evolution.state if n not in settled[0]]):
            warnings.append(f"{', '.join(rest)} is not in --initial, and starts as it was fitted.")
        return lines, list(states), warnings


def _typical(stds: Floats) -> Floats:
    return np.full(len(stds), np.sqrt(np.mean(np.nan_to_num(stds) ** 2)))


def _start(
    lines: MethodOfLines, given: Mapping[str, Expression], begin: float
) -> tuple[Floats, set[str]]:
    """The state, and which of its variables were not left as they were fitted.

    An initial condition that reads an input or a constant, as `gut = Dose` does, follows it.
    """
    evolution, nodes, model = lines.evolution, lines.nodes, lines.evolution.model
    state = lines.fitted_start.copy()
    for name, each in given.items():
        values = finite_values(name, each, {evolution.space or "": nodes}, nodes.shape)
        state[..., evolution.state.index(name)] = values
    settled = set(given)
    for condition in (each for each in model.conditions if each.at == {evolution.time: begin}):
        used = symbols(residual := model.residual(condition.equation))
        free = [name for name in used if name in evolution.state and name not in settled]
        if free and set(used) & set(model.given_symbols):
            value = evaluate(solve_for(residual, free[0]), lines.values(begin, state))
            state[..., evolution.state.index(free[0])] = value
            settled.add(free[0])
    return state, settled


def _measured(
    opened: OpenRun, scenario: Scenario, times: Floats, places: Floats
) -> dict[str, Measured]:
    """With the noise level that the fit had, or else 1% of the quantity's spread."""
    first, found = opened.experiments[0], {}
    draws = opened.sample(first, covered_grid(first.task), _PDE_DRAWS)
    for name, values in scenario.first_rows.items():
        rows, is_relative = np.flatnonzero(~np.isnan(values)), name in opened.relative
        spread = 1.0 if is_relative else float(draws[name].std()) or 1.0
        seen = first.task.observations.get(name)
        stated = 0.01 * spread if seen is None or seen.noise is None else seen.noise
        noise = least = max(
            float(np.median(draws.get(noise_key(name), stated))), _LEAST_NOISE * spread
        )
        if seen and not is_relative and opened.fit.diagnostics.get("allows_for_correlation"):
            # The fit's level includes the model's slow errors, which a few rows hardly have.
            white = model_free_noise([(seen.points, seen.values)])
            least = float(np.clip(np.nan_to_num(white, nan=noise), _LEAST_NOISE * spread, noise))
        found[name] = Measured(times[rows], places[rows], values[rows], least, is_relative, noise)
    return found


def _assumptions(lines: MethodOfLines, opened: OpenRun, begin: float, end: float) -> Iterator[str]:
    evolution, first = lines.evolution, opened.experiments[0]
    low, high = first.task.domain[evolution.time]
    own = [name for name, each in opened.model.unknowns.items() if each.per_experiment]
    if own and len(opened.experiments) > 1:
        yield (
            f"{', '.join(own)} is that of the first experiment, {first.label!r}; the bands do not "
            "allow for another value."
        )
    held = [name for name in lines.fitted.along if name not in lines.forcing]
    if held and (begin < low or end > high):
        yield (
            f"{', '.join(held)} is known for {evolution.time} from {low:g} to {high:g} only, and "
            "is held at its end values beyond; the bands do not allow for that."
        )
    for face in (each for each in lines.faces if each.assumed):
        lack = "too few conditions" if face.stated else "no condition"
        taken = "its slope is" if evolution.split(face.assumed[-1])[2] == 1 else ""
        taken = taken or f"{' and '.join(face.assumed)} {'are' if len(face.assumed) > 1 else 'is'}"
        yield (
            f"The model has {lack} on {face.field} at {evolution.space} = "
            f"{lines.nodes[face.side]:g}; {taken} taken as zero."
        )
