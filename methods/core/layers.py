"""Fully connected networks as flat dictionaries of matrices."""

from collections.abc import Callable, Mapping
from itertools import count, pairwise, takewhile
from types import ModuleType

import numpy as np

from methods.core import jets
from methods.core.jets import Array, Jet
from problems.task import Floats

Weights = Mapping[str, Array]
Activation = Callable[[Jet], Jet]

# No symbol of a model can have this name.
WAVES = "fourier-waves"


def layer_spreads(
    name: str, sizes: list[int], *, input_gain: float = 1.0, output_gain: float = 1.0
) -> dict[str, Floats]:
    """A standard deviation for each weight of a network, which keeps its signals near unit size.

    It serves for the first draw of the weights and as their prior. `input_gain` sets how fast
    the function varies, and `output_gain` how large it is.
    """
    spreads = {}
    for index, (inputs, outputs) in enumerate(pairwise(sizes)):
        spread = np.full((inputs + 1, outputs), inputs**-0.5)
        spread[-1] = 0.5
        spread *= (input_gain if index == 0 else 1) * (
            output_gain if index == len(sizes) - 2 else 1
        )
        spreads[f"{name}.{index}"] = spread
    return spreads


def layers_of(weights: Weights, name: str) -> list[Array]:
    names = takewhile(weights.__contains__, (f"{name}.{index}" for index in count()))
    return [weights[each] for each in names]


def perceptron(weights: Weights, name: str, jet: Jet, activate: Activation) -> Jet:
    """The network `name`, with no activation after its last layer."""
    *hidden, last = layers_of(weights, name)
    for layer in hidden:
        jet = activate(jets.affine(jet, layer))
    return jets.affine(jet, last)


def waves(count: int, frequency: float, dimensions: int) -> Floats:
    """A fixed layer whose sines are Fourier features: 2 · `count` of them, or none.

    The frequencies are evenly spread quantiles of N(0, frequency²), so a linear map of the
    features with Gaussian weights is close to a GP with a squared-exponential kernel.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    quantiles = qmc.Halton(dimensions, scramble=False).random(count + 1)[1:]
    quantiles[:, 0] = 0.5 + (np.argsort(np.argsort(quantiles[:, 0])) + 0.5) / (2 * count or 1)
    frequencies = frequency * ndtri(quantiles).T
    return np.vstack([np.tile(frequencies, 2), np.repeat([0, np.pi / 2], count)])


def features(coordinates: Jet, layer: Array, xp: ModuleType) -> Jet:
    """What the first trained layer reads: the sines of `waves`, or else the coordinates."""
    return jets.sine(jets.affine(coordinates, layer), xp) if layer.shape[-1] else coordinates


def draw_weights(
    spreads: Mapping[str, Floats], random: np.random.Generator, batch: tuple[int, ...] = ()
) -> dict[str, Array]:
    """Starting weights. A network's last layer starts small, so its output starts near zero."""
    weights = {}
    for name, spread in spreads.items():
        network, _, index = name.rpartition(".")
        is_last = f"{network}.{int(index) + 1}" not in spreads
        draw = random.standard_normal((*batch, *spread.shape)) * spread * (0.1 if is_last else 1.0)
        weights[name] = draw.astype(np.float32)
    return weights


def weight_penalty(weights: Weights, spreads: Weights) -> Array:
    """The negative log-density of the weights' Gaussian prior, for each member of a batch."""
    return (
        sum(((weights[name] / spread) ** 2).sum((-2, -1)) for name, spread in spreads.items()) / 2
    )
