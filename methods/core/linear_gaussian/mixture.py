"""Averaging the posterior over its hyperparameters, and drawing from the mixture."""

from collections.abc import Sequence

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters
from methods.core.linear_gaussian.posterior import Indices
from problems.arrays import Floats

# Above this many coefficients the hyperparameters are sharp, and averaging over them is dear.
_LARGEST_AVERAGED = 700


def importance_samples(
    best: Evidence, count: int, random: np.random.Generator
) -> tuple[list[Evidence], Floats]:
    """`best`, then hyperparameters drawn from their Laplace approximation q; and their weights.

    The weights w ∝ p(η, σ | y) / q(η, σ) sum to one. They are truncated at √n times their mean
    (Ionides, 2008), so that one lucky proposal cannot take all the weight.
    """
    if count < 2 or len(best.posterior.mean) > _LARGEST_AVERAGED:
        return [best], np.ones(1)
    measured = (best.noise_prior.exponent > 0) & (best.noise_prior.low < best.noise_prior.high)
    size = len(best.at.prior)
    half = random.standard_normal((count // 2, size + len(measured)))
    normals = np.concatenate([half, -half]) * np.append(np.ones(size), measured)
    factor = np.linalg.cholesky(best.newton.curvature)
    priors = np.linalg.solve(factor.T, normals[:, :size].T).T
    noises = normals[:, size:] / np.sqrt(best.newton.noise_curvature + 0.5)
    found = [best, *map(best.moved, map(Hyperparameters, priors, noises))]
    log_weights = np.array([each.log_posterior for each in found])
    log_weights[1:] += (normals**2).sum(axis=1) / 2
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    return found, weights / weights.sum()


def antithetic_rows(pairs: int, draws: int, seed: int) -> tuple[Indices, Indices]:
    """Each of up to `draws` draws, as its pair and its side."""
    order = np.random.default_rng(seed).permutation(pairs)
    return np.repeat(order, 2)[:draws], np.tile([0, 1], pairs)[:draws]


def apportion(total: int, weights: Floats) -> Indices:
    """Whole numbers in proportion to the weights, which sum to `total`."""
    return np.asarray(np.diff(np.round(np.cumsum([0, *weights]) * total)), np.intp)


def mixture_draws(
    components: Sequence[Evidence], weights: Floats, pairs: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of the coefficients, shape (pairs, 2, coefficients), and each pair's log variances.

    The draws are antithetic pairs μ ± δ, so they reproduce each component's mean μ exactly.
    """
    counts = apportion(pairs, weights)
    draws = []
    for component, count in zip(components, counts, strict=True):
        if count:
            mean = component.posterior.mean
            deviations = component.posterior.deviations(random.standard_normal((count, len(mean))))
            draws.append(np.stack([mean + deviations, mean - deviations], axis=1))
    noise = np.repeat([component.at.noise for component in components], counts, axis=0)
    return np.concatenate(draws), noise
