"""Fully connected networks as flat dictionaries of matrices."""

from collections.abc import Callable, Mapping
from itertools import count, pairwise, takewhile
from types import ModuleType

import numpy as np

from methods.core.networks import jets
from methods.core.networks.jets import Array, Jet
from problems.arrays import Floats

Weights = Mapping[str, Array]
Activation = Callable[[Jet, ModuleType], Jet]

# Its key among the scales of a stored fit. No symbol of a model can have this name.
FOURIER_LAYER = "fourier-waves"
SPLINES = "splines.0"
"""The weights of the features that are local in time; see `splines.py`."""


def layer_stds(
    name: str, sizes: list[int], *, input_gain: float = 1.0, output_gain: float = 1.0
) -> dict[str, Floats]:
    """The standard deviation of each weight: 1/√(fan-in), and 0.5 for a bias (Neal, 1996).

    It keeps signals near unit size, and serves both for the first draw of the weights and as their
    prior. `input_gain` sets how fast the function varies, and `output_gain` how large it is.
    """
    prior_stds = {}
    for index, (inputs, outputs) in enumerate(pairwise(sizes)):
        std = np.full((inputs + 1, outputs), inputs**-0.5)
        std[-1] = 0.5
        std *= (input_gain if index == 0 else 1) * (output_gain if index == len(sizes) - 2 else 1)
        prior_stds[f"{name}.{index}"] = std
    return prior_stds


def layers_of(weights: Weights, name: str) -> list[Array]:
    names = takewhile(weights.__contains__, (f"{name}.{index}" for index in count()))
    return [weights[each] for each in names]


def is_last_layer(name: str, weights: Weights) -> bool:
    network, _, index = name.rpartition(".")
    return f"{network}.{int(index) + 1}" not in weights


def perceptron(
    weights: Weights, name: str, jet: Jet, xp: ModuleType, activate: Activation = jets.tanh
) -> Jet:
    """The network `name`, with no activation after its last layer."""
    *hidden, last = layers_of(weights, name)
    for layer in hidden:
        jet = activate(jets.affine(jet, layer, xp), xp)
    return jets.affine(jet, last, xp)


def fourier_layer(count: int, scale: float, dimensions: int) -> Floats:
    """A fixed layer whose sines are the Fourier features sin(ωₖ · x) and cos(ωₖ · x).

    The `count` frequencies ωₖ are evenly spread quantiles of N(0, scale²). A linear map of the
    features with Gaussian weights is then close to a GP with a squared-exponential kernel (Rahimi
    and Recht, 2007; Tancik et al., 2020).
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    quantiles = qmc.Halton(dimensions, scramble=False).random(count + 1)[1:]
    quantiles[:, 0] = 0.5 + (np.argsort(np.argsort(quantiles[:, 0])) + 0.5) / (2 * count or 1)
    frequencies = scale * ndtri(quantiles).T
    return np.vstack([np.tile(frequencies, 2), np.repeat([0, np.pi / 2], count)])


def draw_weights(
    prior_stds: Mapping[str, Floats], random: np.random.Generator, batch: tuple[int, ...] = ()
) -> dict[str, Array]:
    """Starting weights. A network's last layer starts small, so its output starts near zero."""
    weights = {}
    for name, std in prior_stds.items():
        gain = 0.1 if is_last_layer(name, prior_stds) else 1.0
        # The splines' weights are in units of what the observations leave open.
        size = gain * (1.0 if name == SPLINES else std)
        draw = random.standard_normal((*batch, *std.shape)) * size
        weights[name] = draw.astype(np.float32)
    return weights


def weight_penalty(weights: Weights, prior_stds: Weights) -> Array:
    """½ Σ (w / std)²: the negative log-density of the prior, for each member of a batch."""
    return sum(((weights[name] / std) ** 2).sum((-2, -1)) for name, std in prior_stds.items()) / 2


def flat(matrices: Weights, xp: ModuleType = np) -> Array:
    """The matrices side by side as vectors, in the order of their names."""
    parts = [matrices[name] for name in sorted(matrices)]
    return xp.concatenate([each.reshape(*each.shape[:-2], -1) for each in parts], -1)


def flat_stds(weights: Weights, prior_stds: Weights) -> Floats:
    """The prior standard deviation of each entry of `flat(weights)`; 1 where there is no prior."""
    stds = {name: prior_stds.get(name, np.ones(each.shape[-2:])) for name, each in weights.items()}
    return np.asarray(flat(stds), np.float64)


def unflat(vectors: Array, like: Weights) -> dict[str, Array]:
    """The inverse of `flat`, for vectors with any leading axes."""
    matrices, start = {}, 0
    for name in sorted(like):
        rows, columns = like[name].shape[-2:]
        part = vectors[..., start : start + rows * columns]
        matrices[name] = part.reshape(*vectors.shape[:-1], rows, columns)
        start += rows * columns
    return matrices
