"""`harness predict`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.analysis.choice import open_run
from harness.presentation.frames import as_frame
from harness.reading.points import read_points
from harness.scoring.moments import predicted
from harness.storage.record import Run
from methods.base import Method
from problems.task import Floats, Task

_log = logging.getLogger(__name__)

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
    opened = open_run(run, method)
    count, model = opened.count(draws, opened.run.draws), opened.model
    points = read_points(at, model.coordinates)
    for experiment in opened.experiments:
        _warn_if_outside(experiment.task, points, experiment.label)
    mean, std = predicted(opened, points, count)
    return as_frame(model.coordinates, points, mean, std)


def _warn_if_outside(task: Task, points: Floats, label: str) -> None:
    low, high = task.bounds
    if outside := int(((points < low) | (points > high)).any(axis=1).sum()):
        domain = ", ".join(f"{name} from {a:g} to {b:g}" for name, (a, b) in task.domain.items())
        _log.warning(
            f"Warning: {outside} of {len(points)} points lie outside the fitted domain "
            f"({f'{label}: ' if label else ''}{domain}). "
            "Values there are extrapolated, and their bands mean little."
        )
