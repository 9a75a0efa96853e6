"""A forecast of a boundary value problem: its solution under new constants and inputs."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from harness.solving.driving import borrowed_inputs, borrowed_parameters, refuse_unknown_inputs
from harness.solving.outlook import extrapolation
from harness.solving.scenario import Scenario
from harness.solving.steady.posedness import floating_fields, why_open
from harness.solving.steady.refinement import Refinement, refined
from harness.solving.steady.solutions import Solutions
from harness.solving.summaries import Forecast, Summary, summarised, with_errors
from harness.storage.opened import OpenRun
from methods.base import Draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.expression import Symbol
from problems.model.task import covered_grid

_DRAWS, _TRIAL_DRAWS, _AT_ONCE = (60, 400), 4, 2000


class SteadyForecaster:
    def __init__(
        self, opened: OpenRun, model: Model, scenario: Scenario, draws: int | None
    ) -> None:
        """Refuses a model whose solution is not decided, and points outside its domain."""
        self._opened, self._model, self._scenario = opened, model, scenario
        task = self._task = opened.experiments[0].task
        self._count, self._points = (
            opened.count(draws, *_DRAWS),
            scenario.places(task, model.coordinates),
        )
        refuse_unknown_inputs(task, scenario.columns, scenario.formulas, task.domain, "")
        self._gap = why_open(model, task.domain)
        if self._gap and scenario.redrives(task):
            raise InputError(
                f"This model has no single solution under a new forcing. {self._gap}. State what "
                "holds on each face under 'conditions' in the model file, and fit again."
            )

    def solved(self, posterior: OpenRun) -> Forecast:
        """`posterior` is the run, with those of its draws that are to be used."""
        model, scenario, first = self._model, self._scenario, posterior.experiments[0]
        if self._gap:
            note = f"The model has no single solution, so this is the fitted one. {self._gap}."
            summaries = self._summaries(lambda at: posterior.sample(first, at, self._count))
            return Forecast(summaries, [note], np.inf, 0)
        driving = {**scenario.columns, **scenario.formulas}
        start = partial(
            Solutions.fitted, first, posterior.fit, model, driving, seed=posterior.run.seed
        )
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
