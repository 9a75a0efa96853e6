"""The linear systems of Newton's method on a mesh of rectangles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, gmres, splu

from problems.arrays import Floats

# The residual that GMRES may leave, as a share of the right-hand side.
_TOLERANCE = 1e-6
# Beyond this many iterations with old factors, new ones are the cheaper way.
_MOST_ITERATIONS = 25


def nested_dissection(places: Floats, axis: Floats) -> NDArray[np.intp]:
    """An order of elimination for unknowns at `places`, shape (2, unknowns) (George, 1973).

    A line of the mesh splits the unknowns into two halves that do not touch, and comes after both.
    Factorising then takes O(n^1.5) operations. Unknowns that no line parts keep their order, so a
    pressure that follows the velocities never meets the zero on its diagonal.
    """
    position = np.interp(places, axis, np.arange(len(axis))).round(6)

    def ordered(own: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        low, high = position[:, own].min(axis=1), position[:, own].max(axis=1)
        longer = np.argmax(high - low)
        if high[longer] - low[longer] < 3:
            return [own]
        side = position[longer, own] - np.round((low[longer] + high[longer]) / 2)
        return [*ordered(own[side < 0]), *ordered(own[side > 0]), own[side == 0]]

    return np.concatenate(ordered(np.arange(places.shape[1])))


class RecyclingSolver:
    """Solves a sequence of similar systems, whose unknowns are already in their best order.

    One matrix's LU factors precondition GMRES on the later ones (Knoll and Keyes, 2004).
    """

    def __init__(self) -> None:
        self._factors: Any = None

    def solve(self, matrix: Any, rhs: Floats) -> Floats:
        if self._factors:
            solution, failed = gmres(
                LinearOperator(
                    matrix.shape, lambda z: matrix @ self._factors.solve(z), dtype=float
                ),
                rhs,
                rtol=_TOLERANCE,
                restart=_MOST_ITERATIONS,
                maxiter=1,
            )
            if not failed:
                return np.asarray(self._factors.solve(solution))
        self._factors = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
        return np.asarray(self._factors.solve(rhs))
