"""Posterior draws, as a mean and a product of loadings and factors, which keeps long fits small.

The draws are those of the Laplace approximation. Each has hyperparameters of its own: those of the
corrections by importance sampling, and those of the noise to first order.
"""

from typing import NamedTuple

import numpy as np

from methods.gp.curvature import Curvature
from methods.gp.draws import antithetic_normals, shared_steps
from methods.gp.linearisation import Unknowns
from methods.gp.local.linearisation import BandedLinearisation
from methods.gp.local.mode import LocalMode
from methods.gp.settings import GpSettings
from problems.arrays import Floats

# How many numbers the factors may hold, and the least and the most factors of each kind.
_BUDGET, _FEWEST, _MOST = 3 * 10**6, 20, 200
# The same for the pairs that are moved onto a curved ridge, each of which costs Newton steps.
_CURVED_BUDGET, _FEWEST_CURVED, _MOST_CURVED = 750_000, 40, 150


class Ensemble(NamedTuple):
    """Rows 2i and 2i + 1 are an antithetic pair."""

    shared: Floats
    loadings: Floats
    factors: Floats
    """The local unknowns of the draws are the estimate's, plus loadings @ factors."""
    scales: Floats
    """The factor on each draw's noise levels."""
    shortened: float
    """The share of the draws that were moved towards the mode, to stay on the equations."""


def ensemble(
    mode: LocalMode, pairs: int, settings: GpSettings, random: np.random.Generator
) -> Ensemble:
    linear, centre = mode.linear, mode.state.estimate
    count = int(np.clip(_BUDGET // len(centre.local), _FEWEST, _MOST))
    variates, widths = linear.noise_estimate.uncertainty()
    normals, moves = antithetic_normals(pairs, len(widths), random), linear.respond(variates)
    scales = np.exp(normals[::2] @ widths).repeat(2)
    steps = shared_steps(mode, pairs, settings, random)[0] * scales[:, None]
    steps += normals @ moves.shared.T
    noise = random.standard_normal((len(linear.residuals), count))
    free = linear.elimination.solve(noise)[0].T / np.sqrt(count)
    loadings = np.hstack([antithetic_normals(pairs, count, random) * scales[:, None], normals])
    factors = np.vstack([free, (moves.local + linear.elimination.following @ moves.shared).T])
    curvature = Curvature.least(
        linear, Unknowns(centre.local, centre.shared), steps, loadings, factors
    )
    if curvature.excess < 1:
        left, right = _compressed(linear, curvature.steps, count)
        weights, parts = (
            np.hstack([curvature.loadings, left]),
            np.vstack([curvature.factors, right]),
        )
        return Ensemble(curvature.chart.shared(curvature.steps), weights, parts, scales, 0.0)
    affordable = np.clip(_CURVED_BUDGET // len(centre.local), _FEWEST_CURVED, _MOST_CURVED)
    kept = 2 * min(pairs, int(affordable))
    shared, local, shortened = curvature.corrected(kept)
    return Ensemble(shared, np.zeros((kept, 0)), local, scales[:kept], shortened)


def _compressed(linear: BandedLinearisation, steps: Floats, most: int) -> tuple[Floats, Floats]:
    """Loadings and factors for the way that the local unknowns follow the shared ones."""
    following, mesh = linear.elimination.following, linear.estimate.mesh
    if following.shape[1] <= most:
        return steps, -following.T
    units = np.append(mesh.units(linear.state.sizes.spreads), np.ones(len(following) - mesh.size))
    scaled = following / units[:, None]
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    leading = np.linalg.svd(steps @ vectors * np.sqrt(values.clip(0)), full_matrices=False)[0]
    return leading[:, :most], -(leading[:, :most].T @ steps) @ following.T
