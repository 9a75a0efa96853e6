"""The power-law index of a viscosity that was learned as a function of shear rate."""

from collections.abc import Callable

import numpy as np

from methods.base import Draws
from problems.arrays import Floats
from problems.model.task import Task, uniform_grid

LOG_SHEAR_RATE, INDEX = "log_shear_rate", "n"
_PROBES = 256


def with_power_law_index(task: Task, sample: Callable[[Floats], Draws], points: Floats) -> Draws:
    """The draws at the points, and n in viscosity ∝ (shear rate)ⁿ⁻¹ if the model has both.

    Each draw's n is the slope of a log–log line through the half of the domain that shears most.
    Where a fluid hardly shears, the flow says little of its viscosity.
    """
    model, found = task.model, sample(points)
    if LOG_SHEAR_RATE not in model.outputs or len(model.corrections) != 1:
        return found
    (viscosity,), dimensions = model.corrections, len(model.coordinates)
    inner = task.bounds + 0.1 * task.half_widths * [[1], [-1]]
    probed = sample(uniform_grid(inner, (round(_PROBES ** (1 / dimensions)),) * dimensions))
    typical = probed[LOG_SHEAR_RATE].mean(axis=0)
    sheared = typical >= np.median(typical)
    x, y = probed[LOG_SHEAR_RATE][:, sheared], np.log(probed[viscosity][:, sheared])
    x = x - x.mean(axis=1, keepdims=True)
    index = 1 + (x * y).sum(axis=1) / (x * x).sum(axis=1)
    return found | {INDEX: np.broadcast_to(index[:, None], found[viscosity].shape)}
