"""The directions in weight space that matter, and a prior on them."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from methods.core.networks.layers import SPLINES, flat, flat_stds
from methods.lvm_gp_laplace.linearisation import LinearisedNetwork
from methods.lvm_gp_laplace.settings import LaplaceSettings
from problems.arrays import Floats

# Directions that change the predictions less than this share of the strongest one are rounding.
_WEAKEST = 1e-6
_FIELDS = "fields"
_AMPLITUDE_STD, _LARGEST_AMPLITUDE = 1.5, 1e3
_OVERSAMPLING, _SKETCH_ENTRIES = 50, 4


class Subspace(NamedTuple):
    """The weights are w = w* + D (θ − trained), and θ ~ N(0, I) is the usual prior.

    The prior is centred on zero. Centring it on the trained weights would use the data twice, and
    the evidence would then shrink it to nothing.
    """

    directions: list[tuple[NDArray[np.intp], NDArray[np.float32]]]
    """The blocks of D: the places of each group's weights, and its directions among them."""
    trained: Floats
    log_singular_values: dict[str, Floats]
    """By group: the log of how much each of its directions moves the predictions."""

    def moving(self, jacobian: Floats) -> list[bool]:
        """Whether each group moves any of these rows. No correction moves a field, for instance."""
        moves = np.asarray(jacobian.any(axis=0))
        return [bool(moves[own].any() or not moves.any()) for own, _ in self.directions]

    def projected(self, jacobian: Floats, groups: list[bool]) -> tuple[NDArray[np.intp], Floats]:
        """The columns of J D that belong to some groups: their places and their entries."""
        is_kept = np.repeat(groups, [block.shape[1] for _, block in self.directions])
        chosen = compress(self.directions, groups)
        parts = [jacobian.take(own, axis=1) @ block for own, block in chosen]
        return np.flatnonzero(is_kept), np.hstack(parts, dtype=np.float64)

    def changes(self, coefficients: Floats, size: int) -> NDArray[Any]:
        """w − w* for each θ along the last axis, for `size` weights in all."""
        ends = np.cumsum([block.shape[1] for _, block in self.directions])
        parts = np.split(coefficients - self.trained, ends[:-1], axis=-1)
        changes = np.zeros((*coefficients.shape[:-1], size), np.float32)
        for (own, block), part in zip(self.directions, parts, strict=True):
            changes[..., own] = np.tensordot(part, block.T, 1)
        return changes


def _group_of(name: str) -> str:
    """The weights that share a prior amplitude."""
    network = name.partition(".")[0].partition("-")[0]
    return _FIELDS if network in ("encoder", "solution") else network


def subspace(
    network: LinearisedNetwork,
    prior_stds: Mapping[str, Floats],
    jacobians: Iterable[Floats],
    most: int,
) -> Subspace:
    """The leading right singular vectors of J S, for each group of weights with prior stds S.

    They give the leading eigenfunctions of that group's neural tangent kernel J S² Jᵀ. The parts of
    J count alike, whatever their size. Every spline is a direction of its own.
    """
    parameters, random = network.parameters, np.random.default_rng(0)
    jacobian = np.zeros((most + _OVERSAMPLING, network.size), np.float32)
    for part in jacobians:
        jacobian += (
            _sparse_signs(len(jacobian), len(part), random) / (np.linalg.norm(part) or 1) @ part
        )
    scale = flat_stds(parameters, prior_stds)
    groups = np.repeat(
        list(map(_group_of, parameters)), [each.size for each in parameters.values()]
    )
    blocks, trained, log_singular_values = [], [], {}
    for group in dict.fromkeys(groups.tolist()):
        own = np.flatnonzero(groups == group)
        if group == _group_of(SPLINES):
            values, vectors = np.ones(len(own)), np.eye(len(own))
        else:
            whitened = jacobian.take(own, axis=1) * scale[own]
            values, vectors = _leading(whitened, most if group == _FIELDS else most // 4, random)
        if len(values):
            blocks.append((own, (scale[own, None] * vectors).astype(np.float32)))
            trained.append((flat(parameters) / scale)[own] @ vectors)
            log_singular_values[group] = np.log(values / values[0])
    return Subspace(blocks, np.concatenate(trained), log_singular_values)


def _leading(matrix: Floats, most: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """The largest singular values, and their right singular vectors.

    A tall matrix is first sketched (Halko et al., 2011). Its singular values fall quickly, so the
    sketch spans the same leading directions, and has the same values up to modest factors.
    """
    if min(matrix.shape) > 1.5 * most + _OVERSAMPLING:
        matrix = _sparse_signs(most + _OVERSAMPLING, len(matrix), random) @ matrix
    is_wide = len(matrix) < matrix.shape[1]
    squares, vectors = np.linalg.eigh(matrix @ matrix.T if is_wide else matrix.T @ matrix)
    kept = np.flatnonzero(squares > _WEAKEST**2 * max(squares[-1], 0))[::-1][:most]
    values, vectors = np.sqrt(squares[kept]), vectors[:, kept]
    return values, matrix.T @ (vectors / values) if is_wide else vectors


def _sparse_signs(rows: int, columns: int, random: np.random.Generator) -> Any:
    """A few random signs in each column, which sketch as well as a dense Gaussian matrix does, at
    a fraction of its cost (Martinsson and Tropp, 2020, section 9.2)."""
    count = _SKETCH_ENTRIES * columns
    places = random.integers(rows, size=count), np.arange(count) // _SKETCH_ENTRIES
    return coo_array(
        (random.choice(np.array([-1, 1], np.float32), count), places), (rows, columns)
    ).tocsr()


class PowerLawPrior:
    """Direction k of a group has the standard deviation a (sₖ / s₁)^γ, for singular values sₖ.

    Each group has the hyperparameters log a and γ, the spectral decay. With γ = 0 this is the usual
    isotropic prior on the weights, and a larger γ makes the functions smoother.
    """

    def __init__(
        self, log_singular_values: Mapping[str, Floats], settings: LaplaceSettings
    ) -> None:
        groups = len(log_singular_values)
        self._jacobian = np.zeros((sum(map(len, log_singular_values.values())), 2 * groups))
        first = 0
        for index, each in enumerate(log_singular_values.values()):
            rows, first = slice(first, first + len(each)), first + len(each)
            self._jacobian[rows, 2 * index], self._jacobian[rows, 2 * index + 1] = 2, 2 * each
        self.mean = np.tile([0.0, settings.spectral_decay], groups)
        self.std = np.tile([_AMPLITUDE_STD, settings.spectral_decay_std], groups)
        self.upper_bounds = np.tile([np.log(_LARGEST_AMPLITUDE), 1.0], groups)
        self.is_amplitude = np.tile([True, False], groups)

    def log_variances(self, hyperparameters: Floats) -> Floats:
        return self._jacobian @ hyperparameters

    def jacobian(self, hyperparameters: Floats) -> Floats:
        return self._jacobian
