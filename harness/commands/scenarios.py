"""What a table asks of a forecast, or of each experiment that it plans."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harness.analysis.candidates import Candidate, ranked_candidates
from harness.reading.given import read_given, read_schedule
from harness.reading.points import Points, read_points
from harness.reading.selection import experiments_of
from harness.reading.tables.headings import split_unit
from harness.reading.units import read_column
from harness.solving.posing import evolution_of
from harness.solving.scenario import Scenario
from harness.storage.opened import OpenRun
from problems.errors import InputError
from problems.model.expression import Expression, Number

_MOST_CANDIDATES, _MOST_ROWS = 100, 2000


def scenario_of(opened: OpenRun, found: Points, initial: Mapping[str, Expression]) -> Scenario:
    """With the inputs, sources, constants and events that the table has columns for."""
    model, (table, points) = opened.model, (found.table, found.values)
    for heading in table.unused:
        if (name := split_unit(heading)[0]) in model.parameters:
            raise InputError(
                f"{table.source} has a column {heading!r}, but {name} is a parameter, which a "
                "forecast cannot change. Remove the column, or list the name under 'constants' in "
                "the model file and fit again."
            )
    values = {
        name: read_column(table, name, opened.conventions)
        for name in (*model.given, *model.sources, *model.triggers)
        if name in table.columns
    }
    events = [name for name in values if name in model.triggers]
    columns = {
        n: read_given(table, model, n, points, e) for n, e in values.items() if n not in events
    }
    schedules = {name: read_schedule(table, name, points, values[name]) for name in events}
    return Scenario(points, initial, {}, columns, {}, schedules)


def rank_candidates(rivals: Sequence[OpenRun], table: Any) -> tuple[Candidate, ...]:
    measured = [{n for task in each.tasks.values() for n in task.observations} for each in rivals]
    if any(each != measured[0] for each in measured):
        raise InputError(
            "To rank experiments, give each measured quantity the same name in all the models."
        )
    return tuple(ranked_candidates(rivals, [read_candidates(each, table) for each in rivals]))


def read_candidates(opened: OpenRun, at: Any) -> dict[str, Scenario]:
    """The column `experiment` tells them apart. Each starts at its earliest row, from the values
    that the columns of the state variables have there."""
    model = opened.model
    evolution = evolution_of(model, opened.experiments[0].task.domain)
    if not evolution or evolution.space:
        raise InputError(
            "Only experiments on an ODE with a start can be ranked. Leave --candidates out."
        )
    names = [*model.given, *model.sources, *model.triggers, *evolution.state]
    whole = read_points(
        at, opened.tasks, opened.conventions, names, True, ("experiment", "candidate")
    )
    groups, found = experiments_of(whole.table), {}
    if len(groups) > _MOST_CANDIDATES or max(map(len, groups.values())) > _MOST_ROWS:
        raise InputError(
            f"Give at most {_MOST_CANDIDATES} candidates in {whole.table.source}, of at most "
            f"{_MOST_ROWS:,} rows each."
        )
    for label, rows in groups.items():
        rows = rows[np.argsort(whole.values[rows, 0], kind="stable")]
        table, points = whole.table.take(rows), whole.values[rows]
        initial: dict[str, Expression] = {evolution.time: Number(float(points[0, 0]))}
        for name in (name for name in evolution.state if name in table.columns):
            value = float(read_column(table.take(slice(1)), name, opened.conventions)[0])
            initial |= {} if np.isnan(value) else {name: Number(value)}
        found[label] = scenario_of(opened, Points(table, points), initial)
    return found
