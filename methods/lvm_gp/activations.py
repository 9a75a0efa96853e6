"""Activations with their derivatives in closed form, which keeps the compiled graph small."""

from typing import Any

import jax
import jax.numpy as jnp

from methods.core import jets
from methods.core.jets import Array, Jet, Slopes


def _mish_to_third(x: Array) -> Slopes:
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
def _mish_slopes(x: Array) -> Slopes:
    return _mish_to_third(x)[:3]


@_mish_slopes.defjvp
def _mish_tangents(primals: Any, tangents: Any) -> tuple[Slopes, Slopes]:
    slopes = _mish_to_third(primals[0])
    return slopes[:3], tuple(slope * tangents[0] for slope in slopes[1:])


def mish(jet: Jet) -> Jet:
    return jets.compose(_mish_slopes(jet[()]), jet)


def tanh(jet: Jet) -> Jet:
    return jets.tanh(jet, jnp)


def sigmoid(jet: Jet) -> Jet:
    value = jax.nn.sigmoid(jet[()])
    slope = value * (1 - value)
    return jets.compose((value, slope, slope * (1 - 2 * value)), jet)
