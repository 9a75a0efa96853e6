"""The likelihood of a correction given the measurements, to first order around a fitted formula.

The equations carry a change in the correction through to the measurements. That response is found
for a basis of the library's terms, and any other function is interpolated in that basis. The
fields, the parameters and the other formulas' constants are projected out.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.library import Term, named
from harness.analysis.discovery.likelihood import Likelihood, spread_out
from harness.analysis.discovery.search import Grid
from methods.gp.parametric.refit import Refit
from problems.arrays import Floats
from problems.model.expression import Number

_POINTS, _FROM_FAMILIES, _TOLERANCE = 400, 500, 1e-7
_ABSORBED = 1e-5


def measured_likelihood(
    refit: Refit, name: str, present: Candidate, terms: list[Term], most: int
) -> tuple[Likelihood, Grid, frozenset[str]]:
    """`present` is the correction's formula in the refit. The basis has at most `most` terms.

    The last result has the terms for which a parameter of the model can stand in exactly.
    """
    along = np.array(refit.arguments(name))
    points = along[:, spread_out(along, _POINTS)]
    grid = Grid(terms, named(list(points)))
    chosen, orthonormal, upper = _basis(grid, most)
    members = [
        Candidate((term,), np.array([1.0, *free]), np.ones(1))
        for term, free in map(grid.starts.__getitem__, chosen)
    ]
    trees = [next(each.expressions([Number(v) for v in each.values.tolist()])) for each in members]
    mixing = solve_triangular(upper, np.diag(1 / grid.sizes[chosen]), trans="T").T
    responses = refit.responses(name, trees, mixing)

    left, slopes, stds = refit.linearised()
    others = np.delete(np.arange(len(stds)), refit.places(name))
    priors = np.zeros((len(others), len(others) + len(chosen) + 1))
    priors[:, : len(others)] = np.diag(1 / stds[others])
    priors[:, -1] = (refit.state.estimate.shared / stds)[others]
    data = np.asarray(np.linalg.qr(np.column_stack([slopes[:, others], responses, left]), "r"))
    reduced = np.asarray(np.linalg.qr(np.vstack([data, priors]), "r"))[len(others) :, len(others) :]
    plain = np.flatnonzero(grid.reaches == 0)
    effects = data[:, len(others) : -1] @ (grid.values[plain] @ orthonormal).T
    before, after = (np.linalg.norm(effects[first:], axis=0) for first in (0, len(others)))
    absorbed = frozenset(grid.starts[row].term.text for row in plain[after < _ABSORBED * before])
    weights, values = reduced[:, :-1] @ orthonormal.T, present.at(named(list(points)))
    typical = float(np.sqrt(np.mean(values**2)))
    return (
        Likelihood.of(points, weights, weights @ values - reduced[:, -1], typical),
        grid,
        absorbed,
    )


def _basis(grid: Grid, most: int) -> tuple[list[int], Floats, Floats]:
    """Rows of the grid that span the others, the simplest first; and their QR factors."""
    inner = np.flatnonzero(grid.reaches > 0)
    some = np.random.default_rng(0).permutation(inner)[:_FROM_FAMILIES]
    rows = np.append(np.flatnonzero(grid.reaches == 0), some)
    priorities = np.exp(-grid.complexities[rows] / 2)
    orthonormal, upper, order = qr(grid.values[rows].T * priorities, mode="economic", pivoting=True)
    sizes = np.abs(upper.diagonal())
    count = min(most, int(np.sum(sizes > _TOLERANCE * sizes[0])))
    upper = upper[:count, :count] / priorities[order[:count]]
    return rows[order[:count]].tolist(), orthonormal[:, :count], upper
