"""The objective of LVM-GP (Zhou et al., 2026, section 3.2), and its minimisation.

L = Σ_t w_t mean[r_t² / 2σ_t² + log σ_t] + β KL + weight_penalty · ½ Σ (w / std)²,

where the mean is over the points of term t and over the draws ω of the latent prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from methods.base import Fit
from methods.core.engines.jax_engine import (
    compile_clock,
    device_name,
    fixed_arithmetic,
    minimise,
)
from methods.core.engines.loop import CHUNK, Training
from methods.core.networks.batches import Batch, Batches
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
from problems.model.expression import Expression
from problems.model.task import Task, uniform_grid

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
    """What one step draws, besides its batch."""

    omega: Array
    kl_points: Array
    learns_noise: Array


@dataclass(frozen=True)
class Objective:
    """Negative log-likelihood + β · KL. With exact data, the likelihood is a mean square."""

    architecture: Architecture
    passes: tuple[Pass, ...]

    def __call__(self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], step: Step) -> Array:
        loss = mean_square_loss(self.misfits(weights, fixed, batch, step), fixed.data, jnp).mean()
        if "noise.0" in weights:
            logs = [(jnp.log(a) * b).mean() for a, b in self._noise(weights, fixed, batch, step)]
            loss += jnp.stack(logs) @ fixed.data.weights
        return (
            loss
            + fixed.beta * kl_divergence(weights, fixed.data.scales[FOURIER_LAYER], step.kl_points)
            + fixed.weight_penalty * weight_penalty(weights, fixed.prior_stds)
        )

    def misfits(
        self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], step: Step
    ) -> list[Array]:
        """In units of the learned noise levels, where there are any."""
        paths = Paths(self.architecture, weights, fixed.data.scales, fixed.nodes, step.omega)

        def predict(index: int, expressions: list[Expression]) -> list[Array]:
            rows = batch[index].rows
            basis = {order: part[rows] for order, part in fixed.bases[index].items()}
            return paths.predict(expressions, Sites(fixed.data.points[index][rows], basis))

        terms = misfits(self.passes, fixed.data, batch, predict)
        if "noise.0" not in weights:
            return terms
        noise = self._noise(weights, fixed, batch, step)
        return [term / factor for term, (factor, _) in zip(terms, noise, strict=True)]

    def _noise(
        self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], step: Step
    ) -> list[tuple[Array, Array]]:
        """For each term's rows: σ(x) over its first value, and the row's weight in the batch."""
        found = []
        for points, (rows, factors), each in zip(
            fixed.data.points, batch, self.passes, strict=True
        ):
            learned = jnp.where(step.learns_noise, noise_factors(weights, points[rows]), 1.0)
            shares = jnp.ones(len(rows)) if factors is None else jax.lax.stop_gradient(factors) ** 2
            for term in each.terms:
                own = slice(term.start, term.stop)
                found.append((learned[own, term.index], shares[own]))
        return found


def quadrature_nodes(count: int, dimensions: int) -> Floats:
    """About `count` midpoints of equal cells of the unit box."""
    per_axis = max(1, round(count ** (1 / dimensions)))
    reach = np.full(dimensions, 1 - 1 / per_axis)
    return uniform_grid(np.array([-reach, reach]), (per_axis,) * dimensions)


class Setup(NamedTuple):
    training: Training
    prior: Prior | WhiteNoise
    noisy_terms: list[str]


def set_up(task: Task, settings: LvmGpSettings, seed: int) -> Setup:
    architecture = Architecture(task.model, settings.correction)
    points = TrainingSet.of(task, architecture.layout, settings, seed)
    data, dimensions = points.data, len(task.model.coordinates)
    is_white = settings.prior == "white"
    prior = white_noise(dimensions) if is_white else expand(settings.length_scale, dimensions)
    nodes = quadrature_nodes(settings.nodes, dimensions)
    fixed = Fixed(
        data,
        [
            prior.basis(sites, each.orders, task.half_widths)
            for sites, each in zip(data.points, points.passes, strict=True)
        ],
        Sites(nodes, prior.basis(nodes, [()], task.half_widths)),
        prior_stds(architecture, settings),
        settings.beta,
        settings.weight_penalty,
    )

    def steps_from(random: np.random.Generator, start: int) -> Step:
        return Step(
            random.standard_normal(
                (CHUNK, len(prior.modes), settings.latent_draws, settings.latent), np.float32
            ),
            random.uniform(-1, 1, (CHUNK, _KL_POINTS, dimensions)),
            start + np.arange(CHUNK) >= settings.mean_phase * settings.steps,
        )

    noisy_terms = [] if task.noise_free else points.term_names
    weights = first_weights(dict(fixed.prior_stds), settings, dimensions, len(noisy_terms), seed)
    objective = Objective(architecture, points.passes)
    batches = Batches(points.pools, settings.importance)
    return Setup(Training(objective, weights, fixed, batches, seed, steps_from), prior, noisy_terms)


@fixed_arithmetic()
def fit(task: Task, settings: LvmGpSettings, seed: int, share: float = 1.0) -> Fit:
    """`share` is how much of the caller's progress this is."""
    training, prior, noisy_terms = set_up(task, settings, seed)
    fixed = training.fixed
    with compile_clock() as clock:
        weights, losses = minimise(training, settings, span=(0, share))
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
