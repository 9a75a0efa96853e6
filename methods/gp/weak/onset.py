"""The first times after a sudden start, which smooth fields cannot follow.

The fit leaves them out. A draw there goes from the stated start to the first fitted time by a power
of the time, whose exponent is so uncertain that the band spans all that lies between the two.
"""

from dataclasses import replace

import numpy as np

from methods.gp.sudden import stated_starts, sudden_walls
from problems.arrays import Floats
from problems.model.expression import symbols
from problems.model.names import Order
from problems.model.task import Task

# The equations are tested from this share of the record on, when the layer has grown thick.
_ONSET = 0.05
_LOG_EXPONENT_STD, _EARLIEST = 2.5, 1e-4


def after_onset(task: Task) -> tuple[Task, float]:
    """What is fitted of a task, and the time from which its equations are tested.

    If its start is sudden and is wholly known, it begins with the first measurements after that.
    """
    model, starts = task.model, stated_starts(task)
    known = {*model.coordinates, *model.given}
    is_known = set(starts) == set(model.fields) and set(symbols(*starts.values())) <= known
    if not (model.time and is_known and any(sudden_walls(task))):
        return task, -np.inf
    axis, (low, high) = model.coordinates.index(model.time), task.domain[model.time]
    later = {
        name: each.take(each.points[:, axis] > low) for name, each in task.observations.items()
    }
    times = [np.unique(each.points[:, axis]) for each in later.values()]
    if min(map(len, times)) < 2:
        return task, -np.inf
    first = float(min(each[0] for each in times))
    domain = {**task.domain, model.time: (first, high)}
    return replace(task, domain=domain, observations=later), low + _ONSET * (high - low)


def progress(shares: Floats, normals: Floats, order: Order, time_axis: int) -> Floats:
    """How far a derivative has come at some shares of those times, with a row for each draw.

    In a layer that grows by diffusion, each derivative in space costs half a power of the time, and
    each one in time a whole power.
    """
    exponents = np.exp(_LOG_EXPONENT_STD * normals) - (len(order) + order.count(time_axis)) / 2
    found = np.maximum(shares, _EARLIEST) ** exponents[:, None]
    return np.asarray(found * ((shares > 0) | (time_axis in order)))
