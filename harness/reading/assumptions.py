"""What a fit would have to assume about its domain, and therefore asks the user to state."""

from collections.abc import Iterator, Mapping

import numpy as np

from harness.reading.model_file import ModelFile
from harness.reading.remarks import open_gaps
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.task import Task

# The logarithm of the odds by which the data must favour their own range as the period.
_CLEAR = 5.0
_FEWEST_TICKS, _MOST_HARMONICS, _MOST_LINES = 6, 40, 200
# A condition that lies this many times the data's span away from them has another origin.
_FAR = 100.0


def refuse_assumptions(file: ModelFile, source: str, tasks: Mapping[str, Task]) -> None:
    model, measured = file.model, {name for each in tasks.values() for name in each.observations}
    seen = model.bases(*(each for name, each in model.formulas.items() if name in measured))
    for name in (name for name in model.output_corrections if name not in seen):
        raise InputError(
            f"{source} has no column for an output that reads the correction {name!r}, and no "
            "equation has it, so nothing could be learned of it. Add that column, or remove it."
        )
    for label, task in tasks.items():
        for check in (_periods, _gaps, _short_inputs, _far_conditions):
            for cause in check(file, task):
                raise InputError(f"{source}{f', experiment {label!r}' if label else ''}: {cause}")


def _periods(file: ModelFile, task: Task) -> Iterator[str]:
    """Many grids leave out the end of the period, and scattered points never reach it."""
    for name in (name for name in file.model.periodic if name not in file.domain):
        (low, high), axis = task.domain[name], file.model.coordinates.index(name)
        lines = list(_lines(task, axis))
        step = (
            float(np.median([np.ptp(x) / (len(np.unique(x)) - 1) for x, _ in lines]))
            if lines
            else 0.0
        )
        odds = sum(_log_odds(*line, high - low, high - low + step) for line in lines)
        if odds < _CLEAR:
            longer = f"[{low:g}, {high + step:.9g}] if the grid leaves out the period's end, or "
            yield (
                f"the data do not show that the period of {name} is their range, {high - low:g}. "
                f"State one period under [domain], as {name} = {longer * bool(step)}[{low:g}, "
                f"{high:.9g}] if the first and the last {name} are the same point."
            )


def _lines(task: Task, axis: int) -> Iterator[tuple[Floats, Floats]]:
    """The places and the values of measurements that differ in one coordinate alone."""
    for seen in task.observations.values():
        line = np.unique(np.delete(seen.points, axis, 1), axis=0, return_inverse=True)[1]
        for index in np.flatnonzero(np.bincount(line) >= _FEWEST_TICKS)[:_MOST_LINES]:
            places, values = seen.points[line == index, axis], seen.values[line == index]
            if len(np.unique(places)) >= _FEWEST_TICKS and np.ptp(values):
                yield places, values


def _log_odds(places: Floats, values: Floats, period: float, rival: float) -> float:
    """The log odds of one period against a rival, by the residuals that a Fourier series leaves."""
    harmonics = np.arange(1, min(len(np.unique(places)) // 4, _MOST_HARMONICS) + 1)

    def squares(length: float) -> float:
        phases = 2 * np.pi * np.outer(places - places.min(), harmonics) / length
        design = np.c_[np.ones(len(places)), np.cos(phases), np.sin(phases)]
        residuals = values - design @ np.linalg.lstsq(design, values)[0]
        return float(residuals @ residuals + 1e-24 * values @ values)

    freedom = len(places) - 2 * len(harmonics) - 1
    return float(freedom / 2 * np.log(squares(rival) / squares(period)))


def _gaps(file: ModelFile, task: Task) -> Iterator[str]:
    if (gaps := open_gaps(task)) and not gaps.is_chance:
        yield (
            f'the {gaps.text} At the top of the model file, write region = "data" if those are '
            'holes or walls, or region = "box" if the equations hold there too.'
        )


def _short_inputs(file: ModelFile, task: Task) -> Iterator[str]:
    for name, given in task.inputs.items():
        for place, axis in enumerate(given.axes):
            (first, last), coordinate = given.bounds[:, place], file.model.coordinates[axis]
            low, high = task.domain[coordinate]
            if not given.reaches(axis, low, high):
                yield (
                    f"{name} is given for {coordinate} from {first:g} to {last:g} only, and the "
                    f"equations need it from {low:g} to {high:g}. Add rows with its values at both "
                    "ends, or narrow the range under [domain]."
                )


def _far_conditions(file: ModelFile, task: Task) -> Iterator[str]:
    """Times such as a spreadsheet's serial dates do not count from the start of the experiment."""
    model = file.model
    if not model.time or model.time in file.domain:
        return
    axis = model.coordinates.index(model.time)
    times = np.concatenate([each.points[:, axis] for each in task.observations.values()])
    if 0 < _FAR * np.ptp(times) < times.min() - (start := task.domain[model.time][0]):
        yield (
            f"a condition is at {model.time} = {start:g}, but the data run from {times.min():g} to "
            f"{times.max():g}. Count both from the same origin, or state the range under [domain]."
        )
