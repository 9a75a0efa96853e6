"""How the log determinants of Laplace's method change with the unknowns, for noisy equations.

Integrating out the fields adds half the log determinant of their precision to the energy, less that
of their prior. A mode that leaves this out is biased towards slow dynamics. The slope of each row
by a field's symbol contributes its own gradient, times the change that the measurements make to
the covariance of that symbol with the row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from methods.gp.local.mesh import STAGES
from methods.gp.local.rows import Estimate, LocalValues, Rows
from methods.gp.local.system import System, step_matrices
from problems.arrays import Floats


@dataclass(frozen=True, eq=False)
class Determinants:
    system: System
    estimate: Estimate
    weights: Floats
    fields: sparse.csr_array
    """The whitened rows' derivatives by the fields' coefficients."""
    solutions: Floats
    changes: Floats
    """These two are the responses of the local unknowns and of the rows to some white noise. In the
    first half of the columns it is in the equations, and in the second half in all other rows."""

    @cached_property
    def _inverse_steps(self) -> Floats:
        mesh, equations = self.system.mesh, self.fields[self.system.are("equation")]
        return np.asarray(np.linalg.inv(step_matrices(mesh, equations, np.arange(len(mesh)))))

    def _responses(self, symbol: str) -> Floats:
        points = self.system.collocation
        return np.asarray(points.design_matrix(symbol) @ self.solutions[: points.mesh.size])

    def covariance(self, equation: int, symbol: str) -> Floats:
        """What the measurements add to that of a symbol with a row, at each collocation point."""
        mesh, place = self.system.mesh, self.system.of_kind("equation")[equation][1]
        after = 2 * np.mean(self._responses(symbol) * self.changes[place], axis=1)
        # Under the prior, a row's noise moves only the coefficients that its interval adds.
        columns, factors = self.system.collocation.design(symbol)
        own = columns[0] - mesh.states
        block = self._inverse_steps[:, own[own >= 0], STAGES * equation : STAGES * (equation + 1)]
        before = np.einsum(
            "isc,ics->is", factors[:, own >= 0].reshape(len(mesh), STAGES, -1), block
        )
        return np.asarray(after - before.ravel())

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The gradients by the local and by the shared unknowns, and the curvature in the shared
        ones, which comes from the scatter that the equations' noise gives the fields."""
        system, space = self.system, self.estimate.space
        values = LocalValues(system.collocation, self.estimate)
        local, shared = np.zeros(len(self.estimate.local)), np.zeros(space.size)
        curvature = np.zeros((space.size, space.size))
        for index, ((*_, rows), place) in enumerate(system.of_kind("equation")):
            assert isinstance(rows, Rows)
            for symbol in (symbol for own in rows.fields.values() for symbol in own):
                slope = system.formulation.rows(rows.partials[symbol], system.collocation)
                if slope.partials:
                    fields, _, dense = slope.jacobian(values, space, self.weights[place])
                    covariances = self.covariance(index, symbol)
                    local[: system.mesh.size] += covariances @ fields
                    shared += covariances @ dense
                    scatter = np.hsplit(self._responses(symbol), 2)[0]
                    curvature += dense.T @ (dense * np.mean(scatter**2, axis=1, keepdims=True))
        return np.nan_to_num(local), np.nan_to_num(shared), np.nan_to_num(curvature)
