"""The encoder and the decoders of LVM-GP (Zhou et al., 2026, section 3.1).

Latent arrays have shape (points, draws, channels). With points first, an integral layer is one
matrix product, and the encoder runs once per point whatever the number of draws.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from methods.core.networks import jets
from methods.core.networks.features import Features, features_at
from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import Activation, Weights, layers_of, perceptron
from methods.core.networks.layout import Group, Layout, Networks
from methods.core.networks.splines import with_splines
from methods.lvm_gp.activations import mish, sigmoid
from methods.lvm_gp.prior import Prior, WhiteNoise
from methods.lvm_gp.settings import CorrectionDecoder
from methods.lvm_gp.state_correction import LATENT, state_correction
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import Expression
from problems.model.names import Order


@dataclass(frozen=True)
class Architecture:
    """What the weights' names and shapes do not tell."""

    model: Model
    correction: CorrectionDecoder

    @property
    def layout(self) -> Layout:
        return Layout(
            self.model, "state" if self.correction in ("state", "both") else "coordinates"
        )

    def reads_latent(self, group: Group) -> bool:
        """The latent field varies with every coordinate, so the correction must be free to."""
        uses = list(self.layout.uses(group))
        return self.correction in ("latent", "operator") and uses == [self.model.coordinates]


class Sites(NamedTuple):
    """Points as `to_sites` gives them, and all that is fixed there."""

    points: Array
    features: Features
    basis: Jet
    """The jet of the prior's modes."""


def sites_at(
    layout: Layout,
    scales: Mapping[str, Floats],
    prior: Prior | WhiteNoise,
    points: Floats,
    orders: Sequence[Order] = ((),),
) -> Sites:
    half_widths = np.array([scales[name][1] for name in layout.model.coordinates])
    features = features_at(layout, scales, points, orders)
    return Sites(points, features, prior.basis(points, orders, half_widths))


def encoder_outputs(weights: Weights, inputs: Jet) -> tuple[Jet, Jet]:
    """The logit of the confidence m(x), and the feature z̄(x); each (points, channels)."""
    outputs = perceptron(weights, "encoder", inputs, jnp, mish)
    halves = {order: jnp.split(part, 2, -1) for order, part in outputs.items()}
    return jets.linear(itemgetter(0), halves), jets.linear(itemgetter(1), halves)


def encode(weights: Weights, inputs: Jet, basis: Jet, omega: Array) -> Jet:
    """z₁ = m z̄ + (1 − m) z₀, for `omega` of shape (modes, draws, channels)."""
    logit, feature = encoder_outputs(weights, inputs)
    one_minus_m = sigmoid(jets.linear(lambda part: -part[:, None], logit))
    feature = jets.linear(lambda part: part[:, None], feature)
    gap = {order: jnp.tensordot(basis[order], omega, 1) - feature[order] for order in inputs}
    return jets.add(feature, jets.multiply(one_minus_m, gap))


def kl_divergence(weights: Weights, inputs: Array) -> Array:
    """The mean over the points of KL[N(m z̄, (1 − m)²) ‖ N(0, I)], summed over the channels.

    For one channel it is ½ [(m z̄)² + (1 − m)² − 1] − log(1 − m).
    """
    logit, feature = (jet[()] for jet in encoder_outputs(weights, {(): inputs}))
    confidence = jax.nn.sigmoid(logit)
    moments = (confidence * feature) ** 2 + (1 - confidence) ** 2 - 1
    return (moments / 2 + jax.nn.softplus(logit)).sum(-1).mean()


def kernel(alpha: Array, coordinates: Jet, nodes: Array) -> Jet:
    """exp(−α ‖x − x′‖²), normalised over the nodes x′; shape (points, nodes)."""
    # The factor exp(−α ‖x‖²) cancels in the ratio, which leaves an exponent that is affine in x.
    layer = alpha * jnp.concatenate([2 * nodes.T, -(nodes**2).sum(-1)[None]])
    exponent = jets.affine(coordinates, layer, jnp)
    largest = jax.lax.stop_gradient(exponent[()].max(-1, keepdims=True))
    raw = jets.exp(exponent | {(): exponent[()] - largest}, jnp)
    return jets.multiply(
        raw, jets.reciprocal(jets.linear(lambda part: part.sum(-1, keepdims=True), raw))
    )


