"""The mean and spread of a fit's draws, a few points at a time."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.solving.reconstruction import InitialValueProblem
from harness.storage.opened import OpenRun
from methods.base import Fit, Method, noise_key
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.model.joint import joint_name
from problems.model.task import Task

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


def moments(
    method: Method[Any],
    task: Task,
    fit: Fit,
    points: Floats,
    draws: int,
    seed: int,
    names: Collection[str] | None = None,
) -> Moments:
    """A draw is a whole function, so chunks of points with one seed belong to the same draws."""
    reconstruct = None
    if method.uses_equations and (problem := InitialValueProblem.of(task)):
        reconstruct = problem.solve(checked_draws(method, task, fit, problem.nodes, draws, seed))
    means: dict[str, list[Floats]] = {}
    stds: dict[str, list[Floats]] = {}
    for some in np.array_split(points, min(len(points), -(-len(points) * draws // _CHUNK))):
        found = checked_draws(method, task, fit, some, draws, seed, names)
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


def predicted(
    opened: OpenRun, points: Floats, draws: int
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """A stored run's means and standard deviations. Each experiment's quantities are numbered.

    They are NaN outside an experiment's domain, apart from those of the parameters.
    """
    mean: dict[str, Floats] = {}
    std: dict[str, Floats] = {}
    for index, each in enumerate(opened.experiments):
        inside, is_outside = each.task.clipped(points)
        found = moments(each.method, each.task, opened.fit, inside, draws, opened.run.seed)
        for name in found.mean:
            key = joint_name(opened.model, name, index, len(opened.experiments))
            blank = np.where(is_outside & (name not in opened.model.unknowns), np.nan, 0.0)
            mean[key], std[key] = found.mean[name] + blank, found.std[name] + blank
    return mean, std
