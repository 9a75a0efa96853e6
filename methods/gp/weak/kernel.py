"""A field's prior and its noise level, by the evidence of its measurements alone.

The kernel is a product of one Matérn kernel for each coordinate. On a complete grid its matrix is a
Kronecker product, whose evidence is exact and cheap (Saatçi, 2011). Other points are taken as some
independent patches, which is a composite likelihood.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from methods.gp.basis import Basis
from methods.gp.patches import patches
from methods.gp.spectrum import Spectra
from methods.gp.weak.expansion import Axis, Layout, along_axes, outer
from problems.arrays import Floats

_PATCH, _JITTER = 400, 1e-11
# The bounds of an axis's log amplitude, log smoothness and log length.
_BOUNDS = [(-8.0, 3.0), (np.log(2.5), np.log(200.0)), (-8.0, 3.0)]
# The first lengths that are tried, as shares of half of the range.
_LENGTHS = (1.0, 0.3, 0.1, 0.03, 0.01)


class Kernel(NamedTuple):
    bases: Sequence[Basis]
    hyperparameters: Floats
    """A row for each coordinate, with the logs of an amplitude, a smoothness and a length."""
    noise: float

    def axes(self, lengths: Floats | float = 1.0) -> list[Axis]:
        """The products of their functions have independent coefficients of unit variance.

        `lengths` are factors on the kernel's own.
        """
        rows = self.hyperparameters + np.multiply.outer(np.log(lengths), [0, 0, 1])
        return [
            Axis(basis, np.diag(np.exp(Spectra([basis], 0, ()).log_variances(own) / 2)))
            for basis, own in zip(self.bases, rows, strict=True)
        ]


class _Sample(Protocol):
    def cost(self, variances: Sequence[Floats], noise: float) -> tuple[float, list[Floats], float]:
        """Minus the log evidence, and its derivatives by the variances and by that of the noise."""


class _Grid:
    def __init__(self, bases: Sequence[Basis], layout: Layout, values: Floats) -> None:
        pairs = zip(bases, layout.ticks, strict=True)
        factors = [np.linalg.qr(basis.tables([ticks]).design(())) for basis, ticks in pairs]
        self._designs = [each.R for each in factors]
        self._values = along_axes(layout.as_grid(values), [each.Q.T for each in factors])
        self._rest = max(float(values @ values - np.sum(self._values**2)), 0.0)
        self._spare = len(values) - self._values.size

    def cost(self, variances: Sequence[Floats], noise: float) -> tuple[float, list[Floats], float]:
        pairs = list(zip(self._designs, variances, strict=True))
        spectra = [np.linalg.eigh(design * own @ design.T) for design, own in pairs]
        powers = [each.eigenvalues.clip(0) for each in spectra]
        totals = outer(powers) + noise
        values = along_axes(self._values, [each.eigenvectors.T for each in spectra])
        weights, slopes = values / totals, []
        for axis, (design, spectrum) in enumerate(zip(self._designs, spectra, strict=True)):
            others = outer(powers[:axis] + powers[axis + 1 :]).ravel()
            own, inverse = (
                np.moveaxis(each, axis, 0).reshape(len(design), -1)
                for each in (weights, 1 / totals)
            )
            inner, turned = np.diag(inverse @ others) - own * others @ own.T, spectrum[1].T @ design
            slopes.append((turned * (inner @ turned)).sum(axis=0) / 2)
        cost = np.sum(values * weights + np.log(totals)) + self._rest / noise
        by_noise = np.sum(1 / totals - weights**2) + self._spare / noise - self._rest / noise**2
        return float(cost + self._spare * np.log(noise)) / 2, slopes, float(by_noise) / 2


class _Patch:
    def __init__(self, bases: Sequence[Basis], points: Floats, values: Floats) -> None:
        pairs = zip(bases, points.T, strict=True)
        self._designs, self._values = [each.tables([own]).design(()) for each, own in pairs], values

    def cost(self, variances: Sequence[Floats], noise: float) -> tuple[float, list[Floats], float]:
        # A smooth kernel gives most of the polynomials no weight.
        counts = [np.sum(own > _JITTER**1.5 * own[0]) for own in variances]
        designs = [each[:, :count] for each, count in zip(self._designs, counts, strict=True)]
        roots = (e * np.sqrt(own[: e.shape[1]]) for e, own in zip(designs, variances, strict=True))
        kernels = [each @ each.T for each in roots]
        whole = np.prod(kernels, axis=0)
        whole += (noise + _JITTER * whole.diagonal().max()) * np.eye(len(whole))
        factor = lapack.dpotrf(whole, lower=1)[0]
        lower = lapack.dpotri(factor, lower=1)[0]
        inverse = lower + np.tril(lower, -1).T
        weights = inverse @ self._values
        inner = (inverse - np.outer(weights, weights)) / 2
        slopes = [
            (design * (prod(kernels[:n] + kernels[n + 1 :], start=inner) @ design)).sum(axis=0)
            for n, design in enumerate(designs)
        ]
        slopes = [np.pad(e, (0, len(v) - len(e))) for e, v in zip(slopes, variances, strict=True)]
        cost = weights @ self._values / 2 + np.log(np.abs(factor.diagonal())).sum()
        return float(cost), slopes, float(inner.trace())


def fitted_kernel(
    bases: Sequence[Basis], points: Floats, values: Floats, noise: tuple[float, float]
) -> Kernel:
    """`values` are standardised, and `noise` has the least and the most that its level may be."""
    samples: list[_Sample]
    if (layout := Layout.of(points)).is_grid:
        samples = [_Grid(bases, layout, values)]
    else:
        chosen = patches(points, values, _PATCH, np.random.default_rng(0))
        samples = [_Patch(bases, points[rows], values[rows]) for rows in chosen]
    spectra = [Spectra([basis], 0, ()) for basis in bases]
    means, stds = (np.concatenate([getattr(e, name) for e in spectra]) for name in ("mean", "std"))

    def variances(at: Floats) -> list[Floats]:
        pairs = zip(spectra, at[:-1].reshape(-1, 3), strict=True)
        return [np.exp(spectrum.log_variances(own)) for spectrum, own in pairs]

    def objective(at: Floats) -> tuple[float, Floats]:
        """The last entry is the log of the noise level."""
        own, variance, scores = variances(at), float(np.exp(2 * at[-1])), (at[:-1] - means) / stds
        total, gradient = float(scores @ scores) / 2, np.append(scores / stds, 0.0)
        chain = [e.jacobian(h) for e, h in zip(spectra, at[:-1].reshape(-1, 3), strict=True)]
        for cost, slopes, by_noise in (each.cost(own, variance) for each in samples):
            parts = (a * b @ c for a, b, c in zip(slopes, own, chain, strict=True))
            total, gradient = total + cost, gradient + np.hstack([*parts, 2 * variance * by_noise])
        return total, gradient

    is_length, limits = np.arange(len(means)) % 3 == 2, np.log(noise)
    starts = [
        np.append(means + is_length * np.log(length), np.clip(np.log(0.2), *limits))
        for length in _LENGTHS
    ]
    trials = list(map(objective, starts))
    first = int(np.argmin([cost for cost, _ in trials]))
    # The first step is as long as the gradient, and a long one may end on a plateau.
    cost, unit = trials[first][0], 1 + np.abs(trials[first][1]).max()

    def scaled(at: Floats) -> tuple[float, Floats]:
        total, gradient = objective(at)
        return (total - cost) / unit, gradient / unit

    best = minimize(
        scaled,
        starts[first],
        jac=True,
        method="L-BFGS-B",
        bounds=[*_BOUNDS * len(bases), tuple(limits)],
        options={"maxfun": 80, "ftol": 0.05 / unit, "gtol": 0.5 / unit},
    ).x
    return Kernel(bases, best[:-1].reshape(-1, 3), float(np.exp(best[-1])))
