"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradients.

For a gradient G, let Q_L and Q_R hold the eigenvectors of the running means of G Gᵀ and Gᵀ G. With
M and V the running means of G′ = Q_Lᵀ G Q_R and of its square, the direction is Q_L (M / √V) Q_Rᵀ.

Physics-informed losses are badly conditioned, and this rotation removes much of that. Neither
Optax nor PyTorch ships it. Matrices may have leading batch axes, one entry per member.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from methods.core.networks.jets import Array

REFRESH_EVERY = 20
_MOMENTUM_DECAY = 0.95
# A longer memory keeps the large early gradients, and stalls the flat directions.
_VARIANCE_DECAY = 0.95
_TINY = 1e-12


class Moments(NamedTuple):
    """The running state for one weight matrix."""

    momentum: Array
    variance: Array
    """Of the rotated gradient."""
    left: Array
    right: Array
    """Running means of G Gᵀ and Gᵀ G."""
    left_basis: Array
    right_basis: Array


def start(shape: tuple[int, ...]) -> Moments:
    """The state before the first step, as NumPy arrays."""
    left, right = (
        np.tile(np.eye(size, dtype=np.float32), (*shape[:-2], 1, 1)) for size in shape[-2:]
    )
    zeros = np.zeros(shape, np.float32)
    return Moments(zeros, zeros.copy(), _TINY * left, _TINY * right, left, right)


def direction(
    state: Moments, gradient: Array, step: Array, xp: ModuleType
) -> tuple[Array, Moments]:
    """The direction to descend along at `step` (counted from 1), and the new state."""
    rotated = state.left_basis.mT @ gradient @ state.right_basis
    momentum = _blend(state.momentum, rotated, _MOMENTUM_DECAY, xp)
    variance = _blend(state.variance, rotated * rotated, _VARIANCE_DECAY, xp)
    unbias = (1 - _VARIANCE_DECAY**step) ** 0.5 / (1 - _MOMENTUM_DECAY**step)
    scaled = unbias * momentum / (xp.sqrt(variance) + _TINY)
    return state.left_basis @ scaled @ state.right_basis.mT, state._replace(
        momentum=momentum,
        variance=variance,
        left=_blend(state.left, gradient @ gradient.mT, _VARIANCE_DECAY, xp),
        right=_blend(state.right, gradient.mT @ gradient, _VARIANCE_DECAY, xp),
    )


def refresh(state: Moments, xp: ModuleType) -> Moments:
    """Move each basis towards the eigenvectors by one orthogonal iteration; carry the moments."""
    left = _iterate(state.left, state.left_basis, xp)
    right = _iterate(state.right, state.right_basis, xp)
    left_turn, right_turn = left.mT @ state.left_basis, state.right_basis.mT @ right
    return state._replace(
        momentum=left_turn @ state.momentum @ right_turn,
        variance=left_turn**2 @ state.variance @ right_turn**2,
        left_basis=left,
        right_basis=right,
    )


def _iterate(matrix: Array, basis: Array, xp: ModuleType) -> Array:
    # The small shift holds still the directions that no gradient has reached.
    size = (xp.abs(matrix).sum((-2, -1)) + 1e-30)[..., None, None]
    return xp.linalg.qr(matrix / size @ basis + 1e-9 * basis)[0]


def _blend(old: Array, new: Array, decay: float, xp: ModuleType) -> Array:
    # An eager engine pays for each operation, and has one that does all three.
    return xp.lerp(new, old, decay) if hasattr(xp, "lerp") else decay * old + (1 - decay) * new
