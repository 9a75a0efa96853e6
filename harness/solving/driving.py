"""What drives a forecast: inputs, constants and sources, as fitted or as newly given."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from harness.solving.fitted import FittedDraws, Forcing
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate, symbols
from problems.model.inputs import Input
from problems.model.names import Order
from problems.model.task import Domain, Task, spans
from problems.model.timing import Delay, Schedule

# The distinct lags of a delay. They keep 99% of the variance of a normal one.
_LAGS = 20


def finite_values(
    name: str, expression: Expression, at: Mapping[str, Floats], shape: tuple[int, ...]
) -> Floats:
    with np.errstate(all="ignore"):
        values = np.zeros(shape) + (
            evaluate(expression, at) if set(symbols(expression)) <= set(at) else np.nan
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"The value given for {name!r} is not a finite number everywhere; change it."
        )
    return np.asarray(values)


@dataclass(frozen=True, eq=False)
class Driving:
    """A formula comes before a column, and a column before what was fitted."""

    evolution: Evolution
    nodes: Nodes
    fitted: Mapping[str, Input]
    columns: Mapping[str, Input]
    formulas: Mapping[str, Expression]
    schedules: Mapping[str, Schedule]

    @cached_property
    def _sampled(self) -> dict[str, Input]:
        found = {**self.fitted, **self.columns}
        return {name: each for name, each in found.items() if name not in self.formulas}

    @cached_property
    def _axis(self) -> int:
        return self.evolution.model.coordinates.index(self.evolution.time)

    def lines(self, draws: FittedDraws) -> MethodOfLines:
        model, sampled = self.evolution.model, {}
        forcing: dict[str, Forcing] = {}
        for name in (*model.given_symbols, *model.sources):
            base, order = model.derivative(name)
            if base in self.formulas:
                formula = model.along(self.formulas[base], order)
                forcing[name] = partial(finite_values, base, formula, shape=(len(self.nodes),))
            elif base in self._sampled:
                forcing[name] = self._sampler(self._sampled[base], order)
                sampled[name] = self._sampled[base], len(order)
        timed = [each for each in self._sampled.values() if self._axis in each.axes]
        breaks = tuple(time for each in timed for time in each.breaks(self._axis).tolist())
        delayed = {n: _lags(each, forcing, draws) for n, each in model.delays.items()}
        for name, lags in delayed.items():
            forcing[name] = self._delayed(model.delays[name].input, lags)
            if given := self._sampled.get(model.delays[name].input):
                breaks += tuple(np.add.outer(given.breaks(0), np.unique(lags)).ravel().tolist())
        # A longer step could pass over a pulse in a smooth input.
        gaps = (
            np.diff(np.unique(each.points[:, each.axes.index(self._axis)])).max()
            for each in timed
            if each.hold == "smooth"
        )
        longest = min(gaps, default=np.inf)
        shifts = tuple(lag for each in delayed.values() for lag in np.unique(each).tolist())
        return MethodOfLines(
            *(self.evolution, draws, self.nodes, forcing, breaks, longest, sampled),
            *(self.schedules, shifts),
        )

    def _delayed(self, name: str, lags: Floats) -> Forcing:
        clock = self.evolution.time
        if name in self.formulas:
            return lambda at: finite_values(
                name, self.formulas[name], {clock: at[clock] - lags}, ()
            )
        return lambda at: self._sampled[name].along_time(at[clock] - lags)

    def _sampler(self, given: Input, order: Order) -> Forcing:
        evolution, clock = self.evolution, self.evolution.time
        if evolution.space:
            points = partial(self.nodes.points, evolution)
            return lambda at: given.at(points(np.atleast_1d(at[clock])), order)
        quick = given.in_time(len(order))

        def value(at: Mapping[str, Floats]) -> Floats:
            time = at[clock]
            return given.at(time[:, None], order) if time.ndim else np.asarray(quick(float(time)))

        return value


def _lags(delay: Delay, forcing: Mapping[str, Forcing], draws: FittedDraws) -> Floats:
    """A row for each draw. Draws of like lags share their mean, since all share the solver's
    steps, and it has to start afresh whenever the input switches for any of them."""
    values = {
        name: forcing[name](defaultdict(lambda: np.zeros(1)))
        for name in symbols(delay.lag)
        if name in forcing
    }
    lags = np.ravel(evaluate(delay.lag, values | draws.unknowns) + np.zeros((draws.count, 1)))
    for rows in np.array_split(np.argsort(lags), min(_LAGS, len(lags))):
        lags[rows] = lags[rows].mean() if np.ptp(lags[rows]) else lags[rows]
    return lags[:, None]


def refuse_unknown_inputs(
    task: Task, columns: Mapping[str, Input], formulas: Collection[str], needs: Domain, time: str
) -> None:
    """An input must be known over the ranges that the equations are solved on."""
    for name, given in {**task.inputs, **columns}.items():
        for place, axis in enumerate(given.axes if name not in formulas else ()):
            needed = needs[coordinate := task.model.coordinates[axis]]
            known = given.bounds[:, place] if name in columns else task.domain[coordinate]
            if given.reaches(axis, *needed) if name in columns else spans(known, *needed):
                continue
            start = f", start at --initial {time}={known[0]:g}"
            raise InputError(
                f"{name} is known for {coordinate} from {known[0]:g} to {known[1]:g} only, and "
                f"the forecast needs it from {needed[0]:g} to {needed[1]:g}. Give it a column "
                f"that covers that range{start * bool(coordinate == time and needed[0] < known[0])}"
                f", or give a formula, as in --forcing {name}=0."
            )


def only_fitted_times(task: Task, name: str, time: str) -> InputError:
    """For a source, or a correction that was fitted along the observed solution."""
    low, high = task.domain[time]
    fix = (
        f"Give it a column in the points, or a formula, as in --forcing {name}=0"
        if name in task.model.sources
        else "Keep the points in that range, or let it depend on the state and fit again"
    )
    return InputError(f"{name} is known for {time} from {low:g} to {high:g} only. {fix}.")


def borrowed_inputs(
    opened: OpenRun, columns: Collection[str], formulas: Collection[str]
) -> Iterator[str]:
    for name in (name for name in columns if name in formulas):
        yield f"{name} is taken from --forcing, and its column is not used."
    is_several = len(opened.experiments) > 1
    for name, given in opened.experiments[0].task.inputs.items():
        if name not in (*columns, *formulas) and (is_several or given.axes):
            whose = "first fitted experiment" if is_several else "fitted data"
            yield f"The points have no column {name}, so its values are taken from the {whose}."


def borrowed_events(opened: OpenRun, columns: Collection[str]) -> Iterator[str]:
    whose = "first fitted experiment" if len(opened.experiments) > 1 else "fitted data"
    for name in (name for name in opened.model.triggers if name not in columns):
        count = len(opened.experiments[0].task.schedules[name].times)
        yield (
            f"The points have no column {name}, so its events are taken from the {whose}, which "
            f"has {count or 'none'}. A column of zeros gives none."
        )


def borrowed_parameters(opened: OpenRun) -> Iterator[str]:
    own = [name for name, each in opened.model.unknowns.items() if each.per_experiment]
    if own and len(opened.experiments) > 1:
        yield (
            f"{', '.join(own)} has the value from the first experiment, "
            f"{opened.experiments[0].label!r}; the bands do not allow for another value."
        )
