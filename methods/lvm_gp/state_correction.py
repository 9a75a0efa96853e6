"""A correction that reads both the state a and the latent draw ω.

    s(a, ω) = s̄(a) + (1 − m(a)) z₀(a, ω).

This is the paper's encoder once more, over the states in place of the coordinates. The networks s̄
and m are trained. The prior z₀ is a fixed layer of random units, whose output weights are the ω of
the latent field. The KL term lowers the confidence m at all states, and the equations raise it at
those that the solution visits, so the draws fan out where there is no data.
"""

from collections.abc import Mapping
from types import ModuleType

import numpy as np

from methods.core.networks import jets
from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import Weights, perceptron
from problems.arrays import Floats

LATENT = "latent.0"
"""The name of ω among the weights; shape ([draws,] modes, channels)."""
CONFIDENCE = "-confidence"
"""It is in the name of every weight of m."""
UNITS = 16
# The prior varies over about two spreads of the state.
_PRIOR_GAIN = 0.5
REACH = 4.0
"""The KL term covers the states within this many spreads of their centre."""


def confidence_name(index: int) -> str:
    return f"correction{index}{CONFIDENCE}"


def prior_layers(index: int, inputs: int, spread: float) -> dict[str, Floats]:
    """The fixed part of z₀, which is kept among the scales."""
    units = np.random.default_rng(index).standard_normal((inputs + 1, UNITS))
    units[:-1] *= _PRIOR_GAIN / inputs**0.5
    return {f"prior-units{index}": units, f"prior-spread{index}": np.array(spread)}


def state_correction(
    weights: Weights, scales: Mapping[str, Array], index: int, inputs: Jet, xp: ModuleType
) -> Jet:
    """Without the weights of a confidence, it is s̄ alone."""
    mean = perceptron(weights, f"correction{index}", inputs, xp)
    if f"{confidence_name(index)}.0" not in weights:
        return mean
    omega, shape = weights[LATENT], (UNITS + 1, mean[()].shape[-1])
    places = np.arange(np.prod(shape)).reshape(shape) + index * np.prod(shape)
    omega = omega.reshape(*omega.shape[:-2], -1)
    layers = {
        "prior.0": scales[f"prior-units{index}"],
        # The mean square of a unit is near one half.
        "prior.1": omega[..., places % omega.shape[-1]] * (2 / UNITS) ** 0.5,
    }
    prior = jets.linear(
        lambda part: part * scales[f"prior-spread{index}"], perceptron(layers, "prior", inputs, xp)
    )
    # 1 − m = (1 − tanh(logit / 2)) / 2.
    half = jets.linear(
        lambda part: part / 2, perceptron(weights, confidence_name(index), inputs, xp)
    )
    doubt = jets.linear(lambda part: -part / 2, jets.tanh(half, xp))
    return jets.add(mean, jets.multiply(doubt | {(): doubt[()] + 0.5}, prior))


def state_divergence(weights: Weights, index: int, unit_states: Array, xp: ModuleType) -> Array:
    """The mean over the states of KL[N(s̄, (1 − m)²) ‖ N(s̄, 1)], summed over the outputs."""
    name = confidence_name(index)
    states = REACH * unit_states[:, : len(weights[f"{name}.0"]) - 1]
    minus_log_doubt = xp.logaddexp(0, perceptron(weights, name, {(): states}, xp)[()])
    return (xp.expm1(-2 * minus_log_doubt) / 2 + minus_log_doubt).sum(-1).mean()
