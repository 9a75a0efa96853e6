"""The table of a prediction or a forecast, from a file, a DataFrame or an array."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from harness.reading.conventions import Conventions
from harness.reading.coordinates import DATE, elapsed, moments_of, read_coordinates
from harness.reading.selection import GROUP
from harness.reading.tables.cells import folded
from harness.reading.tables.headings import split_unit
from harness.reading.tables.limits import MAX_CELLS
from harness.reading.tables.request import Request, Wanted
from harness.reading.tables.sources import read_table
from harness.reading.tables.table import Table
from harness.reading.tables.times import Times
from harness.reading.units import in_fitted_unit, read_column
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.expression import Symbol, evaluate, symbols
from problems.model.task import Task


@dataclass(frozen=True, eq=False)
class Points:
    table: Table
    values: Floats
    """The coordinates of the points, with shape (rows, coordinates)."""


def read_points(
    at: Any,
    tasks: Mapping[str, Task],
    conventions: Conventions,
    others: Sequence[str] = (),
    is_new: bool = False,
    group: tuple[str, ...] = (),
) -> Points:
    """The coordinates, and those of the `others` that the table has. `tasks` are the experiments.

    Dates count from the fit's origin, unless the table `is_new`, and starts outside the fit.
    `group` has the headings of a column of labels that it must have, if any.
    """
    model = next(iter(tasks.values())).model

    headings = partial(_headings, conventions)
    wanted = [Wanted(name, headings(name), "coordinate") for name in model.coordinates]
    wanted += [Wanted(name, headings(name), "number", required=False) for name in others]
    wanted += [Wanted(GROUP, group, "label")] * bool(group)
    request = Request((*wanted, *[DATE] * bool(conventions.time_unit)), conventions.layout)
    given = at if isinstance(at, str | PathLike) else _as_columns(at, request, model.parameters)
    table = read_table(given, request)
    try:
        times = read_coordinates(table, model, conventions.time_unit)
    except InputError:
        if not conventions.layout.date_format:
            raise
        # The fit's dates were written in that format, and these may be plain numbers.
        table = replace(table, layout=table.layout.model_copy(update={"date_format": None}))
        times = read_coordinates(table, model, conventions.time_unit)
    columns = []
    for name, each in times.items():
        for row in np.flatnonzero(np.isnan(each.values))[:1]:
            cell = table.labels(name)[row]
            found = f"is {cell!r}" if cell else "is empty"
            raise table.error(row, f"{table.columns[name].heading!r} {found}. Give a number.")
        if each.kind in ("number", "duration"):
            columns.append(in_fitted_unit(table, name, each.values, each.unit, conventions))
        else:
            columns.append(_since(table, name, each, tasks, conventions, is_new))
    return Points(table, np.column_stack(columns))


def read_arguments(
    at: Any, model: Model, name: str, conventions: Conventions
) -> tuple[Table, dict[str, Floats]]:
    """A correction's arguments. One that is an expression has a column, or each of its symbols."""
    trees = {text: model.argument(text) for text in model.corrections[name].arguments}
    plain = [text for text, tree in trees.items() if isinstance(tree, Symbol)]
    wanted = [
        Wanted(each, _headings(conventions, each), "measurement", each in plain)
        for each in dict.fromkeys([*trees, *symbols(*trees.values())])
    ]
    request = Request(tuple(wanted), conventions.layout)
    if not isinstance(at, str | PathLike):
        own = tuple(
            each._replace(role="coordinate") if each.name in trees else each for each in wanted
        )
        at = _as_columns(at, Request(own), ())
    table, found = read_table(at, request), {}
    values = {each: read_column(table, each, conventions) for each in table.columns}
    for text, tree in trees.items():
        if text not in values and not set(symbols(tree)) <= set(values):
            raise InputError(
                f"{table.source} needs a column {text!r}, or one for each of "
                f"{', '.join(symbols(tree))}."
            )
        with np.errstate(all="ignore"):
            found[text] = values[text] if text in values else evaluate(tree, values)
        for row in np.flatnonzero(~np.isfinite(found[text]))[:1]:
            raise table.error(row, f"{text} has no value. Give a number.")
    return table, found


def _headings(conventions: Conventions, name: str) -> tuple[str, ...]:
    mapped = conventions.headings.get(name, name)
    return tuple(dict.fromkeys([name, mapped, split_unit(mapped)[0]]))


def check_cells(rows: int, columns: int) -> None:
    """Refuse a result that would be too large to hold."""
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The result would have {columns:,} numbers for each of {rows:,} points, and the limit "
            f"is {MAX_CELLS:,} in all. Ask for at most {MAX_CELLS // columns:,} points at a time."
        )


def _since(
    table: Table,
    name: str,
    times: Times,
    tasks: Mapping[str, Task],
    conventions: Conventions,
    is_new: bool,
) -> Floats:
    moments, unit = moments_of(table, name, times), conventions.time_unit
    origins = {conventions.origins.get(label, {}).get(name) for label in tasks}
    if len(origins) == 1 and (origin := origins.pop()) and origin[0] == times.kind:
        values = elapsed(moments, origin[1], unit)
        if not is_new or 0 <= values.min() <= next(iter(tasks.values())).domain[name][1]:
            table.note(f"{name} is the time since the start of the fitted data, in {unit}.")
            return values
    if not is_new:
        raise InputError(
            f"{table.source}: {table.columns[name].heading!r} holds {times.kind}s, and the fit has "
            f"no single {times.kind} to count them from. Give the time since the start, in {unit}."
        )
    table.note(f"{name} is the time since this table's earliest row, in {unit}.")
    return elapsed(moments, moments.min(), unit)


def _as_columns(at: Any, request: Request, parameters: Collection[str]) -> Any:
    """The columns of `parameters` are kept too, so that a forecast can refuse them."""
    import pandas as pd

    if isinstance(at, pd.DataFrame):
        return at
    names = [each.name for each in request.wanted if each.role == "coordinate"]
    with suppress(ValueError, TypeError):
        if isinstance(at, Mapping) or hasattr(at, "columns"):
            texts = set(map(folded, request.texts))
            keys = [
                k
                for k in getattr(at, "columns", at)
                if folded(split_unit(str(k))[0]) in texts or k in (*request.texts, *parameters)
            ]
            columns = np.broadcast_arrays(*(np.asarray(at[key]).ravel() for key in keys))
        else:
            array = np.asarray(at)
            keys, columns = names, tuple((array[:, None] if array.ndim == 1 else array).T)
        if keys and len(keys) == len(columns) and columns[0].ndim == 1 and columns[0].size:
            return dict(zip(keys, columns, strict=True))
    raise InputError(
        f"Give one point or more, as finite numbers in the columns {', '.join(names)}."
    )
