"""A task as statements for a Gaussian likelihood: observations, conditions and equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from methods.core.evidence import Levels
from methods.core.settings import EvidenceSettings
from problems.expression import Expression, symbols
from problems.task import Floats, Task

FACE_POINTS = {0: 1, 1: 64, 2: 20}
"""Along each free axis of a face that has a condition, by the number of such axes."""
OUTLIER = 4.5
"""No row counts as more than this many noise levels off."""
_LARGEST_NOISE = 10.0


@dataclass(frozen=True, eq=False)
class Statement:
    """An expression that should equal `targets` at `points`."""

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


def data_statements(task: Task) -> list[Statement]:
    """The observations, then the conditions."""
    model, found = task.model, []
    quantities = model.quantities()
    for name, seen in task.observations.items():
        rows = (seen.points, seen.values, np.broadcast_to(1.0, seen.values.shape))
        found.append(Statement(name, "observation", quantities[name], *rows, noise=seen.noise))
    for index, condition in enumerate(model.conditions):
        bounds, count = task.bounds, FACE_POINTS[len(model.coordinates) - len(condition.at)]
        for name, value in condition.at.items():
            bounds[:, model.coordinates.index(name)] = value
        counts = [1 if name in condition.at else count for name in model.coordinates]
        residual = model.residual(condition.equation)
        found.append(
            Statement(f"condition {index + 1}", "condition", residual, *_grid(bounds, counts))
        )
    return found


def equation_statements(task: Task, counts: Sequence[int]) -> list[Statement]:
    """An equation with a source is held where the source is observed; the rest, on a grid."""
    model, rows = task.model, _grid(task.bounds, counts)
    return [
        Statement(f"equation {index + 1}", "equation", residual, *rows)
        for index, residual in enumerate(map(model.residual, model.equations))
        if not set(symbols(residual)) & set(model.sources)
    ]


def _grid(bounds: Floats, counts: Sequence[int]) -> tuple[Floats, Floats, Floats]:
    """Chebyshev's points, which crowd at the faces, with targets of zero and their weights.

    Weighted by volume, a singular corner counts for little however many points crowd there.
    """
    axes = np.meshgrid(*((np.arange(n) + 0.5) * np.pi / n for n in counts), indexing="ij")
    angles = np.stack(axes, axis=-1).reshape(-1, len(counts))
    volumes, (low, high) = np.sin(angles).prod(axis=1), bounds
    points = low + (high - low) * (1 - np.cos(angles)) / 2
    return points, np.zeros(len(points)), np.sqrt(volumes / volumes.mean())


def least_tolerance(task: Task, misfits: dict[str, float], leeway: float) -> float:
    """How far equations and conditions may always be off, from the fields' relative misfits.

    Exact observations are met as well as the fit can meet anything.
    """
    return min(
        (
            share * (1.0 if task.observations[name].noise == 0 else leeway)
            for name, share in misfits.items()
        ),
        default=0.0,
    )


def noise_levels(
    statements: Sequence[Statement],
    settings: EvidenceSettings,
    least: float = 0.0,
    coarse: bool = False,
) -> Levels:
    """A `coarse` fit is not expected to follow the observations down to their stated noise."""
    bounds = []
    for each in statements:
        if each.noise:
            stated = max(each.noise / each.size, settings.floor)
            bounds.append([stated, max(stated, _LARGEST_NOISE) if coarse else stated])
        elif each.kind == "observation":
            bounds.append([settings.floor, _LARGEST_NOISE])
        else:
            tight = min(max(settings.floor, least), settings.tolerance)
            bounds.append([tight, settings.tolerance if each.kind == "equation" else tight])
    low, high = 2 * np.log(bounds).T
    lean = [1.0 if each.noise is None else 0.0 if each.noise else -1.0 for each in statements]
    # A condition at one point says no more than an observation does, and is cheaper as one.
    in_prior = [each.kind != "observation" and len(each.points) > 1 for each in statements]
    return Levels(low, high, np.array(lean), np.array(in_prior))


def learned_noise(statements: Sequence[Statement], log_variances: Floats) -> dict[str, Floats]:
    """Each draw's noise level, for the observations that state none."""
    return {
        each.name: each.size * np.exp(own / 2)
        for each, own in zip(statements, log_variances.T, strict=True)
        if each.noise is None
    }
