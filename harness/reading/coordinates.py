"""A table's coordinates as numbers, with dates and clock times as the time since an origin."""

import numpy as np

from harness.reading.tables.request import Wanted
from harness.reading.tables.table import Table
from harness.reading.tables.times import Times, microseconds_in, read_coordinate, unwound
from problems.arrays import Floats
from problems.model import Model

DATE = Wanted(":date", ("date", "datum", "fecha"), "label", required=False)
"""A logger often writes the date and the clock time in two columns."""


def read_coordinates(table: Table, model: Model, unit: str | None) -> dict[str, Times]:
    found = {}
    for name in model.coordinates:
        found[name] = own = read_coordinate(table, name, unit, is_time=model.time in (name, None))
        if own.kind == "clock" and DATE.name in table.columns:
            days = read_coordinate(table, DATE.name, unit)
            if days.kind == "date":
                table.note(
                    f"{table.columns[DATE.name].heading!r} gives the day of each clock time."
                )
                found[name] = Times(days.values + own.values, "date")
    return found


def moments_of(table: Table, name: str, times: Times) -> Floats:
    """One experiment's dates or clock times, in microseconds. `table` has its rows alone."""
    return unwound(table, name, times.values) if times.kind == "clock" else times.values


def elapsed(moments: Floats, origin: float, unit: str | None) -> Floats:
    return np.asarray((moments - origin) / (microseconds_in(unit or "s") or 1.0))
