"""A sudden start: an initial condition that disagrees with the condition at a wall."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from problems.errors import InputError
from problems.model.algebra import solve_for, substitute, summands
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task, uniform_grid

_TICKS = 7


def stated_starts(task: Task) -> dict[str, Expression]:
    """The start of each field that a condition can be solved for."""
    model, starts = task.model, {}
    first = {model.time: task.domain[model.time][0]} if model.time else None
    for condition in (each for each in model.conditions if each.at == first):
        residual = model.residual(condition.equation)
        for name in (name for name in symbols(residual) if name in model.fields):
            with suppress(InputError):
                starts[name] = solve_for(residual, name)
    return starts


def sudden_walls(task: Task) -> Iterator[tuple[int, int]]:
    """The axis and the end, 0 or −1, of each wall that starts suddenly."""
    model = task.model
    if not (starts := stated_starts(task)):
        return
    time = model.coordinates.index(model.time or "")
    shape = tuple(1 if name == model.time else _TICKS for name in model.coordinates)
    points = uniform_grid(task.bounds, shape)
    values = dict(zip(model.coordinates, points.T, strict=True)) | task.given(points)
    values |= {name: np.full(1, each.guess) for name, each in model.unknowns.items()}
    values |= {n: np.full(1, e.positive_near or 0.0) for n, e in model.corrections.items()}
    for (axis, space), side in product(enumerate(model.coordinates), (0, -1)):
        wall = {space: task.domain[space][side]}
        for condition in (each for each in model.conditions if axis != time and each.at == wall):
            residual, initial = model.residual(condition.equation), dict[str, Expression]()
            for symbol in symbols(residual):
                name, order = model.derivative(symbol)
                if name in starts and time not in order:
                    initial[symbol] = model.along(starts[name], order)
            if set(symbols(residual := substitute(residual, initial))) <= set(values):
                # A sine at its zero leaves rounding, where the terms give nothing to compare with.
                size = sum(np.abs(evaluate(each, values)).max() for each in summands(residual))
                misses = (evaluate(residual, values) + np.zeros(len(points))).reshape(shape)
                if np.abs(misses.take(side, axis)).max() > 1e-6 * size:
                    yield axis, side
