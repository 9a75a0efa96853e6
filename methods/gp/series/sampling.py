"""Evaluating the stored draws of a fit with global series."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from methods.base import Draws, Fit, Learned, noise_key
from methods.core.linear_gaussian.nugget import NUGGETS, nugget_values
from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.rheology import with_power_law_index
from methods.gp.basis import Tables
from methods.gp.functions import learned_functions
from methods.gp.hypothesis import process_symbol
from methods.gp.mixture import components
from methods.gp.space import Space, Values
from methods.gp.storage import read_space
from methods.packing import unpack
from problems.arrays import Floats
from problems.model import Model
from problems.model.task import Task

# Points, and draws times points, that are evaluated at a time.
_POINTS, _CHUNK = 1024, 2**14


class Part(NamedTuple):
    """Those of the chosen draws that belong to one hypothesis."""

    space: Space
    rows: Indices
    """Their places among all chosen draws."""
    coefficients: Floats
    noise: dict[str, Floats]
    nuggets: dict[str, Floats]


def in_form(task: Task, form: str) -> Task:
    return task if form == "given" else task.in_form(form)


def chosen_draws(task: Task, fit: Fit, draws: int, seed: int) -> Iterator[Part]:
    for hypothesis, own, rows, mine in components(task, fit, draws, seed):
        yield Part(
            read_space(hypothesis, own),
            rows,
            own["draws"][mine].astype(np.float64),
            {name: levels[mine[0]] for name, levels in unpack(own, "noise").items()},
            {name: nuggets[mine] for name, nuggets in unpack(own, NUGGETS).items()},
        )


def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    task = in_form(task, fit.diagnostics["form"])
    parts = list(chosen_draws(task, fit, draws, seed))
    return with_power_law_index(task, partial(_evaluate, task.model, parts), task.wrapped(points))


def _evaluate(model: Model, parts: list[Part], points: Floats) -> Draws:
    shape, quantities = (sum(len(part.rows) for part in parts), len(points)), model.quantities()
    found = {name: np.empty(shape) for name in (*quantities, *map(noise_key, parts[0].noise))}
    for space, rows, coefficients, noise, nuggets in parts:
        for name, levels in noise.items():
            found[noise_key(name)][rows] = levels[:, None]
        expressions = {name: space.hypothesis.safely(each) for name, each in quantities.items()}
        for start in range(0, len(points), _POINTS):
            columns = slice(start, start + _POINTS)
            fixed: dict[str, Tables] = {}
            step = _CHUNK // len(points[columns])
            for some in (slice(first, first + step) for first in range(0, len(rows), step)):
                values = Values(space, points[columns], coefficients[some], fixed)
                _add_nuggets(space, values, {name: each[some] for name, each in nuggets.items()})
                for name, expression in expressions.items():
                    found[name][rows[some], columns] = values.of(expression)
    return found


def _add_nuggets(space: Space, values: Values, nuggets: dict[str, Floats]) -> None:
    for name, nugget in nuggets.items():
        symbol = name if name in space.hypothesis.model.fields else process_symbol(name, ()).name
        envelope = space.processes[space.owner(symbol)[0]].envelope
        local = envelope.at(values.points) if envelope else 1.0
        values[symbol] = values[symbol] + local * nugget_values(nugget, values.points)


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    """A fit in another form has learned none of the given model's corrections."""
    if in_form(task, fit.diagnostics["form"]).model != task.model:
        return []
    parts = chosen_draws(task, fit, draws, seed)
    return learned_functions(task.model, [(e.space, e.rows, e.coefficients) for e in parts])
