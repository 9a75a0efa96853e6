"""How fine a grid a PDE's forecast needs at each of its times."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harness.solving.outlook import at_places
from harness.solving.summaries import Summary, summarised
from harness.solving.trajectories import Trajectories
from problems.arrays import Floats

CELLS = (50, 100, 200, 400, 800, 1600)
# A grid is fine enough if halving its cells changes no node by more than this share of the typical
# standard deviation, held between these shares of the field's range.
_OF_THE_STD, _SETTLED = 0.5, (5e-4, 0.03)
# The steps times nodes that a grid may take, which is some tens of seconds for all the draws; and
# the least factor by which a refinement raises that.
_MOST_WORK, _GROWTH = 1.5e6, 3


class Resolution(NamedTuple):
    cells: int
    error: float
    """Zero if the grid is fine enough. Otherwise, by how much the last refinement that the limit on
    work allows changed a field, as a share of its range."""


def resolutions(trial: Callable[[int], Trajectories], times: Floats) -> list[Resolution]:
    """For each of some rising times, the first grid that agrees with one twice as fine.

    `trial` starts a few draws on a grid with some number of cells.
    """
    trial = cache(trial)
    return [_resolution(trial, time) for time in times]


def _resolution(trial: Callable[[int], Trajectories], time: float) -> Resolution:
    @cache
    def fields(cells: int) -> dict[str, Summary]:
        states = [path[0] for path in trial(cells).advance(np.array([time]))]
        with np.errstate(all="ignore"):
            return {n: summarised(each) for n, each in trial(cells).fields(time, states).items()}

    for coarse, fine in pairwise(CELLS):
        few, many = (trial(cells).lines[0] for cells in (coarse, fine))
        changes, limits = [], []
        for name, ends in few.fitted.ranges.items():
            one = at_places(few.nodes, fields(coarse)[name].median[None], many.nodes)[0]
            other = fields(fine)[name]
            width = np.ptp([*ends, *other.median[np.isfinite(other.median)]]) or 1.0
            with np.errstate(all="ignore"):
                gaps = np.nan_to_num(np.abs(one - other.median) / width, nan=1.0).clip(0, 1)
                typical = np.sqrt(np.mean(np.nan_to_num(other.std / width, nan=np.inf) ** 2))
            changes.append(gaps[np.isfinite(one) | np.isfinite(other.median)].max(initial=0))
            limits.append(np.clip(_OF_THE_STD * typical, *_SETTLED))
        if np.less_equal(changes, limits).all():
            return Resolution(coarse, 0.0)
        if _GROWTH * (work := trial(fine).work) > _MOST_WORK:
            return Resolution(coarse if work > _MOST_WORK else fine, max(changes))
    return Resolution(fine, max(changes))
