"""The posterior of a Bayesian PINN's weights (Yang et al., 2021).

−log p(w | data) = ½ Σ_t w_t ‖r_t(w) / σ_t‖² + ½ Σ (w / std)² + constant, over the terms t.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, weight_penalty
from methods.core.networks.layout import Layout
from methods.core.networks.loss import Data, Pass
from methods.core.networks.pinn import pinn_misfits


class Conditioning(NamedTuple):
    """The data, the rows of it that are used, and the prior's standard deviations."""

    data: Data
    batch: list[Array]
    prior_stds: Weights


@dataclass(frozen=True)
class Posterior:
    layout: Layout
    passes: tuple[Pass, ...]

    def __call__(self, weights: Weights, given: Conditioning, _: None = None) -> Array:
        """The negative log-density, up to a constant."""
        terms = pinn_misfits(self.layout, self.passes, weights, given.data, given.batch, jnp)
        squares = jnp.stack([(term**2).sum() for term in terms])
        return squares @ given.data.weights / 2 + weight_penalty(weights, given.prior_stds)


@partial(jax.jit, static_argnums=0)
def curvature(posterior: Posterior, position: Array, given: Conditioning) -> Array:
    """The Gauss–Newton Hessian Jᵀ J of the negative log-likelihood, in the whitened weights."""

    def residuals(at: Array) -> Array:
        weights, data = to_weights(at, given.prior_stds), given.data
        terms = pinn_misfits(posterior.layout, posterior.passes, weights, data, given.batch, jnp)
        return jnp.concatenate([term * jnp.sqrt(data.weights[i]) for i, term in enumerate(terms)])

    jacobian = jax.jacfwd(residuals)(position)
    return jacobian.T @ jacobian


def to_position(weights: Weights, prior_stds: Weights) -> Array:
    """The weights as one vector, in units of their prior, where the sampler moves."""
    return np.concatenate(
        [(weights[name] / prior_stds[name]).ravel() for name in sorted(prior_stds)]
    )


def to_weights(position: Array, prior_stds: Weights) -> dict[str, Array]:
    """The inverse of `to_position`, for positions with any leading axes."""
    weights, start = {}, 0
    for name in sorted(prior_stds):
        std = prior_stds[name]
        part = position[..., start : start + std.size]
        weights[name] = part.reshape(*position.shape[:-1], *std.shape) * std
        start += std.size
    return weights
