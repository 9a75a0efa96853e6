"""Fully connected networks as flat dictionaries of matrices."""

from collections.abc import Callable, Mapping
from itertools import count, pairwise, takewhile

import numpy as np

from methods.core import jets
from methods.core.jets import Array, Jet
from problems.task import Floats

Weights = Mapping[str, Array]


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
        spread *= (input_gain if index == 0 else 1) * (output_gain if index == len(sizes) - 2 else 1)
        spreads[f"{name}.{index}"] = spread
    return spreads


def layers_of(weights: Weights, name: str) -> list[Array]:
    names = takewhile(weights.__contains__, (f"{name}.{index}" for index in count()))
    return [weights[each] for each in names]


def perceptron(weights: Weights, name: str, jet: Jet, activate: Callable[[Jet], Jet]) -> Jet:
    """The network `name`, with no activation after its last layer."""
    *hidden, last = layers_of(weights, name)
    for layer in hidden:
        jet = activate(jets.affine(jet, layer))
    return jets.affine(jet, last)


def draw_weights(
    spreads: Mapping[str, Floats], random: np.random.Generator, batch: tuple[int, ...] = ()
) -> dict[str, Array]:
    """Starting weights. Each network's last layer starts small, so that it starts near its centre."""
    weights = {}
    for name, spread in spreads.items():
        network, _, index = name.rpartition(".")
        is_last = f"{network}.{int(index) + 1}" not in spreads
        draw = random.standard_normal((*batch, *spread.shape)) * spread * (0.1 if is_last else 1.0)
        weights[name] = draw.astype(np.float32)
    return weights


def weight_penalty(weights: Weights, spreads: Weights) -> Array:
    """The negative log-density of the weights' Gaussian prior, for each member of a batch."""
    return sum(((weights[name] / spread) ** 2).sum((-2, -1)) for name, spread in spreads.items()) / 2
