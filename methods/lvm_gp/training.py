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
from methods.core.networks.features import first_inputs
from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import Weights, weight_penalty
from methods.core.networks.loss import Data, Pass, mean_square_loss, misfits, terms_of
from methods.core.networks.training_set import TrainingSet
from methods.lvm_gp.network import (
    Architecture,
    Paths,
    Sites,
    kl_divergence,
    noise_factors,
    sites_at,
)
from methods.lvm_gp.prior import Prior, WhiteNoise, expand, white_noise
from methods.lvm_gp.settings import LvmGpSettings
from methods.lvm_gp.state_correction import prior_layers, state_divergence
from methods.lvm_gp.weights import first_weights, prior_stds, random_corrections
from methods.packing import pack
from problems.arrays import Floats
from problems.model.expression import Expression
from problems.model.task import Task, uniform_grid

_KL_POINTS, _KL_STATES = 32, 64


class Fixed(NamedTuple):
    """What every step shares."""

    data: Data
    bases: list[Jet]
    """The prior's modes at each pass's points."""
    nodes: Sites
    prior_stds: Weights
    beta: Array
    correction_beta: Array
    weight_penalty: Array


class Step(NamedTuple):
    """What one step draws, besides its batch."""

    omega: Array
    kl_inputs: Array
    """What the encoder reads at the points of the KL term."""
    kl_states: Array
    learns_noise: Array


@dataclass(frozen=True)
class Objective:
    """Negative log-likelihood + β · KL. With exact data, the likelihood is a mean square."""

    architecture: Architecture
    passes: tuple[Pass, ...]

    def __call__(self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], step: Step) -> Array:
        loss = mean_square_loss(
            self.misfits(weights, fixed, batch, step), self.passes, fixed.data
        ).mean()
        if "noise.0" in weights:
            factors, shares = self._noise(weights, fixed, batch, step)
            loss += (jnp.log(factors) * shares) @ fixed.data.weights[terms_of(self.passes)]
        for index in random_corrections(self.architecture):
            loss += fixed.correction_beta * state_divergence(weights, index, step.kl_states, jnp)
        return (
            loss
            + fixed.beta * kl_divergence(weights, step.kl_inputs)
            + fixed.weight_penalty * weight_penalty(weights, fixed.prior_stds)
        )

    def misfits(self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], step: Step) -> Array:
        """In units of the learned noise levels, where there are any."""
        paths = Paths(self.architecture, weights, fixed.data.scales, fixed.nodes, step.omega)

        def predict(index: int, expressions: list[Expression]) -> list[Array]:
            rows = batch[index].rows
            basis = {order: part[rows] for order, part in fixed.bases[index].items()}
            points, features = fixed.data.points[index][rows], fixed.data.features[index].take(rows)
            return paths.predict(expressions, Sites(points, features, basis))

        found = misfits(self.passes, fixed.data, batch, predict, jnp)
        if "noise.0" not in weights:
            return found
        return found / self._noise(weights, fixed, batch, step)[0]

    def _noise(
        self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], step: Step
    ) -> tuple[Array, Array]:
        """For each misfit: σ(x) over its first value, and its row's weight in the batch."""
        levels, shares = [], []
        for points, (chosen, factors), each in zip(
            fixed.data.points, batch, self.passes, strict=True
        ):
            if each.terms:
                terms, rows = each.entries
                levels.append(noise_factors(weights, points[chosen])[rows, terms])
                shares.append(jnp.ones(len(rows)) if factors is None else factors[rows] ** 2)
        learned = jnp.where(step.learns_noise, jnp.concatenate(levels), 1.0)
        return learned, jax.lax.stop_gradient(jnp.concatenate(shares))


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
    layout, dimensions = architecture.layout, len(task.model.coordinates)
    scales, groups = dict(points.data.scales), random_corrections(architecture)
    for index, group in groups.items():
        scales |= prior_layers(index, len(group.inputs), settings.correction_spread)
    data = points.data._replace(scales=scales)
    periodic = [task.model.coordinates.index(name) for name in task.model.periodic]
    prior: Prior | WhiteNoise = expand(settings.length_scale, dimensions, periodic)
    if settings.prior == "white":
        prior = white_noise(dimensions)
    nodes = quadrature_nodes(settings.nodes, dimensions)
    fixed = Fixed(
        data,
        [
            prior.basis(sites, each.orders, task.half_widths)
            for sites, each in zip(data.points, points.passes, strict=True)
        ],
        sites_at(layout, scales, prior, nodes),
        prior_stds(architecture, settings, scales),
        settings.beta,
        settings.correction_beta,
        settings.weight_penalty,
    )

    def steps_from(random: np.random.Generator, start: int) -> Step:
        shape = (CHUNK, len(prior.modes), settings.latent_draws, settings.latent)
        omega = random.standard_normal(shape, np.float32)
        # Antithetic pairs cancel the noise that is odd in ω.
        omega[:, :, 1::2] = -omega[:, :, :-1:2]
        places = random.uniform(-1, 1, (CHUNK * _KL_POINTS, dimensions))
        arguments = max((len(group.inputs) for group in groups.values()), default=0)
        return Step(
            omega,
            first_inputs(layout, scales, places)[()].reshape(CHUNK, _KL_POINTS, -1),
            random.uniform(-1, 1, (CHUNK, _KL_STATES, arguments)),
            start + np.arange(CHUNK) >= settings.mean_phase * settings.steps,
        )

    noisy_terms = [] if task.noise_free else points.term_names
    weights = first_weights(architecture, fixed.prior_stds, settings, len(noisy_terms), seed)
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
