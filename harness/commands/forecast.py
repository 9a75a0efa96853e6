"""`harness forecast`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.analysis.choice import open_run
from harness.presentation.frames import as_frame
from harness.reading.assignments import Assignments, read_assignments
from harness.reading.points import read_points
from harness.solving.evolution import Evolution
from harness.solving.forecast import solve_forecast
from harness.storage.record import Run
from methods.base import Method

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)


def forecast(
    run: str | Path | Run,
    at: Any,
    *,
    initial: Assignments = None,
    forcing: Assignments = None,
    draws: int | None = None,
    method: Method[Any] | None = None,
) -> "pd.DataFrame":
    """As `predict`, for a new solution of the fitted equations. Warnings are also in `.attrs`.

    `initial` gives the state, as numbers or as expressions in the space coordinate, and may give
    the starting time. `forcing` gives sources as expressions in the coordinates. What they leave
    out is as it was fitted, in the first experiment.
    """
    opened = open_run(run, method)
    model, evolution = opened.model, Evolution(opened.model)
    names, variables = [*evolution.state, evolution.time], list(filter(None, [evolution.space]))
    given = read_assignments("--initial", initial, names, variables)
    sources = read_assignments("--forcing", forcing, model.sources, model.coordinates)
    points = read_points(at, model.coordinates)
    mean, std, warnings = solve_forecast(opened, evolution, points, given, sources, draws)
    for text in warnings:
        _log.warning("Warning: %s", text)
    frame = as_frame(model.coordinates, points, mean, std)
    frame.attrs["warnings"] = warnings
    return frame
