"""From a table's rows to the task of each experiment."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.assumptions import refuse_assumptions
from harness.reading.conventions import Conventions
from harness.reading.coordinates import DATE, elapsed, moments_of, read_coordinates
from harness.reading.given import read_given
from harness.reading.missing import without_codes
from harness.reading.model_file import ModelFile
from harness.reading.remarks import account, column_remarks, domain_remarks
from harness.reading.selection import GROUP, experiments_of, selected, where_key
from harness.reading.tables.numbers import numbers_and_unit
from harness.reading.tables.request import Heading, Layout, Request, Wanted
from harness.reading.tables.sources import read_table
from harness.reading.tables.table import Table
from harness.reading.tables.times import Times, microseconds_in
from harness.reading.units import stated_unit
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.task import Observations, Task

FEWEST_VALUES = 5
MOST_VALUES = 150_000
"""The most measurements in one fit. Each one of a long oscillation takes 17 kB of memory."""


class Measurements(NamedTuple):
    experiments: dict[str, Task]
    """The experiments by label. Without `group` there is one, labelled ''."""
    notes: list[str]
    """What was used, and what was dropped."""
    headings: dict[str, str]
    """The column that each name was read from."""
    conventions: Conventions

    @property
    def excess(self) -> str:
        """The reason why there are too many measurements to fit; empty if there are not."""
        every = (seen for task in self.experiments.values() for seen in task.observations.values())
        count = sum(len(seen.values) for seen in every)
        return (
            f"There are {count:,} measurements, and the limit for a fit is {MOST_VALUES:,}. "
            "Average neighbouring rows, or choose a part with 'where' or under [domain]."
        ) * (count > MOST_VALUES)


def read_measurements(file: ModelFile, given: Any = None) -> Measurements:
    """Read a model's data. `given` is a path or a DataFrame, in place of the file that it names."""
    model, spec = file.model, file.data
    if given is None and spec.file is None:
        raise InputError(
            "There is no data. Give 'file' under [data] in the model file, or --data FILE."
        )
    whole = read_table(file.folder / str(spec.file) if given is None else given, _request(file))
    _refuse_shared_columns(file, whole)
    table = selected(whole, spec.where)
    dropped = Counter({"left out by 'where'": len(whole) - len(table)})
    times = read_coordinates(table, model, spec.time_unit)
    units = {name: _coordinate_unit(file, table, name, each) for name, each in times.items()}
    for name, each in times.items():
        if each.kind == "number":
            times[name] = each._replace(values=without_codes(table, name, each.values, True))
    values = {}
    for name in (name for name in (*model.measurable, *model.given) if name in table.columns):
        column, units[name] = numbers_and_unit(table, name)
        values[name] = without_codes(table, name, column)

    causes = {f"dropped for lack of {name}": np.isnan(each.values) for name, each in times.items()}
    causes["dropped for lack of a measurement"] = np.logical_and.reduce(
        [np.isnan(each) for each in values.values()]
    )
    is_kept = np.ones(len(table), bool)
    for cause, applies in causes.items():
        dropped[cause], is_kept = int((applies & is_kept).sum()), is_kept & ~applies

    experiments, origins, kept = {}, {}, np.flatnonzero(is_kept)
    for label, own in experiments_of(table.take(kept)).items() if len(kept) else ():
        rows = kept[own]
        part = table.take(rows)
        own_times = {name: each._replace(values=each.values[rows]) for name, each in times.items()}
        points, origins[label] = _points(part, own_times, spec.time_unit)
        inside = _inside(file, points)
        dropped["dropped as outside [domain]"] += int((~inside).sum())
        if inside.any():
            own_values = {name: each[rows] for name, each in values.items()}
            experiments[label] = _task(file, part, label, points, inside, own_values)

    summary = account(whole, dropped)
    if not experiments:
        raise InputError(f"{summary} Give rows that have every coordinate and a measurement.")
    refuse_assumptions(file, whole.source, experiments)
    remarks = [*column_remarks(file, whole, experiments), *domain_remarks(file, experiments)]
    conventions = Conventions(
        headings={name: text for name, text in spec.columns.items() if isinstance(text, str)},
        layout=Layout(decimal=spec.decimal, date_format=spec.date_format, missing=spec.missing),
        units={name: stated_unit(unit) for name, unit in units.items() if stated_unit(unit)},
        time_unit=spec.time_unit,
        origins={label: own for label, own in origins.items() if own and label in experiments},
    )
    headings = {name: whole.columns[name].heading for name in (*times, *values)}
    return Measurements(experiments, [summary, *whole.notes, *remarks], headings, conventions)


