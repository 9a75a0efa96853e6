"""A Bayesian PINN by mean-field variational inference (Blundell et al., 2015; Yang et al., 2021).

Each weight is independently N(m, (p e^ρ)²), where p is its prior standard deviation. Training
minimises the expected negative log-likelihood plus `kl_weight` times the divergence from the prior,

    KL = Σ ½ (m² / p² + e^(2ρ) − 1) − ρ.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from methods.base import PRESET_FOLDER, Fit
from methods.core.networks import pinn
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, draw_weights, weight_penalty
from methods.core.networks.layout import Layout
from methods.core.networks.pinn_loss import Fixed
from methods.core.networks.random_weights import (
    ExpectedLoss,
    RandomWeightMethod,
    RandomWeightSettings,
)
from methods.core.networks.training_set import TrainingSet, with_noise_levels
from methods.packing import pack, unpack
from problems.arrays import Floats
from problems.model.task import Task


class ViSettings(RandomWeightSettings):
    kl_weight: float = Field(
        1.0, gt=0, description="Factor on the KL term; below 1 it gives a cold posterior"
    )
    initial_std: float = Field(
        0.003, gt=0, le=1, description="The weights' first standard deviation, over their prior's"
    )
    nominal_noise: float = Field(
        0.01, gt=0, description="The noise assumed on exact data, as a share of each term's size"
    )


def _log_std(name: str) -> str:
    return f"log-std.{name}"


@dataclass(frozen=True)
class NegativeElbo(ExpectedLoss):
    def drawn(self, trained: Weights, noise: Weights, fixed: Fixed) -> Weights:
        return {
            name: trained[name] + prior * self.xp.exp(trained[_log_std(name)]) * noise[name]
            for name, prior in fixed.prior_stds.items()
        }

    def penalty(self, trained: Weights, fixed: Fixed) -> Array:
        logs = [trained[_log_std(name)] for name in fixed.prior_stds]
        spreads = sum((self.xp.expm1(2 * each) / 2 - each).sum() for each in logs)
        return weight_penalty(trained, fixed.prior_stds) + spreads


class Vi(RandomWeightMethod[ViSettings]):
    name = "vi"
    summary = "Bayesian PINN with a correction network, by mean-field variational inference"
    settings_type = ViSettings
    preset_file = PRESET_FOLDER / "vi.toml"

    def fit(self, task: Task, settings: ViSettings, seed: int) -> Fit:
        from methods.core.engines.expectation import minimise_expectation

        layout = Layout(task.model, settings.correction_inputs)
        points = TrainingSet.of(
            with_noise_levels(task), layout, settings, seed, settings.nominal_noise
        ).as_likelihood()
        priors = pinn.prior_stds(layout, settings, points.data.scales)
        first = draw_weights(priors, np.random.default_rng([seed, 0]))
        first |= {
            _log_std(name): np.full(each.shape, np.log(settings.initial_std), np.float32)
            for name, each in priors.items()
        }

        def noise(random: np.random.Generator, shape: tuple[int, ...]) -> Weights:
            return {
                name: random.standard_normal((*shape, *each.shape), np.float32)
                for name, each in priors.items()
            }

        fixed = Fixed(points.data, priors, settings.kl_weight)
        trained, losses, diagnostics = minimise_expectation(
            NegativeElbo, layout, points, fixed, first, noise, settings, seed
        )
        means = {name: trained[name] for name in priors}
        stds = {name: each * np.exp(trained[_log_std(name)]) for name, each in priors.items()}
        arrays = pack(means=means, stds=stds, scales=points.data.scales)
        return Fit(arrays | {"loss": losses}, diagnostics)

    def networks(self, fit: Fit, random: np.random.Generator) -> Mapping[str, Floats]:
        means, stds = unpack(fit.arrays, "means"), unpack(fit.arrays, "stds")
        return {name: random.normal(means[name], stds[name]) for name in sorted(means)}
