"""A forecast: the corrected equation, solved from a new start for each posterior draw."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.solving.evolution import Evolution
from harness.solving.inputs import fitted_inputs
from harness.solving.lines import MethodOfLines
from harness.solving.stepping import Stepper
from harness.storage.opened import OpenRun
from problems.errors import InputError
from problems.expression import Expression, evaluate, symbols
from problems.task import Floats

_NODES = 101
_DRAWS, _PDE_DRAWS = 200, 60


class Forecast(NamedTuple):
    mean: dict[str, Floats]
    std: dict[str, Floats]
    warnings: list[str]


def solve_forecast(
    opened: OpenRun,
    evolution: Evolution,
    points: Floats,
    initial: Mapping[str, Expression],
    sources: Mapping[str, Expression],
    draws: int | None,
) -> Forecast:
    """What `initial` and `sources` leave out is as it was fitted, in the first experiment."""
    model, first, given = opened.model, opened.experiments[0], dict(initial)
    task, time, space = first.task, evolution.time, evolution.space
    times = points[:, model.coordinates.index(time)]
    begin = task.domain[time][0]
    if time in given:
        begin = float(_values(time, given.pop(time), {}, ()))
    if times.min() < begin:
        raise InputError(
            f"The forecast starts at {time} = {begin:g}, and a point has {time} = {times.min():g}. "
            f"Drop it, or start earlier, as in --initial {time}={times.min():g}."
        )
    nodes, places = np.zeros(1), np.zeros(len(points))
    if space:
        nodes = np.linspace(*task.domain[space], _NODES)
        places = points[:, model.coordinates.index(space)]
        if places.min() < nodes[0] or places.max() > nodes[-1]:
            raise InputError(
                f"Keep {space} within the fitted range, {nodes[0]:g} to {nodes[-1]:g}."
            )

    count = opened.count(draws, _PDE_DRAWS if space else _DRAWS)
    parts = fitted_inputs(first.method, task, opened.fit, evolution, nodes, count, opened.run.seed)
    forced = {
        name: partial(_values, name, each, shape=nodes.shape) for name, each in sources.items()
    }
    starts = {
        name: _values(name, each, {space or "": nodes}, nodes.shape) for name, each in given.items()
    }
    solver = Stepper(
        [MethodOfLines(evolution, each, nodes, forced) for each in parts], starts, begin
    )
    mean, std = solver.moments(times, places)

    warnings = [
        *_assumptions(solver.lines[0], opened, given, begin, times.max()),
        *solver.warnings(opened.along_solutions()),
    ]
    return Forecast(mean, std, warnings)


def _values(
    name: str, expression: Expression, at: Mapping[str, Floats], shape: tuple[int, ...]
) -> Floats:
    with np.errstate(all="ignore"):
        values = np.zeros(shape) + (
            evaluate(expression, at) if set(symbols(expression)) <= set(at) else np.nan
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"The value given for {name!r} is not a finite number everywhere; change it."
        )
    return np.asarray(values)


def _assumptions(
    lines: MethodOfLines, opened: OpenRun, given: Mapping[str, Any], begin: float, end: float
) -> Iterator[str]:
    evolution = lines.evolution
    low, high = opened.experiments[0].task.domain[evolution.time]
    if given and (rest := [name for name in evolution.state if name not in given]):
        yield f"{', '.join(rest)} is not in --initial, and starts as it was fitted."
    held = [name for name in lines.inputs.along if name not in lines.forcing]
    if held and (begin < low or end > high):
        yield (
            f"{', '.join(held)} is known for {evolution.time} from {low:g} to {high:g} only, and "
            "is held at its end values beyond; the bands do not allow for that."
        )
    for (field, side), condition in lines.faces.items():
        if condition is None:
            yield (
                f"The model has no condition on {field} at {evolution.space} = "
                f"{lines.nodes[side]:g}; its slope is taken as zero."
            )
