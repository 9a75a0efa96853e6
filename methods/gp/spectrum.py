"""The prior variance of each basis function, from the spectral density of a Matérn kernel.

Weighting a fixed basis by a spectral density gives a reduced-rank GP (Solin and Särkkä, 2020).
They use sines on a box; we use Chebyshev polynomials. The density is that in Rasmussen and
Williams (2006), section 4.2.
"""

from collections.abc import Sequence

import numpy as np

from methods.gp.basis import GRADED, ROUGH, Basis
from problems.arrays import Floats

# Centre and spread of the log of each hyperparameter. An amplitude is relative to the function's
# typical size, and a length to half the range of its input.
_AMPLITUDE = (0.0, 1.5)
# A graded prior is never smoother than this. Left free, the evidence follows the smooth bulk of a
# solution, and the bands then miss its layers and kinks.
_GRADED = (np.log(4.5), 0.15)
# A smooth prior rounds off a kink, and is sure of the result. The evidence does not find its way
# from there to a rough one, so the two are fitted apart.
_SMOOTH, _ROUGH = (np.log(30.0), 1.0), (np.log(1.5), 0.15)
_LENGTH = (0.0, 0.8)
# With no bound on its amplitude, a function of many inputs can be made to absorb any error at all.
_LARGEST_CORRECTION = 20.0
# Of an unbounded parameter: a factor of e² either way, for a positive one.
UNKNOWN_STD = 2.0


class Spectra:
    """Variances ∝ (1 + Σ (ℓ ω)² / 2ν)^−(ν + d/2) that sum to a², for each basis in turn.

    Each has the hyperparameters log a, log ν and one log ℓ for each input. The parameters'
    coefficients come last, with a fixed variance, as an enrichment's have. The first `fields`
    bases are those of fields.
    """

    def __init__(self, bases: Sequence[Basis], fields: int, unknowns: Sequence[float]) -> None:
        """`unknowns` has the prior standard deviation of each parameter's coefficient."""
        self._squares = [basis.frequencies**2 for basis in bases]
        self._extras = [2 * np.log(basis.extra_stds) for basis in bases]
        self._unknowns = 2 * np.log(np.array(unknowns, float))
        rows = [
            [
                _AMPLITUDE,
                _smoothness(basis),
                *[_LENGTH] * len(basis.boundary_factor),
            ]
            for basis in bases
        ]
        self.mean, self.std = np.concatenate([np.zeros((0, 2)), *rows]).T
        ends = np.cumsum([len(each) for each in rows])
        self.places = [slice(end - len(each), end) for each, end in zip(rows, ends, strict=True)]
        self.upper_bounds = np.full(len(self.mean), np.inf)
        self.is_graded_amplitude = np.zeros(len(self.mean), bool)
        for index, (basis, place) in enumerate(zip(bases, self.places, strict=True)):
            if index >= fields:
                self.upper_bounds[place.start] = np.log(_LARGEST_CORRECTION)
            if GRADED in basis.boundary_factor:
                self.upper_bounds[place.start + 1] = _GRADED[0]
                self.is_graded_amplitude[place.start] = True

    def log_variances(self, hyperparameters: Floats) -> Floats:
        parts = [
            np.append(
                2 * hyperparameters[place.start] + _log_shares(squares, hyperparameters[place]),
                extra,
            )
            for squares, place, extra in zip(self._squares, self.places, self._extras, strict=True)
        ]
        return np.concatenate([*parts, self._unknowns])

    def jacobian(self, hyperparameters: Floats) -> Floats:
        jacobian = np.zeros(
            (sum(map(len, [*self._squares, *self._extras, self._unknowns])), len(hyperparameters))
        )
        first = 0
        for squares, place, extra in zip(self._squares, self.places, self._extras, strict=True):
            own, rows = hyperparameters[place], slice(first, first + len(squares))
            smoothness, scaled = np.exp(own[1]), _scaled(squares, own)
            total = scaled.sum(axis=1)
            by_scaled = -(smoothness + squares.shape[1] / 2) * scaled / (1 + total[:, None])
            raw = np.column_stack(
                [-smoothness * np.log1p(total) - by_scaled.sum(axis=1), 2 * by_scaled]
            )
            jacobian[rows, place.start] = 2
            jacobian[rows, place.start + 1 : place.stop] = (
                raw - np.exp(_log_shares(squares, own)) @ raw
            )
            first = rows.stop + len(extra)
        return jacobian


def _smoothness(basis: Basis) -> tuple[float, float]:
    factors = basis.boundary_factor
    return _GRADED if GRADED in factors else _ROUGH if ROUGH in factors else _SMOOTH


def _scaled(squares: Floats, own: Floats) -> Floats:
    return np.asarray(squares * (np.exp(2 * own[2:] - own[1]) / 2))


def _log_shares(squares: Floats, own: Floats) -> Floats:
    raw = -(np.exp(own[1]) + squares.shape[1] / 2) * np.log1p(_scaled(squares, own).sum(axis=1))
    # A variance of exactly zero could not be divided by.
    return np.asarray(np.maximum(raw - np.log(np.exp(raw).sum()), -200))
