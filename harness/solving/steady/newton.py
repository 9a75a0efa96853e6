"""Newton's method for all the draws of a boundary value problem.

The draws are alike, so they share the factors of one draw's Jacobian for as long as their steps
shrink quickly. A step is accepted if the next one would be shorter (Deuflhard, 2004).
"""

from functools import cache

import numpy as np

from harness.solving.steady.galerkin import Galerkin, Solve
from problems.arrays import Floats
from problems.model.algebra import summands
from problems.model.expression import symbols

_TOLERANCE, _STEPS, _SHORTEST = 1e-5, 60, 1e-3
# A draw gets new factors if a step leaves more than this share of its length for the next.
_SLOW = 0.6
# The share of its size by which a solution may miss an equation or a condition.
_MOST_MISSED = 0.05
# An equation's terms may all vanish, so they count as at least this share of its unit.
_NO_TERMS = 1e-4


def solved(space: Galerkin, start: Floats) -> Floats:
    """The state of each draw, which is NaN where no solution was found."""
    state, count = np.nan_to_num(start), len(start)
    residuals, shares = space.residuals(state), np.ones(count)
    is_lost = np.asarray(~np.isfinite(residuals).all(axis=1) | np.isnan(start).any(axis=1))
    solvers: list[Solve | None] = [None] * count
    is_done, is_fresh = is_lost.copy(), np.zeros(count, bool)

    def steps_for(errors: Floats) -> tuple[Floats, Floats]:
        found = np.zeros(state.shape)
        for solver in {each for each, done in zip(solvers, is_done, strict=True) if not done}:
            assert solver
            rows = [n for n, each in enumerate(solvers) if each is solver and not is_done[n]]
            found[rows] = solver(errors[rows])
        return found, np.sqrt(np.mean((found / space.units) ** 2, axis=1))

    is_slow, units, turn = ~is_done, None, 0
    for _ in range(_STEPS):
        if is_slow.any():
            slopes, rows = space.slopes(state), np.flatnonzero(is_slow)
            # The slow draws first try the new factors of a few of them.
            for group in np.array_split(rows, min(len(rows), 2 ** max(turn - 1, 0))):
                shared, units = space.linearised(slopes, group[0])
                for row in group:
                    solvers[row], is_fresh[row] = shared, row == group[0]
            turn += 1
        steps, lengths = steps_for(residuals)
        is_done |= lengths < _TOLERANCE
        if is_done.all():
            break
        trial = state + (shares * ~is_done)[:, None] * steps
        after = space.residuals(trial)
        ratios = np.nan_to_num(steps_for(after)[1] / np.maximum(lengths, _TOLERANCE), nan=np.inf)
        is_better = ~is_done & (ratios < 1 - shares / 4)
        state[is_better], residuals[is_better] = trial[is_better], after[is_better]
        is_slow = ~is_done & np.where(is_better, ratios > _SLOW, ~is_fresh)
        shares = np.where(
            is_better, np.minimum(2 * shares, 1), np.where(is_fresh, shares / 3, shares)
        )
        is_fresh &= ~is_better
        is_lost |= shares < _SHORTEST
        is_done |= is_lost
    is_lost |= ~is_done
    if units is not None:
        is_lost |= ~(_missed(space, state, residuals, units) < _MOST_MISSED)
    return np.where(is_lost[:, None], np.nan, state)


def _missed(space: Galerkin, state: Floats, residuals: Floats, units: Floats) -> Floats:
    """Least squares come to rest even where there is no solution, which this would show."""
    found, first, values = [], 0, cache(lambda sites: sites.values(state))
    for sites, expression in space.blocks:
        rows = slice(first, first := first + len(sites.points))
        errors = np.abs(residuals[:, rows])
        terms = sum(np.abs(values(sites).of(each)) for each in summands(expression))
        if sites is space.inside:
            sizes = terms + _NO_TERMS * units[rows]
        else:
            has_slope = any(space.terms.model.derivative(n)[1] for n in symbols(expression))
            sizes = terms * has_slope + units[rows]
        found.append(np.median(errors / sizes, axis=1))
    return np.asarray(np.max(found, axis=0))
