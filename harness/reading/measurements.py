"""From a table's rows to the task of each experiment."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.assumptions import refuse_assumptions
from harness.reading.columns import read_columns
from harness.reading.conventions import Conventions
from harness.reading.coordinates import elapsed, moments_of, read_coordinates
from harness.reading.given import read_given, read_schedule
from harness.reading.missing import without_codes
from harness.reading.model_file import DataSpec, ModelFile
from harness.reading.quantities import Quantity, read_quantity, sources_of
from harness.reading.remarks import account, column_remarks, domain_remarks
from harness.reading.selection import GROUP, experiments_of, selected
from harness.reading.tables.numbers import numbers_and_unit
from harness.reading.tables.request import Layout
from harness.reading.tables.table import Table
from harness.reading.tables.times import Times, microseconds_in
from harness.reading.units import stated_unit
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.task import Observations, Task
from problems.model.timing import Schedule, simultaneous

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
    given = file.table if given is None else given
    if given is None and spec.file is None:
        raise InputError(
            "There is no data. Give 'file' under [data] in the model file, or --data FILE."
        )
    whole = read_columns(file, file.folder / str(spec.file) if given is None else given)
    table = selected(whole, spec.where)
    dropped = Counter({"left out by 'where'": len(whole) - len(table)})
    times = read_coordinates(table, model, spec.time_unit)
    units = {name: _coordinate_unit(file, table, name, each) for name, each in times.items()}
    for name, each in times.items():
        if each.kind == "number":
            times[name] = each._replace(values=without_codes(table, name, each.values, True))
    exact = {}
    measured = {n: read_quantity(table, spec, n) for n in model.measurable if n in table.columns}
    units |= {name: each.unit for name, each in measured.items()}
    for name in (*model.given, *model.triggers):
        column, units[name] = numbers_and_unit(table, name)
        exact[name] = without_codes(table, name, column)
    causes = {f"dropped for lack of {name}": np.isnan(each.values) for name, each in times.items()}
    causes["dropped for lack of a measurement"] = np.logical_and.reduce(
        [*(each.is_absent for each in measured.values()), *map(np.isnan, exact.values())]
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
            own_measured = {name: each.take(rows) for name, each in measured.items()}
            own_exact = {name: each[rows] for name, each in exact.items()}
            experiments[label] = _task(file, part, label, points, own_measured, own_exact)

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
    headings = {
        name: ", ".join(whole.columns[key].heading for key in sources_of(spec, name))
        for name in (*times, *measured, *exact)
    }
    return Measurements(experiments, [summary, *whole.notes, *remarks], headings, conventions)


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
    measured: Mapping[str, Quantity],
    exact: Mapping[str, Floats],
) -> Task:
    """Rows outside the domain still give the inputs, which may hold into it."""
    model, spec, every, observations = file.model, file.data, {}, {}
    inputs = {name: read_given(table, model, name, points, exact[name]) for name in model.given}
    schedules = {name: read_schedule(table, name, points, exact[name]) for name in model.triggers}
    for name, quantity in measured.items():
        if name in spec.relative:
            _refuse_zeros(table, spec, name, quantity, _inside(file, points))
        if seen := quantity.observations(model, spec, name, points):
            every[name] = seen
            if (inside := _inside(file, seen.points)).any():
                observations[name] = seen.take(inside)
    try:
        _refuse_too_few(model, observations, [each for each in table.notes if repr(label) in each])
        places = np.concatenate([each.points for each in observations.values()])
        domain = _domain(file, places, schedules)
        start = domain[model.coordinates[0]][0]
        for name in (name for name in model.changes if name in observations):
            schedules[name] = Schedule.of_intervals(every[name].points[:, 0], start)
            observations[name] = _whole_intervals(
                table, name, observations[name], schedules[name], start
            )
        if any((schedules[name].times < start).any() for name in model.triggers):
            table.note(f"Warning: events before the start, {model.time} = {start:g}, are left out.")
        return Task(model, domain, observations, inputs=inputs, schedules=schedules)
    except InputError as error:
        place = f", {table.columns[GROUP].heading} {label}" if label else ""
        raise InputError(f"{table.source}{place}: {error}") from None


def _refuse_zeros(
    table: Table, spec: DataSpec, name: str, quantity: Quantity, inside: NDArray[np.bool_]
) -> None:
    for key, values in zip(sources_of(spec, name), quantity.values, strict=True):
        for row in np.flatnonzero(inside & (values <= 0))[:1]:
            raise table.error(
                row,
                f"{table.columns[key].heading!r} is {values[row]:g}, and relative noise needs "
                "values above zero. Leave such cells empty, or write the limit of detection, as in "
                "<0.25, or use ordinary noise.",
            )


def _refuse_too_few(
    model: Model, observations: Mapping[str, Observations], twins: list[str]
) -> None:
    """An ODE whose conditions give its whole start has nothing to learn of it from the rows."""
    is_started = len(model.coordinates) == 1 and len(model.conditions) >= sum(
        model.highest_order(name, 0) for name in model.fields
    )
    most = max((len(each.values) for each in observations.values()), default=0)
    if most < (1 if is_started else FEWEST_VALUES):
        cause = f"there are too few measurements: {most} at most of any one quantity."
        raise InputError(" ".join([cause, f"Give {FEWEST_VALUES} or more.", *twins]))


def _whole_intervals(
    table: Table, name: str, seen: Observations, intervals: Schedule, start: float
) -> Observations:
    """Those of a change's measurements whose intervals lie in the domain."""
    times = seen.points[:, 0]
    lengths = intervals.values[np.searchsorted(intervals.times, times)]
    is_whole = (lengths > 0) & (times - lengths >= start - simultaneous(times))
    if not is_whole.all():
        table.note(
            f"The first value of {name} is left out, since it is the change over a time before the "
            "fit starts. To use it, start earlier, with a condition or under [domain]."
        )
    return seen.take(is_whole)


def _domain(
    file: ModelFile, points: Floats, events: Mapping[str, Schedule]
) -> dict[str, tuple[float, float]]:
    """Without conditions, an experiment starts with its first measurement or its first event."""
    model, domain = file.model, {}
    earlier = [time for each in events.values() for time in each.times[:1] if not model.conditions]
    for name, values in zip(model.coordinates, points.T, strict=True):
        held = [each.at[name] for each in model.conditions if name in each.at]
        low, high = file.domain.get(name) or (
            min(values.min(), *held, *earlier, np.inf),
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
