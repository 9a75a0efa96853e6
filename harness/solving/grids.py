"""How fine a grid a PDE's forecast needs at each of its times, and the error that it leaves."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from harness.solving.lines import MethodOfLines
from harness.solving.outlook import Outlook
from harness.solving.summaries import Summary, summarised
from harness.solving.trajectories import Trajectories
from harness.solving.watch import watched_times
from problems.arrays import Floats
from problems.errors import InputError

CELLS = {1: (50, 100, 200, 400, 800, 1600), 2: (16, 24, 32, 48, 64, 96, 128)}
"""Along each coordinate of the grids that are tried, by the number of coordinates in space."""
# A grid is fine enough if the next one changes no node by more than this share of the typical
# standard deviation, held between these shares of the field's range.
_OF_THE_STD, _SETTLED = 0.5, (5e-4, 0.03)
# The steps times nodes that a grid may take, which is some tens of seconds for all the draws; and
# the least factor by which a refinement raises that.
_MOST_WORK, _GROWTH = 1.5e6, 3
# A grid resolves a formula if its nodes show this share of the total variation that is seen on a
# grid of this many cells. A variation of this relative size is rounding.
_SHOWN, DENSE, _ROUNDING = 0.97, {1: 12_800, 2: 384, 3: 72}, 1e-9

Formulas = Callable[[float, int], Mapping[str, Floats]]
"""From a time and a number of cells to the values of the given start and forcing, as grids."""

Start = Callable[[int], tuple[Sequence[MethodOfLines], Sequence[Floats]]]
"""From a number of cells to a few draws on that grid, with their states at the start."""


class Grids(NamedTuple):
    cells: Floats
    """The number of cells in the grid that each point is read from. It is zero for an ODE."""
    errors: dict[str, Floats]
    """The standard deviation of the error that the grid leaves in a quantity, at each point."""
    warnings: list[str]


class _Resolution(NamedTuple):
    cells: int
    rival: int
    """The other grid of the last refinement, or zero if the two agree."""
    typical: dict[str, float]
    """The root mean square of each field's change in the last refinement."""


def grids_for(
    start: Start, formulas: Formulas, begin: float, times: Floats, places: Floats
) -> Grids:
    """For each point, the first grid that agrees at its time with the next.

    Its error is taken to be the typical change between those two. If no grids agree, it is the
    change at the point itself, where that is larger.
    """
    start, end = cache(start), float(times.max())
    ladder, dense = CELLS[places.shape[1]], DENSE[places.shape[1]]
    first = start(ladder[0])[0][0]
    breaks = [time for time in first.breaks if begin < time <= end]
    watched = np.union1d(watched_times(begin, end, first.fitted.duration), breaks)
    looks, of_row = np.unique(np.searchsorted(watched, times, "right") - 1, return_inverse=True)
    needs = list(accumulate((cells_needed(formulas(time, dense), ladder) for time in watched), max))
    trial = cache(lambda cells: Trajectories(*start(cells), begin, end))
    found = [_resolution(trial, ladder, watched[look], *needs[look]) for look in looks]
    cells, rivals = np.array([each[:2] for each in found])[of_row].T
    errors = {n: np.array([each.typical[n] for each in found])[of_row] for n in first.fitted.ranges}
    for pair in {each[:2] for each in found if each.rival}:
        rows = (cells == pair[0]) & (rivals == pair[1])
        own, other = (Outlook(*start(n), begin, times[rows], places[rows]).summaries for n in pair)
        for name in own:
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(np.abs(own[name].median - other[name].median), posinf=0)
            least = errors.setdefault(name, np.zeros(len(times)))
            least[rows] = np.maximum(change, least[rows])
    warning = (
        f"At {np.count_nonzero(rivals):,} of the points, the limit on work stops the grid's "
        "refinement before the forecast has settled. The bands there include the change in the "
        "last refinement."
    )
    return Grids(cells, errors, [warning] * bool(rivals.any()))


def cells_needed(grids: Mapping[str, Floats], ladder: Sequence[int]) -> tuple[float, str]:
    """The fewest cells that resolve every formula, and the name of the formula that needs most.

    `grids` has their values on a dense grid. The number is infinite if none of the `ladder` does.
    Two coarser grids could both miss a narrow pulse, and so agree on a wrong forecast.
    """
    needs = [(0.0, "")]
    for name, grid in grids.items():
        for values in (np.moveaxis(grid, axis, 0) for axis in range(grid.ndim)):
            dense = len(values) - 1
            picks = (np.linspace(0, dense, n + 1).round().astype(int) for n in (*ladder, dense))
            *shown, whole = (np.abs(np.diff(values[e], axis=0)).sum(axis=0).mean() for e in picks)
            is_enough = np.array(shown) >= _SHOWN * whole - _ROUNDING * np.abs(values).max()
            needs.append((np.where(is_enough, ladder, np.inf).min(), name))
    return max(needs)


def too_fine(formula: str, cells: int) -> InputError:
    return InputError(
        f"The formula for {formula} varies too finely for a grid of {cells:,} cells, which is the "
        "finest that this forecast can have. Widen its narrowest peaks."
    )


def compared(
    coarse: Floats, fine: Summary, fitted: Sequence[float], is_everywhere: bool = True
) -> tuple[bool, float]:
    """Whether a field's median on one grid agrees with that on the next, and their typical gap.

    They have to agree everywhere, or else in the root mean square. The range that the field had in
    the fit counts towards its range here.
    """
    width = np.ptp([*fitted, *fine.median[np.isfinite(fine.median)]] or [0.0]) or 1.0
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(coarse - fine.median) / width, nan=1.0).clip(0, 1)
        spread = np.sqrt(np.mean(np.nan_to_num(fine.std / width, nan=np.inf) ** 2))
    gaps = np.where(np.isfinite(coarse) | np.isfinite(fine.median), gaps, 0.0)
    typical = np.sqrt(np.mean(gaps**2))
    agrees = (gaps.max() if is_everywhere else typical) <= np.clip(_OF_THE_STD * spread, *_SETTLED)
    return bool(agrees), float(width * typical)


def _resolution(
    trial: Callable[[int], Trajectories],
    ladder: Sequence[int],
    time: float,
    need: float,
    formula: str,
) -> _Resolution:
    @cache
    def fields(cells: int) -> dict[str, Summary]:
        states = [path[0] for path in trial(cells).advance(np.array([time]))]
        with np.errstate(all="ignore"):
            return {n: summarised(each) for n, each in trial(cells).fields(time, states).items()}

    for coarse, fine in pairwise(ladder):
        few, many = (trial(cells).lines[0] for cells in (coarse, fine))
        is_settled, typical = fine >= need, {}
        for name, ends in few.fitted.ranges.items():
            one = few.nodes.at(fields(coarse)[name].median[None], many.nodes.places)[0]
            agrees, typical[name] = compared(one, fields(fine)[name], ends)
            is_settled &= agrees
        if is_settled:
            return _Resolution(coarse, 0, typical)
        if _GROWTH * trial(fine).work > _MOST_WORK:
            break
    if fine < need:
        raise too_fine(formula, fine)
    cells, rival = (coarse, fine) if trial(fine).work > _MOST_WORK else (fine, coarse)
    return _Resolution(cells, rival, typical)
