"""An independent Gaussian process for each observed quantity.

With inducing points Z and K_ZZ = L Lᵀ, a draw is

    f(x) = φ(x)ᵀ w + √r(x) ε,    φ(x) = L⁻¹ k(Z, x),    r(x) = k(x, x) − φ(x)ᵀ φ(x),

where ε is standard normal and w has the posterior of a linear regression with noise variance
σ² + r(x). This is the FITC approximation (Snelson and Ghahramani, 2006). When Z holds every
observation's point, the mean and the variance are those of the exact posterior.
"""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.stats import qmc

from methods.base import Draws, Fit, noise_key
from methods.core.residuals.scales import to_unit_box
from methods.data_only.kernels import farthest_points, kernel, tuned_kernels
from methods.data_only.settings import DataOnlySettings
from methods.monitor import report_progress
from methods.packing import pack, unpack
from problems.arrays import Floats
from problems.model.task import Observations, Task

_CHUNK = 4096
# Columns in a block of the QR factorisation.
_PANEL = 48
# Inducing points for each coordinate beside the data's, so that draws vary across gaps.
_EXTRA_POINTS = 48
# The distance in the unit box that one standard deviation of the values counts as.
_VALUE_DISTANCE = 0.1


class Posterior(NamedTuple):
    hyperparameters: Floats
    """The smoothness, the variance, and a length for each coordinate."""
    inducing: Floats
    mean: Floats
    """Of the weights w."""
    root: NDArray[np.float32]
    """Their covariance is root · rootᵀ."""
    noise: Floats


class Candidate(NamedTuple):
    posterior: Posterior
    log_evidence: float
    """Of all the observations, up to a constant."""


def _features(
    hyperparameters: Floats, inducing: Floats, points: Floats
) -> Iterator[tuple[slice, Floats, Floats]]:
    """For each chunk of the points: its rows, φ of shape (inducing, rows), and r."""
    covariance = kernel(hyperparameters[0], hyperparameters[1], hyperparameters[2:])
    factor = cholesky(covariance(inducing), lower=True)
    for start in range(0, len(points), _CHUNK):
        rows = slice(start, start + _CHUNK)
        features = solve_triangular(factor, covariance(inducing, points[rows]), lower=True)
        residual = covariance.diag(points[rows]) - np.square(features).sum(axis=0)
        yield rows, features, np.maximum(residual, 1e-12)


def _condition(
    hyperparameters: Floats, noise: float, points: Floats, values: Floats, most_inducing: int
) -> Candidate:
    dimensions, lengths = points.shape[1], hyperparameters[2:]
    extra = 2 * qmc.Halton(dimensions, rng=0).random(_EXTRA_POINTS * dimensions) - 1
    pool = np.vstack([points, extra])
    # Half of them fill the domain. The rest spread along the values' graph, to miss no peak.
    heights = _VALUE_DISTANCE * np.pad(values, (0, len(extra)))
    graph = np.column_stack([pool * lengths.min() / lengths, heights])
    filling = farthest_points(graph[:, :-1], most_inducing // 2)
    inducing = pool[farthest_points(graph, most_inducing, filling)]

    # On exact data the normal equations would be singular to rounding, so this updates a QR factor.
    size, residuals = len(inducing), np.empty(len(points))
    factor: NDArray[Any] = np.diag(np.append(np.ones(size), 0))
    for rows, features, residuals[rows] in _features(hyperparameters, inducing, points):
        block = np.vstack([features, values[rows]]) / np.sqrt(noise**2 + residuals[rows])
        factor = lapack.dtpqrt(0, min(_PANEL, size), factor, block.T)[0]
    upper, projected, misfit = factor[:size, :size], factor[:size, size], factor[size, size]
    log_determinant = np.log(noise**2 + residuals).sum() + np.log(upper.diagonal() ** 2).sum()
    root = solve_triangular(upper, np.eye(size)).astype(np.float32)
    return Candidate(
        Posterior(
            hyperparameters, inducing, solve_triangular(upper, projected), root, np.array(noise)
        ),
        -(misfit**2 + log_determinant) / 2,
    )


def _units(seen: Observations) -> tuple[float, float]:
    """The centre and the scale that standardise the values."""
    centre = float(seen.values.mean())
    return centre, max(float(seen.values.std()), seen.noise or 0.0, 1e-6 * abs(centre)) or 1.0


def fit(task: Task, settings: DataOnlySettings) -> Fit:
    posteriors, summaries = {}, []
    for index, (name, seen) in enumerate(task.observations.items()):
        centre, scale = _units(seen)
        points, values = to_unit_box(task, seen.points), (seen.values - centre) / scale
        noise = None if seen.noise is None else seen.noise / scale
        # A subset can hide a peak or a kink, so all the data chooses the smoothness.
        best, _ = max(
            (
                _condition(*each, points, values, settings.inducing_points)
                for each in tuned_kernels(points, values, noise, settings.subset)
            ),
            key=lambda each: each.log_evidence,
        )
        posteriors[name] = best._asdict()
        smoothness, size = best.hyperparameters[0], len(best.inducing)
        family = "squared-exponential" if np.isinf(smoothness) else f"Matérn {2 * smoothness:.0f}/2"
        sparse = f" on {size} inducing points" * (size == settings.inducing_points)
        summaries.append(f"{name} has a {family} kernel{sparse}")
        report_progress((index + 1) / len(task.observations))
    return Fit(pack(**posteriors), {"summary": "; ".join(summaries)})


def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    found: Draws = {}
    for name, seen in task.observations.items():
        posterior = Posterior(**unpack(fit.arrays, name))
        centre, scale = _units(seen)
        random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        normal = random.standard_normal((draws, 1 + len(posterior.mean)))
        weights = posterior.mean + normal[:, 1:] @ posterior.root.T
        chunks = _features(posterior.hyperparameters, posterior.inducing, to_unit_box(task, points))
        found[name] = centre + scale * np.hstack(
            [weights @ each + normal[:, :1] * np.sqrt(residual) for _, each, residual in chunks]
        )
        if seen.noise is None:
            found[noise_key(name)] = np.full(found[name].shape, scale * posterior.noise)
    return found
