"""Activations with their derivatives in closed form, which keeps the compiled graph small."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp

from methods.core.networks import jets
from methods.core.networks.jets import Array, Derivatives, Jet


def _mish_to_third(x: Array) -> Derivatives:
    # With e = exp(x), tanh(softplus(x)) = n / (n + 2) for n = e (e + 2): one exponential in all.
    # Past the cap, the gate is 1 to working precision.
    e = jnp.exp(jnp.minimum(x, 18.0))
    n = e * (e + 2)
    gate, logistic = n / (n + 2), e / (1 + e)
    first = (1 - gate * gate) * logistic
    ratio = 1 - logistic - 2 * gate * logistic
    second = first * ratio
    third = second * ratio - first * logistic * ((1 - logistic) * (1 + 2 * gate) + 2 * first)
    return x * gate, gate + x * first, 2 * first + x * second, 3 * second + x * third


@jax.custom_jvp
def _mish_derivatives(x: Array) -> Derivatives:
    return _mish_to_third(x)[:3]


@_mish_derivatives.defjvp
def _mish_tangents(primals: Any, tangents: Any) -> tuple[Derivatives, Derivatives]:
    derivatives = _mish_to_third(primals[0])
    return derivatives[:3], tuple(derivative * tangents[0] for derivative in derivatives[1:])


def mish(jet: Jet, xp: ModuleType = jnp) -> Jet:
    """x tanh(log(1 + eˣ)) (Misra, 2019)."""
    if jets.highest(jet) > 2:
        softplus = jets.compose((jax.nn.softplus(jet[()]), *_logistic(jet[()])), jet)
        return jets.multiply(jet, jets.tanh(softplus, xp))
    return jets.compose(_mish_derivatives(jet[()]), jet)


def sigmoid(jet: Jet) -> Jet:
    return jets.compose(_logistic(jet[()]), jet)


def _logistic(x: Array) -> Derivatives:
    value = jax.nn.sigmoid(x)
    first, odd = value * (1 - value), 1 - 2 * value
    second = first * odd
    third = second * odd - 2 * first * first
    return value, first, second, third, third * odd - 6 * first * second
