"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradients.

For a gradient G, let Q_L and Q_R hold the eigenvectors of the running means of G Gᵀ and Gᵀ G. With
M and V the running means of G′ = Q_Lᵀ G Q_R and of its square, the direction is Q_L (M / √V) Q_Rᵀ.

Physics-informed losses are badly conditioned, and this rotation removes much of that. Neither
Optax nor PyTorch ships it. Matrices may have leading batch axes, one entry per member.

Small matrices are padded with zeros and stacked. That changes no direction, and makes a step a few
large operations in place of hundreds of tiny ones, which JAX would have to compile one by one.
The splines' weights are too many to rotate, and take Adam's plain steps.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from methods.core.networks.jets import Array
from methods.core.networks.layers import SPLINES, Weights, flat, unflat

REFRESH_EVERY = 20
_MOMENTUM_DECAY = 0.95
# A longer memory keeps the large early gradients, and stalls the flat directions.
_VARIANCE_DECAY = 0.95
_TINY = 1e-12
# The longest side of a matrix that shares its stack with smaller ones.
_SMALL = 72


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


class Soap:
    """SOAP on all the weights as one vector, as `flat` gives it."""

    def __init__(
        self, weights: Weights, xp: ModuleType, indices: Callable[[Array], Array] = np.asarray
    ) -> None:
        """`indices` turns whole numbers into the engine's arrays."""
        like = {name: np.zeros(each.shape[-2:]) for name, each in weights.items()}
        size, self._members = len(flat(like)), next(iter(weights.values())).shape[:-2]
        groups: dict[tuple[int, ...], list[Array]] = {}
        numbered = unflat(np.arange(size), like)
        unrotated = [numbered.pop(name).ravel() for name in like if name.endswith(SPLINES)]
        for each in numbered.values():
            groups.setdefault(each.shape if max(each.shape) > _SMALL else (), []).append(each)
        # The padding reads a zero that follows the last weight.
        places = [_stacked(own, size) for own in groups.values()]
        places += unrotated
        order = np.argsort(np.concatenate([each.ravel() for each in places]), kind="stable")
        self._xp, self._places, self._order = xp, list(map(indices, places)), indices(order[:size])

    def start(self) -> list[Moments]:
        return [start((*self._members, *each.shape), each.ndim > 1) for each in self._places]

    def direction(
        self, state: Sequence[Moments], gradient: Array, step: Array
    ) -> tuple[Array, list[Moments]]:
        xp = self._xp
        padded = xp.concatenate([gradient, xp.zeros_like(gradient[..., :1])], -1)
        stacks, moments = zip(
            *(
                direction(own, padded[..., places], step, xp)
                for own, places in zip(state, self._places, strict=True)
            ),
            strict=True,
        )
        joined = xp.concatenate([each.reshape(*self._members, -1) for each in stacks], -1)
        return joined[..., self._order], list(moments)

    def refresh(self, state: Sequence[Moments]) -> list[Moments]:
        return [refresh(each, self._xp) for each in state]


def _stacked(matrices: Sequence[Array], padding: int) -> Array:
    stack = np.full((len(matrices), *np.max([each.shape for each in matrices], 0)), padding)
    for padded, each in zip(stack, matrices, strict=True):
        padded[: len(each), : each.shape[1]] = each
    return stack


def start(shape: tuple[int, ...], rotates: bool = True) -> Moments:
    """The state before the first step, in NumPy. Without rotation, its matrices are empty."""
    sides = shape if rotates else (0, 0)
    left, right = (
        np.tile(np.eye(size, dtype=np.float32), (*sides[:-2], 1, 1)) for size in sides[-2:]
    )
    zeros = np.zeros(shape, np.float32)
    return Moments(zeros, zeros.copy(), _TINY * left, _TINY * right, left, right)


def direction(
    state: Moments, gradient: Array, step: Array, xp: ModuleType
) -> tuple[Array, Moments]:
    """The direction to descend along at `step` (counted from 1), and the new state."""
    if not len(state.left):
        return _adam(state, gradient, step, xp)
    rotated = state.left_basis.mT @ gradient @ state.right_basis
    scaled, state = _adam(state, rotated, step, xp)
    return state.left_basis @ scaled @ state.right_basis.mT, state._replace(
        left=_blend(state.left, gradient @ gradient.mT, _VARIANCE_DECAY, xp),
        right=_blend(state.right, gradient.mT @ gradient, _VARIANCE_DECAY, xp),
    )


def _adam(state: Moments, gradient: Array, step: Array, xp: ModuleType) -> tuple[Array, Moments]:
    momentum = _blend(state.momentum, gradient, _MOMENTUM_DECAY, xp)
    variance = _blend(state.variance, gradient * gradient, _VARIANCE_DECAY, xp)
    unbias = (1 - _VARIANCE_DECAY**step) ** 0.5 / (1 - _MOMENTUM_DECAY**step)
    scaled = unbias * momentum / (xp.sqrt(variance) + _TINY)
    return scaled, state._replace(momentum=momentum, variance=variance)


def refresh(state: Moments, xp: ModuleType) -> Moments:
    """Move each basis towards the eigenvectors by one orthogonal iteration; carry the moments."""
    if not len(state.left):
        return state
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
