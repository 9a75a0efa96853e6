"""`harness forecast`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.analysis.choice import RunLike, open_run
from harness.analysis.trust import repeated
from harness.commands.discover import listed_terms
from harness.commands.scenarios import scenario_of
from harness.presentation.frames import forecast_frame
from harness.reading.assignments import Assignments, read_assignments
from harness.reading.points import check_cells, read_points
from harness.reading.tables.censored import split_limits
from harness.reading.tables.table import Table
from harness.reading.units import read_column
from harness.solving.posing import evolution_of, forecaster_of
from harness.solving.steady.starts import state_of
from harness.storage.opened import OpenRun
from methods.base import Method
from problems.arrays import Floats
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)

_MOST_FIRST_ROWS = 5000


def forecast(
    run: RunLike,
    at: Any,
    *,
    initial: Assignments = None,
    forcing: Assignments = None,
    start_from: int | None = None,
    using: str = "auto",
    terms: str | Sequence[str] = (),
    draws: int | None = None,
    method: Method[Any] | None = None,
) -> "pd.DataFrame":
    """A new solution of the fitted equations: each quantity's median and 95% band at the points.

    Each one's mean and standard deviation follow. They are infinite or NaN where a draw has blown
    up or could not be followed.

    It solves `using` the discovered `formula`, the learned `function`, or as the evidence prefers
    (`auto`). `terms` are as in `discover`. The frame's `.attrs` has the `warnings`, what it was
    `using` (`formula`, `function` or `blend`) with the `reason`, the time that it is
    `informative_until`, and how many draws were `stopped`.

    Inputs, sources, constants and events are read from the columns of `at`, where it has them.
    `forcing` gives the first three as expressions in the coordinates instead.

    `initial` gives the state, as numbers or as expressions in the space coordinates, and may give
    the starting time. With `start_from=N`, the measured columns of the first N rows set the rest
    of the state, hidden fields included; their later rows are never read. Whatever is left out is
    as it was fitted, in the first experiment. A boundary value problem takes neither.
    """
    from harness.analysis.discovery.choosing import chosen
    from harness.presentation.choices import choice_text, choice_warnings

    opened = open_run(run, method)
    model = opened.model
    domain = opened.experiments[0].task.domain
    evolution = evolution_of(model, domain)
    names = [*evolution.state, evolution.time] if evolution else state_of(model, domain)
    if not names and (initial or start_from is not None):
        raise InputError(
            "This model is a boundary value problem, which has no start. Leave out --initial and "
            "--start-from, and give new constants and inputs as columns or under --forcing."
        )
    if not evolution and start_from is not None:
        raise InputError(
            "This model cannot be stepped forward, which --start-from needs. Give "
            f"{', '.join(names)} under --initial instead."
        )
    space = evolution.space if evolution else [n for n in model.coordinates if n != model.time]
    given = read_assignments("--initial", initial, model, names, space)
    driven = [*model.given, *model.sources]
    formulas = read_assignments("--forcing", forcing, model, driven, model.coordinates)
    measurable = [*model.fields, *model.outputs] if start_from is not None else []
    is_new = bool(given) or start_from is not None
    found = read_points(
        at, opened.tasks, opened.conventions, [*driven, *model.triggers, *measurable], is_new
    )
    table, points, scenario = found.table, found.values, scenario_of(opened, found, given)
    check_cells(len(points), 5 * len(model.quantities()))
    first_rows = {} if start_from is None else _first_rows(table, measurable, start_from, opened)
    for note in table.notes:
        _log.info(note)
    scenario = replace(scenario, formulas=formulas, first_rows=first_rows)
    forecaster = forecaster_of(opened, evolution, scenario, draws)
    choice = chosen(opened, using, listed_terms(terms))
    if reason := choice_text(choice, model, using == "auto") if model.corrections else "":
        _log.info(reason)
    solved = forecaster.solved(choice.posterior)
    warnings = [*repeated(opened.run), *choice_warnings(choice), *solved.warnings]
    for text in warnings:
        _log.warning("Warning: %s", text)
    frame = forecast_frame(model.coordinates, points, solved.summaries)
    frame.attrs = {
        "warnings": warnings,
        "using": choice.using,
        "reason": reason,
        "informative_until": solved.informative_until,
        "stopped": solved.stopped,
    }
    return frame


def _first_rows(
    table: Table, names: Sequence[str], count: int, opened: OpenRun
) -> dict[str, Floats]:
    most = min(len(table), _MOST_FIRST_ROWS)
    if not isinstance(count, Integral) or not 1 <= count <= most:
        limit = "the number of rows" if most == len(table) else "which is the limit"
        raise InputError(f"--start-from must be from 1 to {most:,}, {limit}; not {count}.")
    head = table.take(slice(count))
    limits = {name: split_limits(head, name) for name in names if name in head.columns}
    found = {
        name: np.where(each.sides, np.nan, read_column(each.table, name, opened.conventions))
        for name, each in limits.items()
    }
    if any(each.sides.any() for each in limits.values()):
        table.note("Censored values do not count towards the state at the start.")
    found = {name: values for name, values in found.items() if not np.isnan(values).all()}
    if not found:
        raise InputError(
            f"--start-from needs measurements in the first {count:,} rows of {table.source}. Give "
            f"it a column for one of {', '.join(names)}."
        )
    for name in (name for name in opened.relative if name in found):
        for row in np.flatnonzero(found[name] <= 0)[:1]:
            raise head.error(row, f"{name} has relative noise, so give it a value above zero.")
    return found
