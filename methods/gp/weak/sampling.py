"""Evaluating the stored draws of a fit in the weak form."""

from collections.abc import Collection, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from methods.base import Draws, Fit, noise_key
from methods.gp.mixture import components
from methods.gp.space import Values
from methods.gp.storage import read_space
from methods.gp.sudden import stated_starts
from methods.gp.weak.expansion import Expansion
from methods.gp.weak.onset import progress
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.expression import evaluate, symbols
from problems.model.inputs import given_value
from problems.model.names import Order
from problems.model.task import Task

# The points at which the fields are evaluated at a time, and the draws times points for the rest.
_POINTS, _CHUNK = 25_000, 2**15


def sample(
    task: Task, fit: Fit, names: Collection[str] | None, points: Floats, draws: int, seed: int
) -> Draws:
    """Of the quantities that are named, or of all."""
    parts, points = list(components(task, fit, draws, seed)), task.wrapped(points)
    quantities = {n: e for n, e in task.model.quantities().items() if names is None or n in names}
    noisy = [name for name in unpack(parts[0].arrays, "noise") if name in quantities]
    shape = sum(len(each.rows) for each in parts), len(points)
    found = {name: np.empty(shape) for name in (*quantities, *map(noise_key, noisy))}
    for hypothesis, arrays, rows, (pairs, sides) in parts:
        space, shared = read_space(hypothesis, arrays), arrays["draws"][pairs, sides]
        expressions = {name: hypothesis.safely(each) for name, each in quantities.items()}
        for name in noisy:
            found[noise_key(name)][rows] = arrays[f"noise.{name}"][pairs, None]
        for columns in (slice(first, first + _POINTS) for first in range(0, len(points), _POINTS)):
            at, loadings = points[columns], arrays["loadings"][2 * pairs + sides]
            field, step = (
                cache(partial(_field, task, arrays, loadings, at)),
                max(1, _CHUNK // len(at)),
            )
            for some in (slice(first, first + step) for first in range(0, len(rows), step)):
                values = Values(space, at, shared[some], fields=lambda *e: field(*e)[some])  # noqa: B023
                for name, expression in expressions.items():
                    found[name][rows[some], columns] = values.of(expression)
    return found


def _field(
    task: Task,
    arrays: Mapping[str, NDArray[Any]],
    loadings: Floats,
    points: Floats,
    name: str,
    order: Order,
) -> Floats:
    own = unpack(arrays, f"field.{name}")
    expansion, factors = Expansion.read(own), own["factors"]
    onsets = np.where(expansion.lows > task.bounds[0], expansion.lows, -np.inf)
    asked, points = points, np.maximum(points, onsets)
    if len(loadings) <= len(factors):
        series = expansion.series(own["mean"] + loadings @ factors, points, order)
    else:
        parts = expansion.series(np.vstack([own["mean"], factors]), points, order)
        series = parts[0] + loadings @ parts[1:]
    found, model = np.asarray(series + expansion.centre * (not order)), task.model
    for time in np.flatnonzero(np.isfinite(onsets)).tolist():
        low, is_early = task.bounds[0, time], asked[:, time] < onsets[time]
        at = asked[is_early]
        shares, at[:, time] = (at[:, time] - low) / (onsets[time] - low), low
        formula = model.along(stated_starts(task)[name], order)
        values = dict(zip(model.coordinates, at.T, strict=True))
        for each in set(symbols(formula)) - set(values):
            values[each] = given_value(model, task.inputs, each, at)
        start = 0.0 if time in order else evaluate(formula, values)
        changes = (found[:, is_early] - start) * progress(shares, loadings[:, -1], order, time)
        found[:, is_early] = start + changes
    return found
