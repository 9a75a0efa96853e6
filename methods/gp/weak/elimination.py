"""The tested equations to first order in the fields, with the fields integrated out.

Let the fields be their posterior mean plus white variables w, and let the tested residuals near w₀
be r(θ) + A (w − w₀). If the equations hold up to noise of variance q, then r(θ) − A w₀ is normal
with the covariance S = A Aᵀ + q. What is left is a regression for the shared unknowns θ. This is
the covariance of Bortz, Messenger and Dukic (2023), for any form of the equations.

Noise in the fields would pass for information in that regression. So r changes with θ as it does at
fields whose noisy modes are damped, which serve as instrumental variables.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from methods.gp.space import Space
from methods.gp.weak.estimate import Estimate, Jacobian
from problems.arrays import Floats

_JITTER, _HALVINGS = 1e-11, 3


@dataclass(frozen=True, eq=False)
class Elimination:
    jacobian: Jacobian
    variances: Floats
    """Of the noise in each block's tests."""

    @property
    def estimate(self) -> Estimate:
        return self.jacobian.estimate

    @cached_property
    def of_rows(self) -> Floats:
        return self.variances.repeat(list(map(len, self.estimate.blocks)))

    @cached_property
    def _lower(self) -> Floats:
        whole = self.jacobian.gram.copy()
        np.fill_diagonal(whole, (1 + _JITTER) * whole.diagonal() + self.of_rows)
        return np.asarray(cholesky(whole.T, lower=True, overwrite_a=True, check_finite=False))

    def whitened(self, tested: Floats) -> Floats:
        """Along the last axis."""
        return np.asarray(solve_triangular(self._lower, tested.T, 0, True, check_finite=False).T)

    def residuals(self, space: Space, shared: Floats) -> Floats:
        """They are standard normal if the model is right."""
        return self.whitened(self.jacobian.intercepts(space, shared))

    def multipliers(self, residuals: Floats) -> Floats:
        """S⁻¹ (r − A w₀), from whitened residuals."""
        return np.asarray(solve_triangular(self._lower, residuals.T, 1, True).T)

    def following(self, residuals: Floats) -> Floats:
        """The variables w that explain each row of whitened residuals best."""
        return -self.jacobian.transposed_times(self.multipliers(residuals))

    def change(self, residuals: Floats) -> Floats:
        """What the step from w₀ to those variables adds to the tests, to first order."""
        return np.asarray(-self.jacobian.gram @ self.multipliers(residuals) - self.jacobian.offset)

    def log_likelihood(self, space: Space, shared: Floats) -> float:
        return self._log_density(self.residuals(space, shared))

    def _log_density(self, residuals: Floats) -> float:
        return -float(residuals @ residuals / 2 + np.log(self._lower.diagonal()).sum())

    def with_better_noise(
        self, residuals: Floats, least: Floats, most: Floats
    ) -> tuple["Elimination", float]:
        """After a step of Fisher scoring in each variance, and what that adds to the likelihood.

        The expected curvature may be far from the actual one, so the step is halved until it gains.
        """
        lower = lapack.dpotri(self._lower, lower=1)[0]
        diagonal, multipliers = lower.diagonal(), self.multipliers(residuals)
        slopes, curvatures = np.transpose(
            [
                [
                    np.sum(multipliers[rows] ** 2 - diagonal[rows]),
                    2 * np.sum(lower[rows, rows] ** 2) - np.sum(diagonal[rows] ** 2),
                ]
                for rows in self.estimate.rows
            ]
        )
        new = np.clip(
            np.maximum(self.variances + slopes / curvatures, self.variances / 30), least, most
        )
        before, tested = self._log_density(residuals), self._lower @ residuals
        for _ in range(_HALVINGS):
            trial = replace(self, variances=new)
            if (gain := trial._log_density(trial.whitened(tested)) - before) >= 0:
                return trial, gain
            new = np.sqrt(new * self.variances)
        return self, 0.0
