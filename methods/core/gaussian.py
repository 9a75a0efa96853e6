"""The exact posterior of a linear model with Gaussian noise and independent Gaussian priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from problems.task import Floats

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Squares:
    """‖J θ − z‖² over `count` rows, in a size that does not depend on their number."""

    columns: Indices
    """The entries of θ that J acts on, in rising order."""
    gram: Floats
    """JᵀJ."""
    moment: Floats
    """Jᵀz."""
    constant: float
    """zᵀz."""
    count: int

    @classmethod
    def of(cls, columns: Indices, jacobian: Floats, targets: Floats) -> "Squares":
        gram = jacobian.T @ jacobian
        return cls(columns, gram, targets @ jacobian, float(targets @ targets), len(targets))

    def __add__(self, other: "Squares") -> "Squares":
        return replace(
            self,
            gram=self.gram + other.gram,
            moment=self.moment + other.moment,
            constant=self.constant + other.constant,
            count=self.count + other.count,
        )

    def at(self, coefficients: Floats) -> float:
        own = coefficients[self.columns]
        return max(0.0, float(own @ (self.gram @ own - 2 * self.moment)) + self.constant)

    @cached_property
    def blocks(self) -> list[tuple[tuple[slice, slice], Floats]]:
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
    """θ given the terms, for θ ~ N(0, diag(spreads²)) and one noise variance for each term.

    It works on θ / spreads, whose precision has no eigenvalue below one, however small a spread.
    """

    def __init__(self, terms: Sequence[Squares], variances: Floats, spreads: Floats) -> None:
        self.spreads = spreads
        precision, pull = np.zeros((len(spreads), len(spreads))), np.zeros(len(spreads))
        for term, variance in zip(terms, variances, strict=True):
            pull[term.columns] += term.moment / variance
            for place, block in term.blocks:
                precision[place] += block / variance
        precision *= spreads
        precision *= spreads[:, None]
        self._factor = _cholesky(precision)
        self.whitened: Floats = lapack.dpotrs(self._factor, pull * spreads, lower=1)[0]
        self.mean = self.whitened * spreads
        self.misfits = np.array([term.at(self.mean) for term in terms]) / variances
        """Each term's sum of squares at the mean, in units of its noise."""
        counts = np.array([term.count for term in terms])
        self.log_evidence = -float(
            (self.misfits.sum() + self.whitened @ self.whitened) / 2
            + counts @ np.log(2 * np.pi * variances) / 2
            + np.log(self._factor.diagonal()).sum()
        )

    def whitened_covariance(self) -> Floats:
        lower = lapack.dpotri(self._factor, lower=1)[0]
        covariance = lower + lower.T
        np.fill_diagonal(covariance, lower.diagonal())
        return np.asarray(covariance)

    def solve(self, rows: Floats) -> Floats:
        """Each row times the covariance of θ."""
        solved = lapack.dpotrs(self._factor, (rows * self.spreads).T, lower=1)[0]
        return np.asarray(solved.T * self.spreads)

    def deviations(self, normals: Floats) -> Floats:
        """Draws of θ less its mean, from standard normals of shape (draws, coefficients)."""
        solved = lapack.dtrtrs(self._factor, normals.T, lower=1, trans=1)[0]
        return np.asarray(solved.T * self.spreads)


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor of `matrix` + I. Rounding can outweigh I, which jitter makes up for."""
    diagonal = matrix.diagonal().copy()
    if np.isfinite(diagonal).all():
        for jitter in (0.0, 1e-14, 1e-12, 1e-10):
            np.fill_diagonal(matrix, diagonal * (1 + jitter) + 1)
            factor, failure = lapack.dpotrf(matrix.T, lower=1)
            if not failure:
                return np.asarray(factor)
    raise FloatingPointError(
        "The linearised equations are not finite. Check that the equations and their slopes are "
        "defined wherever the fields may go."
    )
