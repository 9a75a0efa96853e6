"""Draws that still satisfy the equations when a parameter trades off against a correction.

Along such a ridge the posterior is wide and curved. A Gaussian draw leaves the ridge, and the
equation that it stands for then no longer fits the data. So each draw θ takes one Gauss–Newton
step with the parameters held fixed, θ ← θ − C Σ_b J_bᵀ q_b / σ_b². Here C is the covariance given
the parameters, and q_b is the part of the residual that the linearisation left out. This is a
second-order correction (Nocedal and Wright, 2006, chapter 15).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from methods.core.linear_gaussian.posterior import Posterior
from methods.core.residuals.transforms import constrain, unconstrain
from methods.gp.series.mode import SeriesMode
from problems.arrays import Floats

_DRAWS_AT_ONCE = 25


def projected_draws(mode: SeriesMode, draws: Floats) -> Floats:
    """`draws` has shape (draws, coefficients)."""
    space, centre = mode.space, mode.coefficients
    moved = draws.copy()
    columns = space.parameter_columns
    for name, column in zip(space.unknowns, columns, strict=False):
        unknown = space.hypothesis.model.unknowns[name]
        at_mode = constrain(centre[column] + 1e-20j, unknown, np)
        value, derivative = at_mode.real, at_mode.imag * 1e20
        # The equations are nearer linear in the parameter than in its logarithm, so it is taken as
        # Gaussian, and cut off at its bounds.
        own = value + derivative * (draws[:, column] - centre[column])
        mean, std = own.mean(), own.std() or 1.0
        ends = np.array(
            [
                -np.inf if unknown.min is None else unknown.min,
                np.inf if unknown.max is None else unknown.max,
            ]
        )
        low, high = ndtr((ends - mean) / std)
        shares = np.clip(ndtr((own - mean) / std), 1e-6, 1 - 1e-6)
        moved[:, column] = unconstrain(mean + std * ndtri(low + (high - low) * shares), unknown)

    # One Gauss–Newton step, with the parameters held, cancels what the linearisation left out of
    # the equations along the mode's fields.
    linear, actual = draws.copy(), moved.copy()
    for field in space.hypothesis.model.fields:
        place = space.places[field]
        linear[:, place] = actual[:, place] = centre[place]
    evidence, rhs = mode.evidence, np.zeros_like(draws)
    variances = np.exp(evidence.at.noise)
    for misfit, variance in zip(mode.misfits, variances, strict=True):
        for first in range(0, 0 if misfit.is_linear else len(draws), _DRAWS_AT_ONCE):
            some = slice(first, first + _DRAWS_AT_ONCE)
            rhs[some] += misfit.nonlinear_gradient(centre, linear[some], actual[some]) / variance
    prior_stds = evidence.posterior.prior_stds.copy()
    prior_stds[columns] = 0
    terms = [misfit.linearised(centre) for misfit in mode.misfits]
    return moved - Posterior(terms, variances, prior_stds).solve(np.nan_to_num(rhs))
