"""The inputs, constants and events of one experiment, from its rows."""

import numpy as np

from harness.reading.tables.table import Table
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.inputs import Input
from problems.model.timing import Schedule


def read_given(table: Table, model: Model, name: str, points: Floats, values: Floats) -> Input:
    """A source, which a forecast may read, follows a spline between its samples."""
    heading, rows = table.columns[name].heading, np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise table.error(0, f"{heading!r} has no value, here or in this experiment's other rows.")
    if name in model.constants:
        for row in rows[values[rows] != values[rows[0]]][:1]:
            raise table.error(
                row,
                f"the constant {heading!r} is {values[row]:g}, and was {values[rows[0]]:g} before. "
                "A constant has one value in each experiment. Give 'group' under [data] to tell "
                "the experiments apart, or declare it under 'inputs'.",
            )
        return Input.constant(values[rows[0]])
    first = model.coordinates.index(model.time) if model.time else 0
    if len(rows) < len(values):
        table.note(
            f"Where {heading!r} is empty it is filled in from its other rows, not with zero."
        )
        is_held = model.inputs.get(name) == "steps" or not np.ptp(values[rows])
        if is_held and model.time and points[rows, first].min() > points[:, first].min():
            raise table.error(
                int(points[:, first].argmin()),
                f"{heading!r} is empty at the start, and has no earlier value to keep. Give its "
                "value there, such as 0.",
            )
    try:
        return Input.of(points[rows], values[rows], model.inputs.get(name, "smooth"), first)
    except InputError as error:
        raise InputError(
            f"{table.source}: {heading!r} cannot be read as a function, since {error}. If the rows "
            "are of several experiments, tell them apart."
        ) from None


def read_schedule(table: Table, name: str, points: Floats, values: Floats) -> Schedule:
    """The entries of an event's column that are neither empty nor zero."""
    rows = np.flatnonzero(np.nan_to_num(values))
    rows = rows[np.argsort(points[rows, 0], kind="stable")]
    for row in rows[1:][np.diff(points[rows, 0]) == 0][:1]:
        raise table.error(
            row,
            f"{table.columns[name].heading!r} has a second entry at the time {points[row, 0]:g}, "
            "which may be another event or the same one again. Keep one entry at each time of an "
            "experiment, with their sum if both count.",
        )
    return Schedule(points[rows, 0], values[rows])
