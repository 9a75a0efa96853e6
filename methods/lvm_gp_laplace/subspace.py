"""The directions in weight space that matter, and a prior on them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from methods.lvm_gp_laplace.settings import LaplaceSettings
from methods.lvm_gp_laplace.tangent import Tangent
from problems.task import Floats

# Directions that change the predictions less than this share of the strongest one are rounding.
_WEAKEST = 1e-6
_FIELDS = "fields"
_AMPLITUDE_SPREAD, _LARGEST_AMPLITUDE = 1.5, 1e3
_OVERSAMPLING = 50


class Subspace(NamedTuple):
    """Weights = trained weights + directions @ (θ − trained), and θ ~ N(0, I) is the usual prior.

    The prior is centred on zero weights. Centred on the trained ones it would have seen the data,
    and the evidence would shrink it to nothing.
    """

    directions: Floats
    trained: Floats
    strengths: dict[str, Floats]
    """By group: the log of how much each of its directions moves the predictions."""


def _group_of(name: str) -> str:
    """The weights that share a prior amplitude."""
    network = name.partition(".")[0].partition("-")[0]
    return _FIELDS if network in ("encoder", "solution") else network


def subspace(
    tangent: Tangent, spreads: Mapping[str, Floats], slopes: Floats, most: int
) -> Subspace:
    """The leading right singular vectors of each group's `slopes`: its tangent kernel's modes."""
    parameters = tangent.parameters
    scale = tangent.flatten(
        {name: spreads.get(name, np.ones(each.shape)) for name, each in parameters.items()}
    )
    groups = np.repeat(
        list(map(_group_of, parameters)), [each.size for each in parameters.values()]
    )
    blocks, strengths = [], {}
    for group in dict.fromkeys(groups.tolist()):
        own = np.flatnonzero(groups == group)
        whitened = slopes.take(own, axis=1)
        whitened *= scale[own].astype(np.float32)
        values, vectors = _leading(whitened, most if group == _FIELDS else most // 4)
        if len(values):
            blocks.append(np.zeros((len(scale), len(values))))
            blocks[-1][own], strengths[group] = vectors, np.log(values / values[0])
    basis = np.concatenate(blocks, axis=1)
    return Subspace(scale[:, None] * basis, tangent.flatten(parameters) / scale @ basis, strengths)


def _leading(matrix: Floats, most: int) -> tuple[Floats, Floats]:
    if min(matrix.shape) > 1.5 * most + _OVERSAMPLING:
        # One pass of a randomised range finder is enough, since the singular values fall quickly.
        shape = (most + _OVERSAMPLING, len(matrix))
        sketch = np.random.default_rng(0).standard_normal(shape, np.float32) @ matrix
        basis = np.linalg.qr(sketch.T)[0]
        values, vectors = _leading(matrix @ basis, most)
        return values, basis @ vectors
    double = matrix.astype(np.float64)
    squares, vectors = np.linalg.eigh(double.T @ double)
    kept = np.flatnonzero(squares > _WEAKEST**2 * max(squares[-1], 0))[::-1][:most]
    return np.sqrt(squares[kept]), vectors[:, kept]


class TiltedPrior:
    """Each group's directions have the spread a · strength^tilt, with hyperparameters log a, tilt.

    A tilt of zero is the usual isotropic prior on the weights; more makes the functions smoother.
    """

    def __init__(self, strengths: Mapping[str, Floats], settings: LaplaceSettings) -> None:
        groups = len(strengths)
        self._slopes = np.zeros((sum(map(len, strengths.values())), 2 * groups))
        first = 0
        for index, each in enumerate(strengths.values()):
            rows, first = slice(first, first + len(each)), first + len(each)
            self._slopes[rows, 2 * index], self._slopes[rows, 2 * index + 1] = 2, 2 * each
        self.centre = np.tile([0.0, settings.tilt], groups)
        self.spread = np.tile([_AMPLITUDE_SPREAD, settings.tilt_spread], groups)
        self.highest = np.tile([np.log(_LARGEST_AMPLITUDE), 1.0], groups)
        self.is_amplitude = np.tile([True, False], groups)

    def log_variances(self, shape: Floats) -> Floats:
        return self._slopes @ shape

    def slopes(self, shape: Floats) -> Floats:
        return self._slopes
