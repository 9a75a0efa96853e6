"""The objective of LVM-GP (Zhou et al., 2026, section 3.2), and its minimisation.

L = Σ_t w_t mean[r_t² / 2σ_t² + log σ_t] + β KL + weight_penalty · ½ Σ (w / std)²,

where the mean is over the points of term t and over the draws ω of the latent prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from methods.base import Fit
from methods.core.engines.jax_engine import (
    CHUNK,
    compile_clock,
    device_name,
    fixed_arithmetic,
    minimise,
)
from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import FOURIER_LAYER, Weights, weight_penalty
from methods.core.networks.loss import Data, Pass, mean_square_loss, misfits
from methods.core.networks.training_set import TrainingSet
from methods.lvm_gp.network import Architecture, Paths, Sites, kl_divergence, noise_factors
from methods.lvm_gp.prior import Prior, WhiteNoise, expand, white_noise
from methods.lvm_gp.settings import LvmGpSettings
from methods.lvm_gp.weights import first_weights, prior_stds
from methods.packing import pack
from problems.arrays import Floats
from problems.expression import Expression
from problems.task import Task, uniform_grid

_KL_POINTS = 32


class Fixed(NamedTuple):
    """What every step shares."""

    data: Data
    bases: list[Jet]
    """The prior's modes at each pass's points."""
    nodes: Sites
    prior_stds: Weights
    beta: Array
    weight_penalty: Array


class Step(NamedTuple):
    """What one step draws."""

    batch: list[Array]
    omega: Array
    kl_points: Array
    learns_noise: Array


@dataclass(frozen=True)
class Objective:
    """Negative log-likelihood + β · KL. With exact data, the likelihood is a mean square."""

    architecture: Architecture
    passes: tuple[Pass, ...]

    def __call__(self, weights: Weights, fixed: Fixed, step: Step) -> Array:
        return (
            self.negative_log_likelihood(weights, fixed, step)
            + fixed.beta * kl_divergence(weights, fixed.data.scales[FOURIER_LAYER], step.kl_points)
            + fixed.weight_penalty * weight_penalty(weights, fixed.prior_stds)
        )

    def misfits(self, weights: Weights, fixed: Fixed, step: Step) -> list[Array]:
        paths = Paths(self.architecture, weights, fixed.data.scales, fixed.nodes, step.omega)

        def predict(index: int, expressions: list[Expression]) -> list[Array]:
            rows = step.batch[index]
            basis = {order: part[rows] for order, part in fixed.bases[index].items()}
            return paths.predict(expressions, Sites(fixed.data.points[index][rows], basis))

        return misfits(self.passes, fixed.data, step.batch, predict)

    def negative_log_likelihood(self, weights: Weights, fixed: Fixed, step: Step) -> Array:
        terms = self.misfits(weights, fixed, step)
        if "noise.0" not in weights:
            return mean_square_loss(terms, fixed.data, jnp).mean()
        factors: list[Array] = []
        for points, rows, each in zip(fixed.data.points, step.batch, self.passes, strict=True):
            learned = jnp.where(step.learns_noise, noise_factors(weights, points[rows]), 1.0)
            for term in each.terms:
                factors.append(learned[term.start : term.stop, len(factors)])
        scaled = [term / factor for term, factor in zip(terms, factors, strict=True)]
        log_sigmas = jnp.stack([jnp.log(factor).mean() for factor in factors])
        return mean_square_loss(scaled, fixed.data, jnp).mean() + log_sigmas @ fixed.data.weights


def quadrature_nodes(count: int, dimensions: int) -> Floats:
    """About `count` midpoints of equal cells of the unit box."""
    per_axis = max(1, round(count ** (1 / dimensions)))
    reach = np.full(dimensions, 1 - 1 / per_axis)
    return uniform_grid(np.array([-reach, reach]), (per_axis,) * dimensions)


class Setup(NamedTuple):
    """All that the optimiser is given."""

    objective: Objective
    weights: Weights
    fixed: Fixed
    steps_from: Callable[[int], Step]
    prior: Prior | WhiteNoise
    noisy_terms: list[str]


def set_up(task: Task, settings: LvmGpSettings, seed: int) -> Setup:
    architecture = Architecture(task.model, settings.correction)
    training = TrainingSet(task, architecture.layout, settings, seed)
    data, dimensions = training.data, len(task.model.coordinates)
    is_white = settings.prior == "white"
    prior = white_noise(dimensions) if is_white else expand(settings.length_scale, dimensions)
    nodes = quadrature_nodes(settings.nodes, dimensions)
    fixed = Fixed(
        data,
        [
            prior.basis(points, each.orders, task.half_widths)
            for points, each in zip(data.points, training.passes, strict=True)
        ],
        Sites(nodes, prior.basis(nodes, [()], task.half_widths)),
        prior_stds(architecture, settings),
        settings.beta,
        settings.weight_penalty,
    )

    def steps_from(start: int) -> Step:
        random = np.random.default_rng([seed, 2, start])
        return Step(
            training.batches(random, CHUNK),
            random.standard_normal(
                (CHUNK, len(prior.modes), settings.latent_draws, settings.latent), np.float32
            ),
            random.uniform(-1, 1, (CHUNK, _KL_POINTS, dimensions)),
            start + np.arange(CHUNK) >= settings.mean_phase * settings.steps,
        )

    noisy_terms = [] if task.noise_free else training.term_names
    weights = first_weights(dict(fixed.prior_stds), settings, dimensions, len(noisy_terms), seed)
    objective = Objective(architecture, training.passes)
    return Setup(objective, weights, fixed, steps_from, prior, noisy_terms)


@fixed_arithmetic()
def fit(task: Task, settings: LvmGpSettings, seed: int, share: float = 1.0) -> Fit:
    """`share` is how much of the caller's progress this is."""
    objective, weights, fixed, steps_from, prior, noisy_terms = set_up(task, settings, seed)
    with compile_clock() as clock:
        weights, losses = minimise(objective, weights, fixed, steps_from, settings, span=(0, share))
    arrays = pack(weights=weights, scales=fixed.data.scales, prior=prior._asdict())
    return Fit(
        arrays | {"nodes": fixed.nodes.points, "sigmas": fixed.data.sigmas, "loss": losses},
        {
            "correction": settings.correction,
            "noisy_terms": noisy_terms,
            "compile_seconds": clock.seconds,
            "device": device_name(),
        },
    )
