"""`harness predict`."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.analysis.choice import RunLike, open_run
from harness.analysis.trust import repeated
from harness.commands.tabulate import tabulated
from harness.presentation.frames import as_frame
from harness.reading.points import Points, check_cells, read_points
from harness.reading.units import read_column
from harness.scoring.moments import predicted
from harness.storage.opened import OpenRun
from methods.base import Method
from problems.arrays import Floats

_log = logging.getLogger(__name__)

if TYPE_CHECKING:
    import pandas as pd


def predict(
    run: RunLike,
    at: Any,
    *,
    correction: str | None = None,
    draws: int | None = None,
    method: Method[Any] | None = None,
) -> "pd.DataFrame":
    """The points, then `<quantity>_mean` and `<quantity>_std` (epistemic) for each quantity.

    `run` is a run or its folder. `at` is the path of a table with a column for each coordinate,
    a DataFrame or dictionary of such columns, or an array of shape (points, coordinates).
    `method` is needed for a run of a method that was not given by name. With several experiments,
    the quantities are numbered: `h_1_mean`, `h_2_mean`. They are NaN outside the fitted domain.

    With the name of a `correction`, `at` has a column for each of that one's arguments. The result
    is then the learned function there, with the columns that `forecast` gives.
    """
    opened = open_run(run, method)
    count, model = opened.count(draws, opened.run.draws), opened.model
    for text in repeated(opened.run):
        _log.warning("Warning: %s", text)
    if correction is not None:
        return tabulated(opened, correction, at, count)
    found = read_points(at, opened.tasks, opened.conventions, model.given)
    points = found.values
    for note in found.table.notes:
        _log.info(note)
    check_cells(len(points), 2 * len(model.quantities()) * len(opened.experiments))
    _refuse_other_inputs(opened, found)
    _warn_if_outside(opened, points)
    mean, std = predicted(opened, points, count)
    return as_frame(model.coordinates, points, mean, std)


def _refuse_other_inputs(opened: OpenRun, points: Points) -> None:
    """Each row's inputs and constants, if it has any, must be those of a fitted experiment."""
    table = points.table
    for name in (name for name in opened.model.given if name in table.columns):
        values = read_column(table, name, opened.conventions)
        fitted = np.array([task.inputs[name].at(points.values) for task in opened.tasks.values()])
        is_fitted = np.isclose(values, fitted, 0, 1e-4 * np.abs(fitted).max()).any(axis=0)
        for row in np.flatnonzero(~is_fitted & ~np.isnan(values))[:1]:
            raise table.error(
                row,
                f"{name} is {values[row]:g}, which it was not in the fitted data. A prediction is "
                "of the fitted experiments, so remove the column, or use 'harness forecast'.",
            )


def _warn_if_outside(opened: OpenRun, points: Floats) -> None:
    """Of the experiment that covers the fewest points."""
    tasks = opened.tasks
    if in_gaps := max(int((~each.covers(each.wrapped(points))).sum()) for each in tasks.values()):
        _log.warning(
            f"Warning: {in_gaps} of {len(points)} points lie in gaps of the data, where the "
            "equations were not held. Values there mean little."
        )
    outside = {label: int(each.clipped(points)[1].sum()) for label, each in tasks.items()}
    if outside[label := max(outside, key=outside.__getitem__)]:
        ranges = tasks[label].domain.items()
        domain = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in ranges)
        _log.warning(
            f"Warning: {outside[label]} of {len(points)} points lie outside the fitted domain "
            f"({f'{label}: ' if label else ''}{domain}), so their cells are empty. To go beyond "
            "the data in time, use 'harness forecast'."
        )
