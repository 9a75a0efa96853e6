"""A PINN with Monte Carlo dropout (Gal and Ghahramani, 2016; Zhang et al., 2019).

Each hidden unit is dropped with the probability `rate`, in training and in prediction alike, and
the others are divided by 1 − rate. A draw drops the same units at every point, so it is a whole
function, and has derivatives. A Gaussian mask (Srivastava et al., 2014) multiplies each unit by a
normal factor of the same mean and variance instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from methods.base import PRESET_FOLDER, Fit
from methods.core.networks import pinn
from methods.core.networks.jets import Array
from methods.core.networks.layers import SPLINES, Weights, draw_weights, weight_penalty
from methods.core.networks.layout import Layout
from methods.core.networks.pinn_loss import Fixed
from methods.core.networks.random_weights import (
    ExpectedLoss,
    RandomWeightMethod,
    RandomWeightSettings,
)
from methods.core.networks.training_set import TrainingSet
from methods.packing import pack, unpack
from problems.arrays import Floats
from problems.model.task import Task

# Below this rate, all the Bernoulli masks of a prediction might drop nothing, and give no spread.
_LEAST_BERNOULLI = 1e-3


class DropoutSettings(RandomWeightSettings):
    depth: int = Field(3, ge=1, le=16, description="Hidden layers of the solution network")
    rate: float = Field(
        0.01, gt=0, lt=1, description="Probability of dropping a unit of the solution network"
    )
    correction_rate: float = Field(
        0.05, ge=0, lt=1, description="Probability of dropping a unit of the correction"
    )
    mask: Literal["bernoulli", "gaussian"] = Field(
        "bernoulli",
        description="`bernoulli` drops units, and `gaussian` scales them with the same variance. "
        "A rate below 0.001 is always `gaussian`",
    )
    weight_penalty: float = Field(0.0, ge=0, description="Factor on the weights' Gaussian prior")


def masks(
    weights: Weights,
    rates: Floats,
    kind: str,
    random: np.random.Generator,
    shape: tuple[int, ...] = (),
) -> dict[str, Floats]:
    """A factor on each row of each layer. Dropping a unit zeroes its row of the next layer."""
    found = {}
    for name in sorted(weights.keys() - {SPLINES}):
        rate = 0.0 if name.endswith(".0") else rates[int(name.startswith("correction"))]
        size = (*shape, len(weights[name]), 1)
        if kind == "gaussian" or rate < _LEAST_BERNOULLI:
            found[name] = random.normal(1, np.sqrt(rate / (1 - rate)), size)
        else:
            found[name] = (random.random(size) >= rate) / (1 - rate)
        found[name][..., -1, :] = 1
    return found


@dataclass(frozen=True)
class DropoutLoss(ExpectedLoss):
    def drawn(self, trained: Weights, noise: Weights, fixed: Fixed) -> Weights:
        return {name: each * noise.get(name, 1) for name, each in trained.items()}

    def penalty(self, trained: Weights, fixed: Fixed) -> Array:
        return weight_penalty(trained, fixed.prior_stds)


class Dropout(RandomWeightMethod[DropoutSettings]):
    name = "dropout"
    summary = "PINN with a correction network, and Monte Carlo dropout"
    settings_type = DropoutSettings
    preset_file = PRESET_FOLDER / "dropout.toml"

    def fit(self, task: Task, settings: DropoutSettings, seed: int) -> Fit:
        from methods.core.engines.expectation import minimise_expectation

        layout = Layout(task.model, settings.correction_inputs)
        points = TrainingSet.of(task, layout, settings, seed)
        priors = pinn.prior_stds(layout, settings, points.data.scales)
        first = draw_weights(priors, np.random.default_rng([seed, 0]))
        rates = np.array([settings.rate, settings.correction_rate])
        fixed, noise = (
            Fixed(points.data, priors, settings.weight_penalty),
            partial(masks, first, rates, settings.mask),
        )
        trained, losses, diagnostics = minimise_expectation(
            DropoutLoss, layout, points, fixed, first, noise, settings, seed
        )
        arrays = pack(weights=trained, scales=points.data.scales)
        return Fit(arrays | {"rates": rates, "loss": losses}, diagnostics | {"mask": settings.mask})

    def networks(self, fit: Fit, random: np.random.Generator) -> Mapping[str, Floats]:
        weights = unpack(fit.arrays, "weights")
        factors = masks(weights, fit.arrays["rates"], fit.diagnostics["mask"], random)
        return {name: each * factors.get(name, 1) for name, each in weights.items()}
