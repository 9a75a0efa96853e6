"""From a table's rows to the observations of each experiment."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.reading.model_file import ModelFile
from harness.reading.rows import Row, as_number, folded, refuse_ambiguous_commas
from harness.reading.tables import read_table
from problems.errors import InputError, unknown_name
from problems.task import Floats, Observations, Task

MAX_EXPERIMENTS = 24
FEWEST_VALUES = 5


class Measurements(NamedTuple):
    experiments: dict[str, Task]
    """By label. Without `group` there is one, labelled ''."""
    notes: list[str]
    """What was used, and what was dropped."""


def read_measurements(file: ModelFile, table: Any = None) -> Measurements:
    """`table` is a path or a DataFrame, in place of the file that the model names."""
    model, spec = file.model, file.data
    if table is None and spec.file is None:
        raise InputError(
            "There is no data. Give 'file' under [data] in the model file, or --data FILE."
        )
    column = {
        name: spec.columns.get(name, name)
        for name in (*model.coordinates, *model.fields, *model.sources)
    }
    if len(set(column.values())) < len(column):
        raise InputError("Two names read the same column. Give each its own under [data] columns.")
    optional = [
        name for name in model.fields if name not in spec.columns and name not in spec.noise
    ]
    required = [column[name] for name in column if name not in optional]
    required += [*spec.where, *filter(None, [spec.group])]
    table = file.folder / str(spec.file) if table is None else table
    # The header must name something measured. If that is sure, it need name no optional field.
    is_sure = len(optional) < len(model.fields) + len(model.sources)
    wanted = [*optional, *required[:1]] if is_sure and optional else optional
    rows = read_table(
        table, required, wanted, sheet=spec.sheet, words=list(map(str, spec.where.values()))
    )

    source, total, dropped = rows[0].source, len(rows), Counter[str]()
    measured = [name for name in (*model.fields, *model.sources) if column[name] in rows[0].cells]
    rows = _selected(rows, spec.where)
    dropped["left out by 'where'"] = total - len(rows)
    names = [column[name] for name in (*model.coordinates, *measured)]
    refuse_ambiguous_commas(rows, names)
    groups: dict[float | str, list[list[float]]] = {}
    labels: dict[float | str, str] = {}
    seen, dimensions = set(), len(model.coordinates)
    for row in rows:
        numbers = [np.nan if row.is_missing(name) else row.number(name) for name in names]
        cause = _cause_to_drop(file, row, numbers)
        if cause or row.whole in seen:
            dropped[cause or "dropped as copies of another row"] += 1
            continue
        seen.add(row.whole)
        label = row.cells[spec.group] if spec.group else ""
        labels.setdefault(key := _key(label), f"{key:g}" if isinstance(key, float) else label)
        groups.setdefault(key, []).append(numbers)

    causes = [f"{count:,} {cause}" for cause, count in dropped.items() if count]
    notes = [
        "; ".join([f"{source}: {total - dropped.total():,} of {total:,} rows used", *causes]) + "."
    ]
    if not groups:
        raise InputError(f"{notes[0]} Give rows that have every coordinate and a measurement.")
    if len(groups) > MAX_EXPERIMENTS:
        raise InputError(
            f"{source}: {spec.group!r} has {len(groups):,} values, and the limit is "
            f"{MAX_EXPERIMENTS} experiments. Check the column, or leave 'group' out for "
            "replicates of one experiment."
        )
    experiments = {}
    for key in sorted(groups, key=lambda key: (isinstance(key, str), key)):
        try:
            experiments[labels[key]] = _task(file, measured, np.array(groups[key]), dimensions)
        except InputError as error:
            place = f", {spec.group} {labels[key]}" if spec.group else ""
            raise InputError(f"{source}{place}: {error}") from None
    for name in model.fields:
        if all(name not in task.observations for task in experiments.values()):
            notes.append(f"{name!r} has no measurements, and is inferred from the equations.")
    return Measurements(experiments, notes)


def _key(label: object) -> float | str:
    """Labels match if they are the same number, or the same text but for case and spacing."""
    number = as_number(str(label))
    return folded(str(label)) if number is None else number


def _selected(rows: list[Row], where: dict[str, Any]) -> list[Row]:
    for name, value in where.items():
        keys = {cell: _key(cell) for cell in dict.fromkeys(row.cells[name] for row in rows)}
        if _key(value) not in keys.values():
            error = unknown_name(f"value of {name!r}", str(value), list(keys)[:30])
            raise InputError(f"{rows[0].source} has no row for 'where'. {error}")
        wanted = _key(value)
        rows = [row for row in rows if keys[row.cells[name]] == wanted]
    return rows


def _cause_to_drop(file: ModelFile, row: Row, numbers: Sequence[float]) -> str:
    coordinates = file.model.coordinates
    for name, value in zip(coordinates, numbers, strict=False):
        if math.isnan(value):
            return f"dropped for lack of {name}"
        if name in file.domain and not file.domain[name][0] <= value <= file.domain[name][1]:
            return "dropped as outside [domain]"
    if all(map(math.isnan, numbers[len(coordinates) :])):
        return "dropped for lack of a measurement"
    if file.data.group and not row.cells[file.data.group]:
        raise row.error(f"{file.data.group!r} is empty. Give each row its experiment.")
    return ""


def _task(file: ModelFile, measured: list[str], table: Floats, dimensions: int) -> Task:
    model, observations = file.model, {}
    for name, values in zip(measured, table[:, dimensions:].T, strict=True):
        rows = np.column_stack([table[:, :dimensions], values])[~np.isnan(values)]
        # In one order, whatever the file's, so that the result does not depend on it.
        rows = rows[np.lexsort(rows.T[::-1])]
        if len(rows):
            observations[name] = Observations(rows[:, :-1], rows[:, -1], file.data.noise.get(name))
    if (most := max(len(each.values) for each in observations.values())) < FEWEST_VALUES:
        raise InputError(
            f"there are {most} measurements of a quantity at most. Give {FEWEST_VALUES} or more."
        )
    domain = {}
    for name, values in zip(model.coordinates, table.T, strict=False):
        held = [each.at[name] for each in model.conditions if name in each.at]
        low, high = file.domain.get(name) or (
            min(values.min(), *held, np.inf),
            max(values.max(), *held, -np.inf),
        )
        if low == high:
            raise InputError(
                f"{name!r} is {low:g} in every row. Give more rows, or its range under [domain]."
            )
        if outside := [value for value in held if not low <= value <= high]:
            raise InputError(
                f"a condition at {name} = {outside[0]:g} lies outside [domain]; widen that."
            )
        domain[name] = (float(low), float(high))
    return Task(model, domain, observations)
