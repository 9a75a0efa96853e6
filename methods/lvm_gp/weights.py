"""The shapes and starting values of LVM-GP's weights."""

from collections.abc import Mapping

import numpy as np

from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, draw_weights, layer_stds
from methods.core.networks.layout import Group
from methods.core.networks.pinn import spline_stds
from methods.lvm_gp.network import Architecture
from methods.lvm_gp.settings import LvmGpSettings
from methods.lvm_gp.state_correction import UNITS, confidence_name
from problems.arrays import Floats

# α on the unit box: a kernel that reaches over about a fifth of the domain.
_FIRST_ALPHA = 4.0
# A correction starts nearly sure, so that its noise does not hide the data from the first steps.
_FIRST_STATE_LOGIT = 5.0


def prior_stds(
    architecture: Architecture, settings: LvmGpSettings, scales: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The prior standard deviation of every weight of the encoder and the decoders."""
    model, latent = architecture.model, settings.latent
    hidden = [settings.width] * settings.depth
    found = layer_stds(
        "encoder",
        [settings.inputs(architecture.layout.embedded_size), *hidden, 2 * latent],
        input_gain=settings.input_gain,
    )
    found |= layer_stds("solution", [latent, *hidden, len(model.fields)])
    if settings.decoder == "integral":
        found |= _projections("solution", [latent, *hidden])
    for index, group in enumerate(architecture.layout.groups):
        name, reads_latent = f"correction{index}", architecture.reads_latent(group)
        sizes = [latent if reads_latent else len(group.inputs)]
        sizes += [settings.correction_width] * settings.correction_depth
        found |= layer_stds(name, [*sizes, len(group.names)], **settings.correction_gains)
        if reads_latent and settings.correction == "operator":
            found |= _projections(name, sizes)
    if model.unknowns:
        found |= layer_stds("unknowns", [latent, len(model.unknowns)])
    return found | spline_stds(scales)


def random_corrections(architecture: Architecture) -> dict[int, Group]:
    """The groups that cannot read the latent field itself, and read its draw beside the state."""
    groups = enumerate(architecture.layout.groups) if architecture.correction != "state" else ()
    return {index: group for index, group in groups if not architecture.reads_latent(group)}


def first_weights(
    architecture: Architecture, prior: Weights, settings: LvmGpSettings, terms: int, seed: int
) -> dict[str, Array]:
    """A draw of the weights, with the kernels' α and the noise model of `terms` terms."""
    random = np.random.default_rng([seed, 0])
    weights = draw_weights(prior, random)
    head = weights[f"encoder.{settings.depth}"]
    head[-1, : settings.latent] = np.log(settings.confidence / (1 - settings.confidence))
    # The features start at full size, so that the decoders see x through the prior's noise.
    head[:-1, settings.latent :] *= 10
    for name in [
        name.removesuffix("-projection.0") for name in prior if name.endswith("-projection.0")
    ]:
        layers = sum(each.startswith(f"{name}-projection.") for each in prior)
        weights[f"{name}-sharpness"] = np.full((1, layers), np.log(_FIRST_ALPHA), np.float32)
    for index, group in random_corrections(architecture).items():
        name, sizes = confidence_name(index), [len(group.inputs), UNITS, len(group.names)]
        weights |= draw_weights(layer_stds(name, sizes), random)
        weights[f"{name}.1"][-1] = _FIRST_STATE_LOGIT
    if terms and settings.noise_width:
        dimensions = len(architecture.model.coordinates)
        weights |= draw_weights(
            layer_stds("noise", [dimensions, settings.noise_width, terms]), random
        )
        weights["noise.1"][:] = 0
    elif terms:
        weights["noise.0"] = np.zeros((1, terms), np.float32)
    return weights


def _projections(name: str, sizes: list[int]) -> dict[str, Floats]:
    """The matrices V, which have no bias."""
    layers = layer_stds(f"{name}-projection", sizes)
    return {key: 0.5 * std[:-1] for key, std in layers.items()}
