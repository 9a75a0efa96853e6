"""`harness forecast`: the corrected equation, solved for each posterior draw."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.dynamics.evolution import Evolution
from harness.dynamics.inputs import fitted_inputs
from harness.dynamics.lines import Lines
from harness.dynamics.stepping import Stepper
from harness.prediction import as_frame, read_points
from harness.runs.record import Run
from methods.base import Method
from problems.errors import InputError, unknown_name
from problems.expression import Expression, evaluate, parse, symbols
from problems.task import Floats

if TYPE_CHECKING:
    import pandas as pd

    from harness.fitted import OpenRun

Assignments = str | Sequence[str] | Mapping[str, float | str] | None
"""`"h=47,h_t=0"`, several such texts, or `{"h": 47, "h_t": 0}`."""

_NODES = 101
_DRAWS, _PDE_DRAWS = 200, 60


def forecast(
    run: str | Path | Run,
    at: Any,
    *,
    initial: Assignments = None,
    forcing: Assignments = None,
    draws: int | None = None,
    method: Method[Any] | None = None,
) -> "pd.DataFrame":
    """As `predict`, for a new solution of the fitted equations. Warnings are also in `.attrs`.

    `initial` gives the state, as numbers or as expressions in the space coordinate, and may give
    the starting time. `forcing` gives sources as expressions in the coordinates. What they leave
    out is as it was fitted, in the first experiment.
    """
    from harness.fitted import OpenRun

    opened = OpenRun.of(run, method)
    model, first = opened.model, opened.experiments[0]
    evolution, task = Evolution(model), first.task
    time, space = evolution.time, evolution.space
    given = _assignments("--initial", initial, [*evolution.state, time], [space] if space else [])
    sources = _assignments("--forcing", forcing, model.sources, model.coordinates)
    points = read_points(at, model.coordinates)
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
    solver = Stepper([Lines(evolution, each, nodes, forced) for each in parts], starts, begin)
    mean, std = solver.moments(times, places)

    warnings = [
        *_assumptions(solver.lines[0], opened, given, begin, times.max()),
        *solver.warnings(opened.along_solutions()),
    ]
    for text in warnings:
        print(f"Warning: {text}", file=sys.stderr)
    frame = as_frame(model.coordinates, points, mean, std)
    frame.attrs["warnings"] = warnings
    return frame


def _assignments(
    option: str, given: Assignments, names: Sequence[str], variables: Sequence[str]
) -> dict[str, Expression]:
    if isinstance(given, Mapping):
        given = [f"{name}={value}" for name, value in given.items()]
    found: dict[str, Expression] = {}
    joined = given if isinstance(given, str) else ",".join(given or ())
    for text in filter(str.strip, re.split("[,;]", joined)):
        name, equals, value = map(str.strip, text.partition("="))
        if not names:
            raise InputError(
                f"The model has no source for {option}. Declare one under 'sources', and fit again."
            )
        if not equals or name in found:
            raise InputError(
                f"Write {option} as NAME=VALUE,NAME=VALUE, with decimal points and each name "
                f"once; not {text!r}."
            )
        if name not in names:
            raise unknown_name(f"name in {option}:", name, names)
        found[name] = parse(value)
        if stray := set(symbols(found[name])) - set(variables):
            allowed = f"numbers and {', '.join(variables)}" if variables else "a number"
            raise InputError(f"In {option}, {name!r} uses {min(stray)!r}; give it as {allowed}.")
    return found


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
    lines: Lines, opened: "OpenRun", given: Mapping[str, Any], begin: float, end: float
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
