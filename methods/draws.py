"""A method's draws, checked before anything is computed from them."""

from typing import Any

import numpy as np

from methods.base import Draws, Fit, Method
from problems.arrays import Floats
from problems.task import Task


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
