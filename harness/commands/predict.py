"""`harness predict`."""

import logging
from typing import TYPE_CHECKING, Any

from harness.analysis.choice import RunLike, open_run
from harness.presentation.frames import as_frame
from harness.reading.points import read_points
from harness.scoring.moments import predicted
from methods.base import Method
from problems.arrays import Floats
from problems.task import Task

_log = logging.getLogger(__name__)

if TYPE_CHECKING:
    import pandas as pd


def predict(
    run: RunLike, at: Any, *, draws: int | None = None, method: Method[Any] | None = None
) -> "pd.DataFrame":
    """The points, then `<quantity>_mean` and `<quantity>_std` (epistemic) for each quantity.

    `run` is a run or its folder. `at` is the path of a table with a column for each coordinate,
    a DataFrame or dictionary of such columns, or an array of shape (points, coordinates).
    `method` is needed for a run of a method that was not given by name. With several experiments,
    the quantities are numbered: `h_1_mean`, `h_2_mean`.
    """
    opened = open_run(run, method)
    count, model = opened.count(draws, opened.run.draws), opened.model
    found = read_points(at, opened.tasks, opened.conventions, model.given)
    points = found.values
    for note in found.table.notes:
        _log.info(note)
    if given := [name for name in model.given if name in found.table.columns]:
        _log.warning(
            f"Warning: the column {', '.join(given)} is not used, since a prediction is of the "
            "fitted experiments. For other values, use 'harness forecast'."
        )
    for experiment in opened.experiments:
        _warn_if_outside(experiment.task, points, experiment.label)
    mean, std = predicted(opened, points, count)
    return as_frame(model.coordinates, points, mean, std)


def _warn_if_outside(task: Task, points: Floats, label: str) -> None:
    (low, high), points = task.bounds, task.wrapped(points)
    if in_gaps := int((~task.covers(points)).sum()):
        _log.warning(
            f"Warning: {in_gaps} of {len(points)} points lie in gaps of the data, where the "
            "equations were not held. Values there mean little."
        )
    if outside := int(((points < low) | (points > high)).any(axis=1).sum()):
        domain = ", ".join(f"{name} from {a:g} to {b:g}" for name, (a, b) in task.domain.items())
        _log.warning(
            f"Warning: {outside} of {len(points)} points lie outside the fitted domain "
            f"({f'{label}: ' if label else ''}{domain}). "
            "Values there are extrapolated, and their bands mean little."
        )
