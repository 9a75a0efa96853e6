"""The mean and spread of a fit's draws, a few points at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.scoring.reconstruction import InitialValueProblem
from methods.base import Draws, Fit, Method, noise_key
from problems.task import Floats, Task

# Draws times points that are held at once, for each quantity.
_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class Moments:
    """Arrays of shape (points,), by quantity."""

    mean: dict[str, Floats]
    std: dict[str, Floats]
    """Epistemic: it leaves out the observations' noise."""
    noise: dict[str, Floats]
    """The noise level, where the method learned one."""


def checked_draws(
    method: Method[Any], task: Task, fit: Fit, points: Floats, draws: int, seed: int
) -> Draws:
    """`method.sample`, held to its contract."""
    found = {
        name: np.asarray(each, np.float64)
        for name, each in method.sample(task, fit, points, draws, seed).items()
    }
    for name in task.model.fields:
        if name not in found:
            raise ValueError(f"sample() gave no draws of the field {name!r}.")
    count = found[task.model.fields[0]].shape[:1]
    for name, values in found.items():
        if values.shape != (*count, len(points)) or values.ndim != 2 or len(values) < 2:
            raise ValueError(
                f"sample() gave {name!r} the shape {values.shape}. Give every quantity the shape "
                f"(draws, {len(points)}), with at least 2 draws."
            )
        if not np.isfinite(values).all():
            raise FloatingPointError(f"The draws of {name!r} are not finite.")
    return found


def moments(
    method: Method[Any], task: Task, fit: Fit, points: Floats, draws: int, seed: int
) -> Moments:
    """A draw is a whole function, so chunks of points with one seed belong to the same draws."""
    reconstruct = None
    if method.uses_equations and (problem := InitialValueProblem.of(task)):
        reconstruct = problem.solve(checked_draws(method, task, fit, problem.nodes, draws, seed))
    means: dict[str, list[Floats]] = {}
    stds: dict[str, list[Floats]] = {}
    for some in np.array_split(points, min(len(points), -(-len(points) * draws // _CHUNK))):
        found = checked_draws(method, task, fit, some, draws, seed)
        for name, values in (found | (reconstruct(some) if reconstruct else {})).items():
            means.setdefault(name, []).append(values.mean(axis=0))
            stds.setdefault(name, []).append(values.std(axis=0, ddof=1))
    mean, std = (
        {name: np.concatenate(parts) for name, parts in each.items()} for each in (means, stds)
    )
    noise = {
        name: np.hypot(mean.pop(noise_key(name)), std.pop(noise_key(name)))
        for name in task.observations
        if noise_key(name) in mean
    }
    return Moments(mean, std, noise)
