"""Bayesian linear regression: the exact posterior and the marginal likelihood.

For θ ~ N(0, S²) with S diagonal, and blocks z_b ~ N(J_b θ, σ_b² I) of n_b rows each,

    A = I + Σ_b S J_bᵀ J_b S / σ_b²,    w = A⁻¹ S Σ_b J_bᵀ z_b / σ_b²,    θ | z ~ N(S w, S A⁻¹ S),

    −2 log p(z) = Σ_b [‖J_b S w − z_b‖² / σ_b² + n_b log 2πσ_b²] + ‖w‖² + log det A.

This is the weight-space view in Rasmussen and Williams (2006), section 2.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, cho_solve, lapack, solve_triangular

from problems.arrays import Floats

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """‖J θ − z‖² over `count` rows, in a size that does not depend on their number."""

    columns: Indices
    """The entries of θ that J acts on, in rising order."""
    gram: Floats
    """JᵀJ."""
    rhs: Floats
    """Jᵀz."""
    constant: float
    """zᵀz."""
    count: int

    @classmethod
    def of(cls, columns: Indices, jacobian: Floats, targets: Floats) -> "NormalEquations":
        gram = jacobian.T @ jacobian
        return cls(columns, gram, targets @ jacobian, float(targets @ targets), len(targets))

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return replace(
            self,
            gram=self.gram + other.gram,
            rhs=self.rhs + other.rhs,
            constant=self.constant + other.constant,
            count=self.count + other.count,
        )

    def at(self, coefficients: Floats) -> float:
        own = coefficients[self.columns]
        return max(0.0, float(own @ (self.gram @ own - 2 * self.rhs)) + self.constant)

    @cached_property
    def pieces(self) -> list[tuple[tuple[slice, slice], Floats]]:
        """The Gram matrix in pieces, each with its place in one over all of θ."""
        cuts = [0, *(np.flatnonzero(np.diff(self.columns) > 1) + 1), len(self.columns)]
        runs = [
            (slice(self.columns[start], self.columns[stop - 1] + 1), slice(start, stop))
            for start, stop in pairwise(cuts)
            if stop > start
        ]
        return [
            ((rows, columns), self.gram[own_rows, own_columns])
            for (rows, own_rows), (columns, own_columns) in product(runs, runs)
        ]


class Posterior:
    """The posterior of θ, given the blocks' normal equations and one noise variance for each.

    It works on the whitened coefficients θ / `prior_stds`. Their precision A has no eigenvalue
    below one, however small a prior variance is.
    """

    def __init__(
        self, terms: Sequence[NormalEquations], variances: Floats, prior_stds: Floats
    ) -> None:
        self.prior_stds = prior_stds
        precision, rhs = np.zeros((len(prior_stds), len(prior_stds))), np.zeros(len(prior_stds))
        for term, variance in zip(terms, variances, strict=True):
            rhs[term.columns] += term.rhs / variance
            for place, block in term.pieces:
                _add_multiple(precision, place, block, 1 / variance)
        precision *= prior_stds
        precision *= prior_stds[:, None]
        self._factor = _cholesky(precision)
        self.whitened: Floats = cho_solve((self._factor, True), rhs * prior_stds, False, False)
        self.mean = self.whitened * prior_stds
        self.misfits = np.array([term.at(self.mean) for term in terms]) / variances
        """Each term's sum of squares at the mean, in units of its noise."""
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())
        """Of the whitened precision."""
        counts = np.array([term.count for term in terms])
        self.log_evidence = -float(
            (self.misfits.sum() + self.whitened @ self.whitened) / 2
            + counts @ np.log(2 * np.pi * variances) / 2
            + self.log_determinant / 2
        )

    def whitened_precision(self) -> Floats:
        return np.asarray(self._factor @ self._factor.T)

    def whitened_covariance(self) -> Floats:
        lower = lapack.dpotri(self._factor, lower=1)[0] if self._factor.size else self._factor
        covariance = lower + lower.T
        np.fill_diagonal(covariance, lower.diagonal())
        return np.asarray(covariance)

    def solve(self, rows: Floats) -> Floats:
        """Each row times the covariance of θ."""
        solved = cho_solve((self._factor, True), (rows * self.prior_stds).T, False, False)
        return np.asarray(solved.T * self.prior_stds)

    def deviations(self, normals: Floats) -> Floats:
        """θ less its mean: S R⁻ᵀ ε, for A = R Rᵀ and standard normals ε, a row for each draw."""
        solved = solve_triangular(self._factor, normals.T, 1, lower=True, check_finite=False)
        return np.asarray(solved.T * self.prior_stds)

    def scores(self, normals: Floats) -> Floats:
        """Rows whose covariance is the precision of θ: S⁻¹ R ε."""
        return np.asarray(normals @ self._factor.T / self.prior_stds)


def _add_multiple(total: Floats, place: tuple[slice, slice], block: Floats, factor: float) -> None:
    """In place. These matrices are too large for the cache, so every pass over one counts."""
    if block.size == total.size:
        blas.daxpy(block.ravel(), total.ravel(), a=factor)
    else:
        total[place] += factor * block


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor of `matrix` + I. Rounding can outweigh I, which jitter makes up for."""
    diagonal = matrix.diagonal().copy()
    if not diagonal.size:
        return matrix
    if np.isfinite(diagonal).all():
        for jitter in (0.0, 1e-14, 1e-12, 1e-10):
            np.fill_diagonal(matrix, diagonal * (1 + jitter) + 1)
            factor, failure = lapack.dpotrf(matrix.T, lower=1)
            if not failure:
                return np.asarray(factor)
    raise FloatingPointError(
        "The linearised equations are not finite. Check that the equations and their "
        "derivatives are defined wherever the fields may go."
    )
