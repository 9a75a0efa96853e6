"""Draws that still satisfy the equations when a parameter trades off against a correction.

Along such a ridge the posterior is wide and curved. A Gaussian draw leaves it, and the equation
that the draw stands for then no longer fits the data.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from methods.core.gaussian import Posterior
from methods.core.layout import constrain, unconstrain
from methods.gp.mode import Mode
from problems.task import Floats

_DRAWS_AT_ONCE = 25


def back_on_ridge(mode: Mode, draws: Floats) -> Floats:
    """`draws` has shape (draws, coefficients)."""
    space, centre = mode.space, mode.coefficients
    moved = draws.copy()
    columns = [space.places[name].start for name in space.unknowns]
    for name, column in zip(space.unknowns, columns, strict=True):
        unknown = space.hypothesis.model.unknowns[name]
        at_mode = constrain(centre[column] + 1e-20j, unknown, np)
        value, slope = at_mode.real, at_mode.imag * 1e20
        # The equations are nearer linear in the parameter than in its logarithm, so it is taken as
        # Gaussian, and cut off at its bounds.
        own = value + slope * (draws[:, column] - centre[column])
        mean, spread = own.mean(), own.std() or 1.0
        ends = np.array(
            [
                -np.inf if unknown.min is None else unknown.min,
                np.inf if unknown.max is None else unknown.max,
            ]
        )
        low, high = ndtr((ends - mean) / spread)
        shares = np.clip(ndtr((own - mean) / spread), 1e-6, 1 - 1e-6)
        moved[:, column] = unconstrain(mean + spread * ndtri(low + (high - low) * shares), unknown)

    # One Gauss–Newton step, with the parameters held, cancels what the linearisation left out of
    # the equations along the mode's fields.
    linear, actual = draws.copy(), moved.copy()
    for field in space.hypothesis.model.fields:
        place = space.places[field]
        linear[:, place] = actual[:, place] = centre[place]
    evidence, pull = mode.evidence, np.zeros_like(draws)
    variances = np.exp(evidence.at.noise)
    for misfit, variance in zip(mode.misfits, variances, strict=True):
        for first in range(0, 0 if misfit.is_linear else len(draws), _DRAWS_AT_ONCE):
            some = slice(first, first + _DRAWS_AT_ONCE)
            pull[some] += misfit.unforeseen(centre, linear[some], actual[some]) / variance
    spreads = evidence.posterior.spreads.copy()
    spreads[columns] = 0
    terms = [misfit.linearised(centre) for misfit in mode.misfits]
    return moved - Posterior(terms, variances, spreads).solve(np.nan_to_num(pull))
