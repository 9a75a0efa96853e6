"""A task as residual blocks of a least-squares problem: observations, conditions and equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from problems.arrays import Floats
from problems.model.expression import Expression, symbols
from problems.model.task import Task

FACE_POINTS = {0: 1, 1: 64, 2: 20}
"""Along each free axis of a face that has a condition, by the number of such axes."""
_STRETCH_POINTS = 6
OUTLIER = 4.5
"""No row counts as more than this many noise levels off."""


@dataclass(frozen=True, eq=False)
class ResidualBlock:
    """The residuals r = weights · (expression(points) − targets) / size, with one noise level."""

    name: str
    kind: Literal["observation", "condition", "equation"]
    expression: Expression
    points: Floats
    targets: Floats
    weights: Floats
    """A factor on each row's misfit."""
    size: float = 1.0
    """The unit in which its misfit and noise are measured."""
    noise: float | None = 0.0


def data_blocks(task: Task) -> list[ResidualBlock]:
    """The observations, then the conditions."""
    model, found = task.model, []
    quantities = model.quantities()
    for name, seen in task.observations.items():
        rows = (seen.points, seen.values, np.broadcast_to(1.0, seen.values.shape))
        found.append(ResidualBlock(name, "observation", quantities[name], *rows, noise=seen.noise))
    for index, condition in enumerate(model.conditions):
        bounds, count = task.bounds, FACE_POINTS[len(model.coordinates) - len(condition.at)]
        for name, value in condition.at.items():
            bounds[:, model.coordinates.index(name)] = value
        counts = [1 if name in condition.at else count for name in model.coordinates]
        residual = model.residual(condition.equation)
        rows = _rows(task, residual, bounds, counts)
        found.append(ResidualBlock(f"condition {index + 1}", "condition", residual, *rows))
    return found


def equation_blocks(
    task: Task, counts: Sequence[int], breaks: Floats | None = None
) -> list[ResidualBlock]:
    """An equation with a source is held where the source is observed; the rest, on a grid.

    In an ODE, each stretch between the `breaks` has a grid of its own, however short it is.
    """
    model, boxes = task.model, [(task.bounds, counts)]
    if breaks is not None and len(breaks):
        (low,), (high,) = task.bounds
        boxes = [
            (np.array([[a], [b]]), [_STRETCH_POINTS + int(2 * counts[0] * (b - a) / (high - low))])
            for a, b in pairwise([low, *breaks, high])
        ]
    found = []
    for index, residual in enumerate(map(model.residual, model.equations)):
        if not set(symbols(residual)) & set(model.sources):
            parts = zip(*(_rows(task, residual, *box) for box in boxes), strict=True)
            points, targets, weights = map(np.concatenate, parts)
            found.append(
                ResidualBlock(
                    f"equation {index + 1}", "equation", residual, points, targets, weights
                )
            )
    return found


def _rows(
    task: Task, residual: Expression, bounds: Floats, counts: Sequence[int]
) -> tuple[Floats, Floats, Floats]:
    """Chebyshev points x = cos ϑ, with targets of zero, and the square roots of their volumes.

    The volumes are Π sin ϑ, as in Gauss–Chebyshev quadrature (Trefethen, 2013). A singular corner
    then counts for little, however many points crowd there. Along a periodic coordinate the
    points are evenly spaced. Those outside the equation's region are left out.
    """
    axes = np.meshgrid(*((np.arange(n) + 0.5) * np.pi / n for n in counts), indexing="ij")
    angles = np.stack(axes, axis=-1).reshape(-1, len(counts))
    is_periodic, (low, high) = np.isin(task.model.coordinates, task.model.periodic), bounds
    volumes = np.where(is_periodic, 1.0, np.sin(angles)).prod(axis=1)
    points = low + (high - low) * np.where(is_periodic, 2 * angles / np.pi, 1 - np.cos(angles)) / 2
    held = task.holds(residual, points)
    return points[held], np.zeros(held.sum()), np.sqrt(volumes[held] / volumes[held].mean())
