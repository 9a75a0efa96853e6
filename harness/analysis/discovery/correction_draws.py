"""A correction's draws against what it depends on, along the fitted solutions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.storage.opened import OpenRun
from methods.base import Draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.joint import is_shared
from problems.model.task import covered_grid


class CorrectionDraws(NamedTuple):
    arguments: dict[str, Floats]
    """Shape (points,)."""
    draws: Floats
    """Shape (draws, points)."""
    unknowns: Draws
    """The parameters of the same draws, shape (draws, 1)."""
    along: dict[str, Floats]
    """All the corrections' arguments and the coordinates, at the same points."""


def correction_draws(opened: OpenRun, name: str, count: int, most_points: int) -> CorrectionDraws:
    model, first, along = opened.model, opened.experiments[0], opened.along_solutions()
    total = len(along[model.coordinates[0]])
    rows = np.sort(np.random.default_rng(0).permutation(total)[:most_points])
    constants = opened.sample(first, first.task.bounds[:1], count)
    drawn = np.arange(len(constants[model.fields[0]]))
    parts = [
        each
        for each in first.method.learned(first.task, opened.fit, count, opened.run.seed)
        if name in each.functions
    ]
    if 2 * sum(len(drawn[each.rows]) for each in parts) >= len(drawn):
        part = max(parts, key=lambda each: len(drawn[each.rows]))
        function, drawn = part.functions[name], drawn[part.rows]
        arguments = {text: along[text][rows] for text in function.arguments}
        zero = np.zeros((len(drawn), len(rows)))
        values = function.evaluate([each + zero for each in arguments.values()])
    else:
        if name not in constants:
            raise InputError(f"{opened.run.method} gives no draws of {name!r}; use another method.")
        values = predicted_draws(opened, name, rows, count)
        declared = model.corrections[name].arguments
        texts = model.coordinates if set(model.coordinates) <= set(declared) else declared
        arguments = {text: along[text][rows] for text in texts}
    return CorrectionDraws(
        arguments,
        values,
        {n: constants[n][drawn] for n in model.unknowns if n in constants and is_shared(model, n)},
        {text: each[rows] for text, each in along.items()},
    )


def predicted_draws(opened: OpenRun, name: str, rows: NDArray[np.intp], count: int) -> Floats:
    """A quantity as `predict` draws it, at some rising rows of `along_solutions`."""
    grids = [covered_grid(each.task) for each in opened.some]
    owners = np.repeat(np.arange(len(grids)), [len(grid) for grid in grids])[rows]
    points = np.concatenate(grids)[rows]
    return np.hstack(
        [
            opened.sample(each, points[owners == index], count)[name]
            for index, each in enumerate(opened.some)
            if index in owners
        ]
    )