class Decoder:
    """Layers σ(W z + b + ∫ k(x, x′) V z(x′) dx′), then an affine one.

    The integral runs over fixed nodes, so a prediction never depends on the other points asked
    for. A decoder that has no V is pointwise.
    """

    def __init__(
        self, weights: Weights, name: str, activate: Activation, nodes: Array, latent: Array
    ) -> None:
        *self._hidden, self._last = layers_of(weights, name)
        self._activate, self._nodes = activate, nodes
        self._log_alpha = weights.get(f"{name}-sharpness")
        self._messages: list[Array] = []
        at_nodes: Jet = {(): latent}
        for index, projection in enumerate(layers_of(weights, f"{name}-projection")):
            self._messages.append(at_nodes[()] @ projection)
            at_nodes = self._layer(index, {(): nodes}, at_nodes)

    def __call__(self, coordinates: Jet, latent: Jet) -> Jet:
        for index in range(len(self._hidden)):
            latent = self._layer(index, coordinates, latent)
        return jets.affine(latent, self._last, jnp)

    def _layer(self, index: int, coordinates: Jet, inputs: Jet) -> Jet:
        total = jets.affine(inputs, self._hidden[index], jnp)
        if self._log_alpha is not None:
            shares = kernel(jnp.exp(self._log_alpha[0, index]), coordinates, self._nodes)
            message = self._messages[index]
            total = jets.add(
                total, jets.linear(lambda part: jnp.tensordot(part, message, 1), shares)
            )
        return self._activate(total, jnp)


class Paths:
    """The functions that some draws ω of the latent prior give, ready to be evaluated anywhere."""

    def __init__(
        self,
        architecture: Architecture,
        weights: Weights,
        scales: Mapping[str, Array],
        nodes: Sites,
        omega: Array,
    ) -> None:
        self._layout, self._scales, self._omega = architecture.layout, scales, omega
        self._weights = {**weights, LATENT: omega.swapaxes(0, 1)}
        latent = encode(weights, nodes.features.inputs, nodes.basis, omega)[()]
        places = self._layout.embedded({(): nodes.points}, jnp)[()]
        self._solution = Decoder(weights, "solution", mish, places, latent)
        self._corrections = {
            index: Decoder(weights, f"correction{index}", jets.tanh, places, latent)
            for index, group in enumerate(self._layout.groups)
            if architecture.reads_latent(group)
        }
        # A constant reads the latent field's mean over the domain, so it varies with the draw.
        self._unknowns = None
        if architecture.model.unknowns:
            mean: Jet = {(): latent.mean(0)[:, None]}
            self._unknowns = jets.affine(mean, weights["unknowns.0"], jnp)[()]

    def predict(self, expressions: Sequence[Expression], sites: Sites) -> list[Array]:
        """Each expression, shape (draws, points)."""
        layout, scales = self._layout, self._scales
        coordinates = layout.coordinates(sites.points, layout.orders(expressions), scales, jnp)
        places = layout.embedded(coordinates, jnp)
        latent = encode(self._weights, sites.features.inputs, sites.basis, self._omega)

        def correction(index: int, inputs: Jet) -> Jet:
            if index not in self._corrections:
                return state_correction(self._weights, scales, index, inputs, jnp)
            needed = [{order: jet[order] for order in inputs} for jet in (places, latent)]
            return _draws_first(self._corrections[index](*needed))

        fields = _draws_first(self._solution(places, latent))
        fields = with_splines(fields, self._weights, scales, sites.features.splines, jnp)
        networks = Networks(fields, correction, self._unknowns)
        return layout.evaluate(expressions, sites.points, coordinates, networks, scales, jnp)


def noise_factors(weights: Weights, sites: Array) -> Array:
    """Each term's σ(x) as a multiple 0.1 + 0.9 exp g(x) of its first value; shape (points, terms).

    The lower bound keeps the likelihood finite where a network can fit a term exactly.
    """
    # Without a hidden layer it reads no coordinate.
    inputs = sites[:, : len(weights["noise.0"]) - 1]
    return 0.1 + 0.9 * jnp.exp(perceptron(weights, "noise", {(): inputs}, jnp)[()])


def _draws_first(jet: Jet) -> Jet:
    return jets.linear(lambda part: part.swapaxes(0, 1), jet)
