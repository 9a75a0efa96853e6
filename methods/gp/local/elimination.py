"""The linearised problem, with the fields and each experiment's own parameters eliminated.

The rows r + B x + O p + C θ have a banded B for the fields x, an O that is block diagonal by
experiment, and a dense C for the shared unknowns θ. Projecting out B and O leaves the small problem
‖P r + P C θ‖², whose matrix (P C)ᵀ(P C) is the Schur complement of the normal equations. Formed as
this product, and not as a difference, it keeps its digits when the equations are tight.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.banded import Banded
from methods.gp.local.rows import Jacobian
from problems.arrays import Floats

_FEWEST_COLUMNS, _MOST_ENTRIES = 7, 10**6


class Elimination:
    def __init__(
        self,
        jacobian: Jacobian,
        tight: NDArray[np.bool_],
        units: Floats,
        row_owners: Indices,
        column_owners: Indices,
    ) -> None:
        """The owners are the experiments of the rows, and of the fields' coefficients."""
        self._banded = Banded(jacobian.fields, tight, units)
        self.log_determinant = self._banded.log_determinant
        """Of the normal equations of all that is eliminated."""
        self._kinds, count = jacobian.own.shape[1], int(column_owners.max()) + 1
        self._size = len(units) + count * self._kinds
        if self._kinds:
            fields, left = self._banded.solve(jacobian.own)
            self._fields = _by_experiment(fields, column_owners, count)
            self._left = _by_experiment(left, row_owners, count)
            gram = (self._left.T @ left).reshape(count, self._kinds, self._kinds)
            self._covariances = np.linalg.inv(gram)
            self.log_determinant += float(np.linalg.slogdet(gram)[1].sum())
        self.following, self.reduced = self.solve(jacobian.shared)
        """A step δθ moves the local unknowns by −following δθ, and the rows by reduced δθ."""

    def solve(self, columns: Floats) -> tuple[Floats, Floats]:
        """The local unknowns that explain each column best, and what they leave of it."""
        local, left = np.empty((self._size, columns.shape[1])), np.empty(columns.shape)
        # A few columns at a time, which bounds the memory that the solver takes beside these.
        count = max(_FEWEST_COLUMNS, _MOST_ENTRIES // len(columns))
        for some in (slice(first, first + count) for first in range(0, columns.shape[1], count)):
            local[:, some], left[:, some] = self._solve(np.ascontiguousarray(columns[:, some]))
        return local, left

    def _solve(self, columns: Floats) -> tuple[Floats, Floats]:
        fields, left = self._banded.solve(columns)
        if not self._kinds:
            return fields, left
        rhs = (self._left.T @ left).reshape(-1, self._kinds, columns.shape[1])
        own = (self._covariances @ rhs).reshape(-1, columns.shape[1])
        return np.concatenate([fields - self._fields @ own, own]), left - self._left @ own


def _by_experiment(compact: Floats, owners: Indices, count: int) -> sparse.csr_array:
    """With each row's entries moved to the columns of its own experiment."""
    kinds = compact.shape[1]
    columns = owners[:, None] * kinds + np.arange(kinds)
    return sparse.csr_array(
        (compact.ravel(), columns.ravel(), kinds * np.arange(len(owners) + 1)),
        shape=(len(owners), count * kinds),
    )
