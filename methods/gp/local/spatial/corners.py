"""The mesh at a sudden start.

The solution has a layer that grows from no thickness, which no mesh resolves at first. Cells
that shrink geometrically towards that corner make its effect on all later times negligible.
"""

import numpy as np

from methods.gp.local.records import Records
from methods.gp.local.rows import Points
from methods.gp.sudden import sudden_walls
from problems.arrays import Floats
from problems.model.task import Task

# The first interval and the cell at the wall, as shares of their ranges, and how fast cells grow.
# The interval is so short that the layer stays within the cell during it.
_FIRST, _GROWTH = (1e-5, 1e-2), (2.0, 1.4)
# The layer is not resolved before the first measurement, or for this share of the record at most.
_ONSET = 0.01


def sudden_sides(records: Records) -> set[int]:
    """The ends in space, 0 or −1, at which some experiment starts suddenly."""
    return {side for task in records.tasks for _, side in sudden_walls(task)}


def onset(task: Task, time_axis: int) -> float:
    """The time from which the mesh has to resolve the layer."""
    low, high = task.bounds[:, time_axis]
    times = np.concatenate([each.points[:, time_axis] for each in task.observations.values()])
    return float(times[times > low].min(initial=low + _ONSET * (high - low)))


def corner_distances(points: Points) -> tuple[Floats, Floats]:
    """Half of each point's distances from the start, and from a wall that starts suddenly.

    Each has the smallest cell added to it. They are infinite if no wall does.
    """
    records, found = points.records, np.full((2, len(points)), np.inf)
    bounds = np.array([task.bounds for task in records.tasks])[points.experiments]
    axes = [records.time_axis, 1 - records.time_axis]
    for side in sudden_sides(records):
        corners = np.array([bounds[:, 0, axes[0]], bounds[:, side, axes[1]]])
        least = np.ptp(bounds, axis=1).T[axes] * np.c_[list(_FIRST)]
        found = np.minimum(found, (np.abs(points.coordinates.T[axes] - corners) + least) / 2)
    return found[0], found[1]


def graded(breaks: Floats, side: int, is_time: bool) -> Floats:
    """Even breaks, with those near one end replaced by ever smaller cells."""
    first, growth, span = _FIRST[not is_time], _GROWTH[not is_time], np.ptp(breaks)
    widths = first * span * growth ** np.arange(60)
    distances = np.append(0, np.cumsum(widths[widths < np.diff(breaks).max() / growth]))
    others = np.abs(breaks - breaks[side])
    kept = breaks[others > min(distances[-1] * (1 + growth) / 2, 0.99 * span)]
    return np.sort(np.append(kept, breaks[side] + (1 + 2 * side) * distances))
