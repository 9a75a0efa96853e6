"""The posterior density of a physics-informed network's weights."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from methods.core.jets import Array
from methods.core.layers import Weights, weight_penalty
from methods.core.layout import Layout
from methods.core.pinn import pinn_misfits
from methods.core.terms import Data, Pass


class Evidence(NamedTuple):
    """The data, the rows of it that are used, and the prior's standard deviations."""

    data: Data
    batch: list[Array]
    spreads: Weights


@dataclass(frozen=True)
class Posterior:
    layout: Layout
    passes: tuple[Pass, ...]

    def __call__(self, weights: Weights, evidence: Evidence, _: None = None) -> Array:
        """The negative log-density, up to a constant."""
        terms = pinn_misfits(self.layout, self.passes, weights, evidence.data, evidence.batch, jnp)
        squares = jnp.stack([(term**2).sum() for term in terms])
        return squares @ evidence.data.weights / 2 + weight_penalty(weights, evidence.spreads)


@partial(jax.jit, static_argnums=0)
def curvature(posterior: Posterior, position: Array, evidence: Evidence) -> Array:
    """The Gauss–Newton Hessian of the negative log-likelihood, where the sampler moves."""

    def residuals(at: Array) -> Array:
        weights, data = to_weights(at, evidence.spreads), evidence.data
        terms = pinn_misfits(posterior.layout, posterior.passes, weights, data, evidence.batch, jnp)
        return jnp.concatenate([term * jnp.sqrt(data.weights[i]) for i, term in enumerate(terms)])

    jacobian = jax.jacfwd(residuals)(position)
    return jacobian.T @ jacobian


def to_position(weights: Weights, spreads: Weights) -> Array:
    """The weights as one vector, in units of their prior, where the sampler moves."""
    return np.concatenate([(weights[name] / spreads[name]).ravel() for name in sorted(spreads)])


def to_weights(position: Array, spreads: Weights) -> dict[str, Array]:
    """The inverse of `to_position`, for positions with any leading axes."""
    weights, start = {}, 0
    for name in sorted(spreads):
        spread = spreads[name]
        part = position[..., start : start + spread.size]
        weights[name] = part.reshape(*position.shape[:-1], *spread.shape) * spread
        start += spread.size
    return weights
