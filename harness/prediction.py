"""Predictions from a stored run."""

import sys
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.files.tables import read_numbers
from harness.runs.record import Run
from harness.scoring.moments import moments
from methods.base import Method
from problems.errors import InputError
from problems.task import Floats, Task
from problems.variants import numbered

if TYPE_CHECKING:
    import pandas as pd


def predict(
    run: str | Path | Run, at: Any, *, draws: int | None = None, method: Method[Any] | None = None
) -> "pd.DataFrame":
    """The points, then `<quantity>_mean` and `<quantity>_std` (epistemic) for each quantity.

    `run` is a run or its folder. `at` is the path of a table with a column for each coordinate,
    a DataFrame or dictionary of such columns, or an array of shape (points, coordinates).
    `method` is needed for a run of a method that was not given by name. With several experiments,
    the quantities are numbered: `h_1_mean`, `h_2_mean`.
    """
    from harness.fitted import OpenRun

    opened = OpenRun.of(run, method)
    count, model = opened.count(draws, opened.run.draws), opened.model
    points = read_points(at, model.coordinates)
    mean: dict[str, Floats] = {}
    std: dict[str, Floats] = {}
    for index, experiment in enumerate(opened.experiments):
        _warn_if_outside(experiment.task, points, experiment.label)
        found = moments(
            experiment.method, experiment.task, opened.fit, points, count, opened.run.seed
        )
        for name in found.mean:
            is_own = len(opened.experiments) > 1 and name not in model.unknowns
            key = numbered(name, index) if is_own else name
            mean[key], std[key] = found.mean[name], found.std[name]
    return as_frame(model.coordinates, points, mean, std)


def as_frame(
    coordinates: tuple[str, ...],
    points: Floats,
    mean: Mapping[str, Floats],
    std: Mapping[str, Floats],
) -> "pd.DataFrame":
    import pandas as pd

    columns = dict(zip(coordinates, points.T, strict=True))
    for name in mean:
        columns |= {f"{name}_mean": mean[name], f"{name}_std": std[name]}
    return pd.DataFrame(columns)


def _warn_if_outside(task: Task, points: Floats, label: str) -> None:
    low, high = task.bounds
    if outside := int(((points < low) | (points > high)).any(axis=1).sum()):
        domain = ", ".join(f"{name} from {a:g} to {b:g}" for name, (a, b) in task.domain.items())
        print(
            f"Warning: {outside} of {len(points)} points lie outside the fitted domain "
            f"({f'{label}: ' if label else ''}{domain}). "
            "Values there are extrapolated, and their bands mean little.",
            file=sys.stderr,
        )


def read_points(at: Any, coordinates: tuple[str, ...]) -> Floats:
    if isinstance(at, str | PathLike):
        return np.array(read_numbers(Path(at), coordinates))
    try:
        if isinstance(at, Mapping) or hasattr(at, "columns"):
            at = np.column_stack([at[name] for name in coordinates])
        points = np.asarray(at, dtype=np.float64)
    except (KeyError, ValueError, TypeError):
        points = np.empty(0)
    if points.ndim == 1 and len(coordinates) == 1:
        points = points[:, None]
    if points.shape[1:] != (len(coordinates),) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"Give one point or more, as finite numbers in the columns {', '.join(coordinates)}."
        )
    return points
