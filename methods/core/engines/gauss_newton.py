"""The Levenberg–Marquardt method (Marquardt, 1963), with the damping rule of Nielsen (1999).

In the whitened weights w / std, a step is δ = −(JᵀJ + (c + μ) I)⁻¹ g. Here J is the Jacobian of the
misfits, g the gradient of the whole loss, c the factor on the weights' prior, and μ the damping.
For a least-squares loss this is also the natural gradient (Martens, 2020). With fewer rows than
weights, Woodbury's identity puts the smaller matrix J Jᵀ in place of JᵀJ.

The engine differentiates, and the linear algebra is done here in double precision.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from methods.core.engines.loop import Advanced, Chunk, Optimiser, Training
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, flat, flat_stds, unflat
from methods.core.networks.settings import NetworkSettings
from methods.monitor import State
from problems.arrays import Floats

_CHUNK = 10
# The damping is kept as a share of the trace of JᵀJ. Below the least, J's rounding would steer.
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e3
_TRIALS, _GROWTH = 4, 4.0


class Linearisation(NamedTuple):
    """At the present weights, for each member if there are several."""

    loss: Floats
    gradient: Floats
    jacobian: Floats
    factor_gradients: list[Floats]


class _System:
    """One network's equations for the step, in whitened weights."""

    def __init__(self, gradient: Floats, jacobian: Floats, ridge: float) -> None:
        self._gradient, self._jacobian, self._ridge = gradient, jacobian, ridge
        self._is_wide = len(jacobian) < len(gradient)
        self._gram = blas.dsyrk(1.0, jacobian.T, trans=self._is_wide, lower=True)

    def solved(self, damping: float) -> tuple[Floats, float]:
        """The step, and the fall in the loss that the linear model expects of it."""
        gradient, jacobian = self._gradient, self._jacobian
        added = damping * (np.trace(self._gram) or 1.0)
        shifted = self._gram.copy("F")
        shifted[np.diag_indices_from(shifted)] += added + self._ridge
        factor = cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)
        if self._is_wide:
            seen = cho_solve(factor, jacobian @ gradient, check_finite=False) @ jacobian
            step = (seen - gradient) / (added + self._ridge)
        else:
            step = -cho_solve(factor, gradient, check_finite=False)
        return step, float(step @ (added * step - gradient)) / 2


def _descend(
    weights: Weights,
    damping: Floats,
    at: Linearisation,
    loss_of: Callable[[Weights], Floats],
    stds: Floats,
    ridge: float,
    share: float,
) -> tuple[dict[str, Array], Floats]:
    """The weights after `share` of one step, and the damping for the next.

    A member whose loss does not fall tries again with more damping, and in the end stays put.
    """
    if not (np.isfinite(at.loss).all() and np.isfinite(at.jacobian).all()):
        return {name: each * np.nan for name, each in weights.items()}, damping
    start, damping = flat(weights), damping.copy()
    steps, expected = np.zeros_like(start), np.ones(damping.shape)
    waiting = {
        member: _System(at.gradient[member] * stds, at.jacobian[:, *member] * stds, ridge)
        for member in np.ndindex(damping.shape)
    }
    for _ in range(_TRIALS):
        for member, system in waiting.items():
            step, expected[member] = system.solved(float(damping[member]))
            steps[member] = step * stds
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = (at.loss - loss_of(unflat(start + steps, weights))) / expected
        for member in list(waiting):
            if gains[member] > 0:
                damping[member] *= max(1 / 3, 1 - (2 * min(float(gains[member]), 1) - 1) ** 3)
                del waiting[member]
            else:
                damping[member] *= _GROWTH
                steps[member] = 0
        if not waiting:
            break
    moved = unflat(start + np.float32(share) * steps, weights)
    return moved, np.asarray(damping.clip(_LEAST_DAMPING, _MOST_DAMPING))


def optimiser(
    training: Training,
    settings: NetworkSettings,
    linearise: Callable[[Weights, Chunk, int], Linearisation],
    loss: Callable[..., Floats],
) -> Optimiser:
    """Both functions take the weights, a `chunk`, and a `step` within it."""
    stds = flat_stds(training.weights, training.fixed.prior_stds)
    ridge = float(training.fixed.weight_penalty or 0.0)
    # A full step would fit the last batch alone. Steps that shrink average over the batches.
    is_random = training.inputs is not None or not training.batches.are_whole

    def advance(state: State, chunk: Chunk) -> Advanced:
        weights, damping = unflat(state[0], training.weights), state[1]
        losses, by_factors = [], []
        for step in range(chunk.stop - chunk.start):
            at, loss_of = linearise(weights, chunk, step), partial(loss, chunk=chunk, step=step)
            share = chunk.learning_rates[step] / settings.learning_rate if is_random else 1.0
            weights, damping = _descend(weights, damping, at, loss_of, stds, ridge, share)
            losses.append(at.loss)
            by_factors.append(at.factor_gradients)
        return Advanced(
            [flat(weights), damping],
            float(np.mean(losses)),
            [np.stack(each) for each in zip(*by_factors, strict=True)],
        )

    first = flat(training.weights)
    return Optimiser([first, np.full(first.shape[:-1], _FIRST_DAMPING)], advance, _CHUNK)
