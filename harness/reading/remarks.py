"""What a user is told of the data: each line accounted for, and what may not be as they think."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from harness.notation.numbers import number
from harness.reading.model_file import ModelFile
from harness.reading.tables.headings import split_unit
from harness.reading.tables.table import Table
from problems.region import Region
from problems.task import Task

_MOST_NAMED = 8
# The ends of a period differ by less than this share of the difference between neighbours.
_SEAM = 0.7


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
        if name in model.fields and name not in measured:
            yield f"{name!r} has no measurements, and is inferred from the equations."
        elif name in model.outputs and name in measured:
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
    """Each kind is said of the first experiment that it applies to."""
    for remarks in (_periods, _gaps, _short_inputs):
        for label, task in tasks.items():
            if found := list(remarks(file, task)):
                yield from (
                    f"{text} This is in experiment {label!r}." if label else text for text in found
                )
                break


def _periods(file: ModelFile, task: Task) -> Iterator[str]:
    for name in (name for name in file.model.periodic if name not in file.domain):
        (low, high), axis = task.domain[name], file.model.coordinates.index(name)
        text = f"period of {name} is the range of its data, {number(high - low, 6)}."
        if step := _missing_step(task, axis):
            yield (
                f"Warning: the {text} But its two ends differ as neighbours do, so the period may "
                f"be one step longer. If so, give {name} = [{low:g}, {high + step:g}] under "
                "[domain]."
            )
        else:
            yield f"The {text}"


def _missing_step(task: Task, axis: int) -> float:
    """The step of a grid that seems to leave out the end of its period; otherwise 0."""
    for seen in task.observations.values():
        ticks = np.unique(seen.points[:, axis])
        if len(ticks) > 3 and len(seen.values) % len(ticks) == 0:
            order = np.lexsort([seen.points[:, axis], *np.delete(seen.points, axis, 1).T])
            if (seen.points[order, axis].reshape(-1, len(ticks)) == ticks).all():
                rings = seen.values[order].reshape(-1, len(ticks))
                # Between two ends that are one point, the difference is noise alone.
                seam, beside = rings[:, 0] - rings[:, -1], np.diff(rings)[:, [0, -1]].mean(axis=1)
                if seam @ beside > _SEAM * (beside @ beside):
                    return float(np.median(np.diff(ticks)))
    return 0.0


def _gaps(file: ModelFile, task: Task) -> Iterator[str]:
    model = file.model
    axes = [i for i, name in enumerate(model.coordinates) if name != model.time]
    if model.region == "data":
        axes = list(range(len(model.coordinates)))
    elif len(axes) < 2:
        return
    points = np.concatenate([each.points for each in task.observations.values()])
    if not (gaps := Region(points[:, axes], task.bounds[:, axes]).gaps()):
        return
    names = ", ".join(model.coordinates[axis] for axis in axes)
    places = "; ".join(
        ", ".join(number(each, 2) for each in gap.centre) for gap in gaps[:_MOST_NAMED]
    )
    text = f"data has {len(gaps)} gap{'s' * (len(gaps) > 1)}, around {names} = {places}."
    if model.region == "data":
        yield f"The {text} The equations are not held there."
    else:
        yield (
            f"Warning: the {text} The equations are held there too, and a correction may seem "
            'needed if they do not apply. For holes or walls, add region = "data".'
        )


def _short_inputs(file: ModelFile, task: Task) -> Iterator[str]:
    for name, given in task.inputs.items():
        for place, axis in enumerate(given.axes):
            (first, last), coordinate = given.bounds[:, place], file.model.coordinates[axis]
            low, high = task.domain[coordinate]
            if first > low or (last < high and given.hold != "steps"):
                yield (
                    f"Warning: {name} is given for {coordinate} from {first:g} to {last:g} only, "
                    "and keeps its end values beyond."
                )
