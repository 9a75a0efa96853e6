"""The shared unknowns' draws, averaged over the hyperparameters of their priors."""

import numpy as np

from methods.core.linear_gaussian.mixture import importance_samples, mixture_draws
from methods.gp.mode import Mode
from methods.gp.settings import GpSettings
from problems.arrays import Floats


def inflation_of(mode: Mode, settings: GpSettings) -> Floats:
    """What is added to the hyperparameters, to widen each graded prior.

    The evidence smooths as suits the bulk of the domain, which leaves a bias at layers and kinks
    that the bands do not show. A wider prior trades that bias for variance, which they do show.
    """
    return np.asarray(np.log(settings.prior_inflation) * mode.space.prior.is_graded_amplitude)


def shared_steps(
    mode: Mode, pairs: int, settings: GpSettings, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """From the mode, with an antithetic pair in rows 2i and 2i + 1; and each pair's log variances
    of the residual blocks. The pairs are in a random order, so that the first few are a sample."""
    count = settings.hyperparameter_samples * pairs // settings.pairs * bool(mode.space.processes)
    components, weights = importance_samples(mode.evidence, count, random)
    inflated = [each.inflated(inflation_of(mode, settings)) for each in components]
    draws, noise = mixture_draws(inflated, weights, pairs, random)
    order = random.permutation(pairs)
    return draws[order].reshape(2 * pairs, -1) - mode.evidence.posterior.mean, noise[order]


def antithetic_normals(pairs: int, count: int, random: np.random.Generator) -> Floats:
    """Antithetic pairs, whose sample covariance is exactly the identity if there are enough."""
    half = random.standard_normal((pairs, count))
    if count < pairs:
        half = np.linalg.qr(half)[0] * np.sqrt(pairs)
    return np.stack([half, -half], axis=1).reshape(2 * pairs, count)
