"""`harness predict --correction`: a learned function at values of its arguments."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.presentation.frames import forecast_frame
from harness.reading.points import check_cells, read_arguments
from harness.solving.fitted import transferable
from harness.solving.outlook import beyond_the_data
from harness.solving.summaries import Summary, summarised
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)

# Draws times points that are evaluated at a time.
_CHUNK = 2**16


def tabulated(opened: OpenRun, name: str, at: Any, draws: int) -> "pd.DataFrame":
    model = opened.model
    if not model.corrections:
        raise InputError(f"The run of {opened.run} has no correction. Leave --correction out.")
    if name not in model.corrections:
        raise unknown_name("correction", name, model.corrections)
    table, arguments = read_arguments(at, model, name, opened.conventions)
    check_cells(len(table), 5 + len(arguments))
    covered = opened.along_solutions()
    for text, values in arguments.items():
        ends = float(np.nanmin(covered[text])), float(np.nanmax(covered[text]))
        if beyond := beyond_the_data(name, text, values.min(), values.max(), ends):
            table.note(f"Warning: in some rows, {beyond}.")
    for note in table.notes:
        _log.info(note)
    points = np.column_stack(list(arguments.values()))
    chunks = np.split(points, range(step := max(1, _CHUNK // draws), len(points), step))
    parts = [summarised(_draws(opened, name, some, draws)) for some in chunks]
    return forecast_frame(tuple(arguments), points, {name: Summary(*np.hstack(parts))})


def _draws(opened: OpenRun, name: str, points: Floats, count: int) -> Floats:
    model, first = opened.model, opened.experiments[0]
    texts, owner = model.corrections[name].arguments, model.function_of(name)
    if set(texts) <= set(model.coordinates):
        places = np.tile(first.task.bounds.mean(axis=0), (len(points), 1))
        places[:, list(map(model.coordinates.index, texts))] = points
        inside, is_outside = first.task.clipped(places)
        return np.where(is_outside, np.nan, opened.sample(first, inside, count)[name])
    rows = np.arange(len(opened.sample(first, first.task.bounds[:1], count)[model.fields[0]]))
    parts = transferable(
        first.method, first.task, opened.fit, count, opened.run.seed, len(rows), [owner]
    )
    columns, found = dict(zip(model.corrections[owner].arguments, points.T, strict=True)), []
    for part in parts:
        function, zero = part.functions[owner], np.zeros((len(rows[part.rows]), len(points)))
        with np.errstate(all="ignore"):
            found.append(function.evaluate([columns[text] + zero for text in function.arguments]))
    return np.concatenate(found)
