"""A forecast of a boundary value problem: its solution under new constants and inputs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from harness.solving.driving import (
    borrowed_inputs,
    borrowed_parameters,
    only_fitted_times,
    refuse_unknown_inputs,
)
from harness.solving.outlook import extrapolation
from harness.solving.scenario import Scenario
from harness.solving.steady.posedness import floating_fields, why_open
from harness.solving.steady.refinement import Refinement, refined
from harness.solving.steady.solutions import Solutions
from harness.solving.steady.starts import state_of, with_start
from harness.solving.summaries import Forecast, Summary, summarised, with_errors
from harness.storage.opened import OpenRun
from methods.base import Draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.expression import Symbol
from problems.model.task import Task, covered_grid, spans

_DRAWS, _TRIAL_DRAWS, _AT_ONCE = (60, 400), 4, 2000
# All the times share one grid, so they may span only this many times the fitted duration.
_MOST_RECORDS = 3


class SteadyForecaster:
    def __init__(
        self, opened: OpenRun, model: Model, scenario: Scenario, draws: int | None
    ) -> None:
        """Refuses a model whose solution is not decided, and points outside its domain."""
        self._opened, self._scenario, fitted = opened, scenario, opened.experiments[0].task
        self._model, self._start = with_start(model, fitted.domain, scenario.initial)
        task = self._task = (
            _extended(fitted, scenario) if state_of(model, fitted.domain) else fitted
        )
        self._is_later = task.domain != fitted.domain
        self._count, self._points = (
            opened.count(draws, *_DRAWS),
            scenario.places(task, model.coordinates),
        )
        refuse_unknown_inputs(fitted, scenario.columns, scenario.formulas, task.domain, "")
        self._gap = why_open(self._model, task.domain)
        if self._gap and (scenario.redrives(task) or scenario.initial or self._is_later):
            raise InputError(
                f"This model has no single solution but the fitted one. {self._gap}. State what "
                "holds on each face under 'conditions' in the model file, and fit again."
            )

    def solved(self, posterior: OpenRun) -> Forecast:
        """`posterior` is the run, with those of its draws that are to be used."""
        model, scenario, first = self._model, self._scenario, posterior.experiments[0]
        if self._gap:
            note = f"The model has no single solution, so this is the fitted one. {self._gap}."
            summaries = self._summaries(lambda at: posterior.sample(first, at, self._count))
            return Forecast(summaries, [note], np.inf, 0)
        driving = {**scenario.columns, **scenario.formulas, **self._start}
        fitted = partial(Solutions.fitted, first, posterior.fit, model, driving)
        start = partial(fitted, seed=posterior.run.seed, bounds=self._task.bounds)
        if self._is_later:
            known = start(cells=1, draws=_TRIAL_DRAWS).groups[0][0].terms.known
            for name in (n for n in (*model.sources, *model.corrections) if n in known):
                if name not in driving:
                    raise only_fitted_times(first.task, name, str(model.time))
        grid = Refinement.of(partial(start, draws=_TRIAL_DRAWS), self._task, driving)
        solutions = start(cells=grid.first, draws=self._count).solved()
        if grid.cells > grid.first:
            solutions = refined(solutions, grid.cells, partial(start, draws=self._count))
        quantities = model.quantities() | {name: Symbol(name) for name in model.sources}

        def draws(points: Floats) -> Draws:
            found, stds = solutions.of(quantities, points), grid.errors(quantities, points)
            return {n: with_errors(e, stds[n]) for n, e in found.items()}

        summaries = self._summaries(draws)
        return Forecast(
            summaries,
            list(self._warnings(solutions, not grid.is_settled)),
            np.inf,
            int(solutions.is_lost.sum()),
        )

    def _summaries(self, draws: Callable[[Floats], Draws]) -> dict[str, Summary]:
        names = self._model.quantities()
        chunks = np.split(self._points, range(_AT_ONCE, len(self._points), _AT_ONCE))
        parts = [
            {n: summarised(e) for n, e in draws(some).items() if n in names} for some in chunks
        ]
        return {name: Summary(*np.hstack([each[name] for each in parts])) for name in parts[0]}

    def _warnings(self, solutions: Solutions, is_unsettled: bool) -> Iterator[str]:
        opened, scenario, model = self._opened, self._scenario, self._model
        yield from borrowed_inputs(opened, scenario.columns, scenario.formulas)
        yield from borrowed_parameters(opened)
        for name in floating_fields(model):
            yield f"Nothing decides the level of {name}, so it keeps its mean from the fit."
        terms, covered = solutions.groups[0][0].terms, opened.along_solutions()
        for name in (name for name in model.corrections if name not in terms.known):
            for text, values in solutions.of(
                terms.arguments(name), covered_grid(self._task)
            ).items():
                typical, known = (
                    summarised(values).median,
                    (covered[text].min(), covered[text].max()),
                )
                if beyond := extrapolation(name, text, typical.min(), typical.max(), known):
                    yield f"In this solution, {beyond}"
        if is_unsettled:
            yield (
                "The finest grid was reached before the forecast had settled. The bands include "
                "the change in the last refinement."
            )
        if (is_lost := solutions.is_lost).any():
            yield (
                f"No solution was found for {is_lost.sum()} of {len(is_lost)} draws. They count as "
                "unknown, so read the median and the band, and not the mean."
            )


def _extended(task: Task, scenario: Scenario) -> Task:
    """With a range of time that reaches the last point."""
    time = task.model.time
    assert time
    low, high = task.domain[time]
    last, most = scenario.points[:, task.model.coordinates.index(time)].max(), _MOST_RECORDS
    if not spans((low, limit := low + most * (high - low)), low, last):
        raise InputError(
            f"This model cannot be stepped forward, so it is solved for all times at once, and for "
            f"at most {most} times the fitted duration. Keep {time} up to {limit:g}."
        )
    if spans((low, high), low, last):
        return task
    return replace(task, domain={**task.domain, time: (low, float(last))})