def _request(file: ModelFile) -> Request:
    model, spec = file.model, file.data
    # A name gives way to another that is mapped to its heading.
    taken = set(spec.columns.values())
    stated = {*spec.columns, *spec.noise, *model.sources}

    def column(name: str) -> tuple[Heading, ...]:
        return (spec.columns.get(name, name),)

    wanted = [Wanted(name, column(name), "coordinate") for name in model.coordinates]
    wanted += [
        Wanted(name, column(name), "measurement", required=name in stated)
        for name in model.measurable
        if name in stated or name not in taken
    ]
    wanted += [Wanted(name, column(name), "number") for name in model.given]
    wanted += [Wanted(where_key(heading), (heading,), "label") for heading in spec.where]
    wanted += [Wanted(GROUP, (spec.group,), "label")] if spec.group else []
    wanted += [DATE] if spec.time_unit else []
    return Request(tuple(wanted), spec, tuple(map(str, spec.where.values())))


def _refuse_shared_columns(file: ModelFile, table: Table) -> None:
    readers: dict[int, str] = {}
    for name in (name for name in file.model.declared if name in table.columns):
        column = table.columns[name]
        if column.place is not None and readers.setdefault(column.place, name) != name:
            raise InputError(
                f"{table.source}: {readers[column.place]!r} and {name!r} read the same column, "
                f"{column.heading!r}. Give each its own under [data] columns."
            )


def _coordinate_unit(file: ModelFile, table: Table, name: str, times: Times) -> str:
    """The unit that the equations have for a coordinate, if it is stated."""
    unit, own = file.data.time_unit, stated_unit(times.unit)
    if not unit or (times.kind == "number" and name != file.model.time):
        return own
    if own and not microseconds_in(own):
        raise InputError(
            f"{table.source}: {table.columns[name].heading!r} is in {own}, which cannot be "
            f"converted to the time_unit, {unit}. Convert the column, or leave time_unit out."
        )
    return unit


def _points(
    table: Table, times: Mapping[str, Times], unit: str | None
) -> tuple[Floats, dict[str, tuple[str, float]]]:
    columns, origins = [], {}
    for name, each in times.items():
        if each.kind in ("number", "duration"):
            columns.append(each.values)
            continue
        moments = moments_of(table, name, each)
        origins[name] = (str(each.kind), float(moments.min()))
        columns.append(elapsed(moments, moments.min(), unit))
        table.note(f"{name} is the time since the experiment's earliest row, in {unit}.")
    return np.column_stack(columns), origins


def _inside(file: ModelFile, points: Floats) -> NDArray[np.bool_]:
    ranges = [file.domain.get(name, (-np.inf, np.inf)) for name in file.model.coordinates]
    low, high = np.array(ranges).T
    return np.asarray(((low <= points) & (points <= high)).all(axis=1))


def _task(
    file: ModelFile,
    table: Table,
    label: str,
    points: Floats,
    inside: NDArray[np.bool_],
    values: Mapping[str, Floats],
) -> Task:
    """Rows outside the domain still give the inputs, which may hold into it."""
    model, observations = file.model, {}
    inputs = {name: read_given(table, model, name, points, values[name]) for name in model.given}
    for name in (name for name in model.measurable if name in values):
        has_value = inside & ~np.isnan(values[name])
        for row in np.flatnonzero(has_value & (values[name] <= 0) & (name in file.data.relative))[
            :1
        ]:
            raise table.error(
                row,
                f"{table.columns[name].heading!r} is {values[name][row]:g}, and relative noise "
                "needs values above zero. Leave such cells empty, or use ordinary noise.",
            )
        rows = np.column_stack([points, values[name]])[has_value]
        # In one order, whatever the file's, so that the result does not depend on it.
        rows = rows[np.lexsort(rows.T[::-1])]
        if len(rows):
            observations[name] = Observations(rows[:, :-1], rows[:, -1], file.data.level(name))
    try:
        if (most := max((len(o.values) for o in observations.values()), default=0)) < FEWEST_VALUES:
            twins = [note for note in table.notes if repr(label) in note]
            raise InputError(
                " ".join(
                    [
                        f"there are too few measurements: {most} at most of any one quantity. "
                        f"Give {FEWEST_VALUES} or more.",
                        *twins,
                    ]
                )
            )
        measured = np.concatenate([each.points for each in observations.values()])
        return Task(model, _domain(file, measured), observations, inputs=inputs)
    except InputError as error:
        place = f", {table.columns[GROUP].heading} {label}" if label else ""
        raise InputError(f"{table.source}{place}: {error}") from None


def _domain(file: ModelFile, points: Floats) -> dict[str, tuple[float, float]]:
    model, domain = file.model, {}
    for name, values in zip(model.coordinates, points.T, strict=True):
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
    return domain
