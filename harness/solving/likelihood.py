"""The likelihood of an ODE's parameters, from one solution of its equations in each experiment."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from harness.solving.driving import Driving
from harness.solving.fitted import FittedDraws
from harness.solving.integration import Integration
from harness.solving.nodes import Nodes
from harness.solving.posing import evolution_of
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import solve_for
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import NOISE_FEATURES, Task

_TOLERANCE, _LEAST_SIZE = 1e-8, 1e-4


def log_likelihood(
    tasks: Mapping[str, Task],
    relative: Collection[str],
    parameters: Mapping[str, float],
    noise: Mapping[tuple[str, str], float],
) -> float | None:
    """Under exact equations and independent errors, which are normal or log-normal.

    `noise` has levels by experiment and quantity. One that is neither there nor stated is the
    quantity's likeliest. It is None unless the parameters decide the solution, and that is finite.
    """
    parts: dict[str, list[Floats]] = {}
    for label, task in tasks.items():
        if (solved := simulated(task, parameters)) is None:
            return None
        for name, seen in task.observations.items():
            stds = (
                noise.get((label, name), seen.noise or np.nan) if seen.stds is None else seen.stds
            )
            with np.errstate(all="ignore"):
                errors = (
                    np.log(solved[name] / seen.values)
                    if name in relative
                    else solved[name] - seen.values
                )
            widths = seen.values if name in relative else 1.0
            parts.setdefault(name, []).append(np.array(np.broadcast_arrays(errors, stds, widths)))
    total = 0.0
    for errors, stds, widths in map(np.hstack, parts.values()):
        stds = np.where(np.isnan(stds), np.sqrt(np.mean(errors**2)), stds)
        with np.errstate(all="ignore"):
            total -= float(
                np.sum((errors / stds) ** 2 + np.log(2 * np.pi * (stds * widths) ** 2)) / 2
            )
    return total if np.isfinite(total) else None


def simulated(task: Task, parameters: Mapping[str, float]) -> dict[str, Floats] | None:
    """Each measured quantity at its own points."""
    model, evolution = task.model, evolution_of(task.model, task.domain)
    is_plain = not task.features.keys() & {*NOISE_FEATURES, "changes"} - {"row-noise"}
    is_open = model.corrections or model.sources or not model.unknowns.keys() <= parameters.keys()
    if not (evolution and is_plain) or is_open or not (starts := _starts(evolution)):
        return None
    values = {name: np.full((1, 1), parameters[name]) for name in model.unknowns}
    times = np.unique(np.vstack([task.bounds, *(e.points for e in task.observations.values())]))
    first = {**values, **task.given(task.bounds[:1]), evolution.time: times[0]}
    start = np.array([[[np.ravel(evaluate(starts[name], first))[0] for name in evolution.state]]])
    largest = np.abs(start).max() or 1.0
    sizes = np.maximum(np.abs(start[0, 0]), _LEAST_SIZE * largest)
    state = {name: start[..., index] for index, name in enumerate(evolution.state)}
    fitted = FittedDraws(1, values, {}, {}, state, sizes, duration=float(np.ptp(times)))
    lines = Driving(evolution, Nodes(), task.inputs, {}, {}, task.schedules).lines(
        replace(fitted, spreads=sizes)
    )
    solver = Integration(lines, start, times, sizes, _TOLERANCE)
    solved = lines.quantities(times, solver.advance(times)[:, :, 0].swapaxes(0, 1))
    if np.isfinite(solver.stopped).any() or not task.observations.keys() <= solved.keys():
        return None
    return {
        n: solved[n][0, np.searchsorted(times, e.points[:, 0])]
        for n, e in task.observations.items()
    }


def _starts(evolution: Evolution) -> dict[str, Expression]:
    """Each state variable's value at the start; empty unless the conditions give them all."""
    model, found = evolution.model, dict[str, Expression]()
    for residual in (model.residual(each.equation) for each in model.conditions):
        read = [
            name
            for name in symbols(residual)
            if model.derivative(name)[0] in model.fields or name in model.delays
        ]
        try:
            found |= {read[0]: solve_for(residual, read[0])} if len(read) == 1 else {}
        except InputError:
            return {}
    return found if not evolution.space and found.keys() == set(evolution.state) else {}
