"""What a user is told of the data: each line accounted for, and what may not be as they think."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from harness.notation.numbers import number
from harness.reading.model_file import ModelFile
from harness.reading.tables.headings import split_unit
from harness.reading.tables.table import Table
from problems.model.region import Region
from problems.model.task import Task

_MOST_NAMED = 8


def account(table: Table, dropped: Counter[str]) -> str:
    causes = [f"{count:,} {cause}" for cause, count in dropped.items() if count]
    used = f"{table.source}: {len(table) - dropped.total():,} of {len(table):,} rows used"
    others = ", ".join(f"{count:,} {kind}" for kind, count in table.skipped.items() if count)
    return "; ".join([used, *causes]) + "." + f" Other {table.line_word}s: {others}." * bool(others)


def column_remarks(file: ModelFile, table: Table, tasks: Mapping[str, Task]) -> Iterator[str]:
    model = file.model
    measured = {name for task in tasks.values() for name in task.observations}
    for name in model.measurable:
        if name in table.columns and name not in measured:
            yield f"Warning: the column {table.columns[name].heading!r} has no values."
    if hidden := [repr(name) for name in model.fields if name not in measured]:
        has, is_ = ("has", "is") if len(hidden) == 1 else ("have", "are")
        yield f"{', '.join(hidden)} {has} no measurements, and {is_} inferred from the equations."
    for name in (name for name in model.outputs if name in measured):
        yield f"The output {name!r} has a column, so it is fitted as a measurement."
    rest = []
    for heading in table.unused:
        name = split_unit(heading)[0]
        if name in model.parameters:
            fix = "list it under 'constants' or 'inputs', and not under [parameters]"
        elif name in model.corrections or model.derivative(name)[1]:
            fix = f'add the output measured = "{name}", and map that to it under [data] columns'
        else:
            rest.append(heading)
            continue
        yield f"Warning: the column {heading!r} is not used. To use it, {fix}."
    if rest:
        more = f", and {len(rest) - _MOST_NAMED:,} more" * (len(rest) > _MOST_NAMED)
        yield f"Columns that are not used: {', '.join(map(repr, rest[:_MOST_NAMED]))}{more}."


def domain_remarks(file: ModelFile, tasks: Mapping[str, Task]) -> Iterator[str]:
    """Remarks on the first experiment's period and gaps, and on the replicates in all of them."""
    model, (label, task) = file.model, next(iter(tasks.items()))
    whose = f" This is in experiment {label!r}." if label else ""
    for name in (name for name in model.periodic if name not in file.domain):
        period = number(float(np.ptp(task.domain[name])), 6)
        yield f"The period of {name} is the range of its data, {period}.{whose}"
    if model.region == "data" and (gaps := gaps_of(task, range(len(model.coordinates)))):
        yield f"The {gaps.text} The equations are not held there.{whose}"
    elif gaps := open_gaps(task):
        yield f'The {gaps.text} If those are holes or walls, add region = "data".{whose}'
    every = (seen for each in tasks.values() for seen in each.observations.values())
    # The observations are sorted, so equal ones are neighbours.
    steps = (np.diff(np.c_[seen.points, seen.values], axis=0) for seen in every)
    if repeats := sum(int((~each.any(axis=1)).sum()) for each in steps):
        yield f"{repeats:,} measurements repeat a value at the same point, and count as replicates."


class Gaps(NamedTuple):
    text: str
    is_chance: bool
    """Whether randomly placed or moving sensors would leave such gaps too."""


def open_gaps(task: Task) -> Gaps | None:
    """The gaps in space of a model that does not say whether its equations hold in them."""
    model = task.model
    axes = [axis for axis, name in enumerate(model.coordinates) if name != model.time]
    return gaps_of(task, axes) if len(axes) > 1 and "region" not in model.model_fields_set else None


def gaps_of(task: Task, among: Iterable[int]) -> Gaps | None:
    axes, points = list(among), np.concatenate([e.points for e in task.observations.values()])
    if not (gaps := Region(points[:, axes], task.bounds[:, axes]).gaps()):
        return None
    names = ", ".join(task.model.coordinates[axis] for axis in axes)
    centres = "; ".join(
        ", ".join(number(each, 2) for each in gap.centre) for gap in gaps[:_MOST_NAMED]
    )
    places = len(np.unique(points[:, axes], axis=0))
    is_moving = len(axes) < points.shape[1] and 2 * places > len(np.unique(points, axis=0))
    # Among n random points, the largest empty ball would hold about log n of them. Only a part of
    # it lies in the box, if it is centred on a corner.
    volume = np.pi ** (len(axes) / 2) / math.gamma(len(axes) / 2 + 1)
    lacking = places * volume * np.prod(gaps[0].radii / (2 * task.half_widths[axes]))
    return Gaps(
        f"data has {len(gaps)} gap{'s' * (len(gaps) > 1)}, around {names} = {centres}.",
        is_moving or lacking < 2 ** len(axes) * np.log(places),
    )
