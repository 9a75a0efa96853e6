"""The posterior of a Bayesian PINN's weights (Yang et al., 2021).

−log p(w | data) = ½ Σ_t w_t ‖r_t(w) / σ_t‖² + ½ Σ (w / std)² + constant, over the terms t.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from methods.bpinn.settings import BpinnSettings
from methods.core.engines.jax_engine import jacobian_of, single
from methods.core.networks import pinn
from methods.core.networks.batches import Batch
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, flat
from methods.core.networks.layout import Layout
from methods.core.networks.pinn_loss import Fixed, PinnLoss
from methods.core.networks.training_set import TrainingSet
from problems.arrays import Floats
from problems.model.task import Task


class Posterior(NamedTuple):
    """Its density, and the points and priors that it is conditioned on."""

    loss: PinnLoss
    fixed: Fixed
    points: TrainingSet


def posterior_of(task: Task, settings: BpinnSettings, seed: int) -> Posterior:
    layout = Layout(task.model, settings.correction_inputs)
    pool = TrainingSet.of(task, layout, settings, seed, tolerance=settings.nominal_noise)
    points = pool.one_batch(np.random.default_rng([seed, 2]), settings.trim)
    prior_stds, scales = pinn.prior_stds(layout, settings), points.data.scales
    if settings.prior == "unit":
        prior_stds = {name: np.ones_like(std) for name, std in prior_stds.items()}
    features = [
        pinn.first_features(layout, scales, layout.coordinates(sites, each.orders, scales, np), np)
        for sites, each in zip(points.data.points, points.passes, strict=True)
    ]
    fixed = Fixed(points.data, prior_stds, 1.0, features)
    return Posterior(PinnLoss(layout, points.passes, jnp), fixed, points)


def potential(loss: PinnLoss, fixed: Fixed, weights: Weights) -> Array:
    """The negative log-density, up to a constant."""
    return loss(weights, fixed, [Batch(slice(None))] * len(loss.passes))


def whitened_jacobian(posterior: Posterior, weights: Weights) -> Floats:
    """Of the weighted misfits, by the weights in units of their prior."""
    loss, fixed, _ = posterior
    batch = [Batch(np.arange(len(each))) for each in fixed.data.points]
    jacobian = np.asarray(jacobian_of(loss, *single((weights, fixed, batch)), None))
    return np.asarray(jacobian * flat(fixed.prior_stds).astype(np.float32))
