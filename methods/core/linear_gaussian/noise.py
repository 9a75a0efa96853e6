"""The prior on each residual block's noise variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.core.linear_gaussian.settings import EvidenceSettings
from methods.core.residuals.blocks import ResidualBlock
from problems.arrays import Floats
from problems.model.task import Task

_LARGEST_NOISE = 10.0


class NoisePrior(NamedTuple):
    """What is known of each term's noise."""

    low: Floats
    high: Floats
    """Bounds on the log of its variance. They are equal where the noise is stated."""
    exponent: Floats
    """The hyperprior is σ^exponent: −1 for what should be exact, and 1 for a measurement."""
    is_equation: NDArray[np.bool_]
    """Whether it belongs to the prior, and not to the data."""


def least_tolerance(task: Task, misfits: dict[str, float], ratio: float) -> float:
    """The lower bound on the relative noise in equations and conditions.

    It is the least of the fields' relative misfits, each multiplied by `ratio` unless the field is
    observed exactly. The misfit to exact data shows how closely the fit can meet anything.
    """
    return min(
        (
            share * (1.0 if task.observations[name].noise == 0 else ratio)
            for name, share in misfits.items()
        ),
        default=0.0,
    )


def noise_prior_of(
    blocks: Sequence[ResidualBlock],
    settings: EvidenceSettings,
    least: float = 0.0,
    coarse: bool = False,
) -> NoisePrior:
    """A `coarse` fit is not expected to follow the observations down to their stated noise."""
    bounds = []
    for each in blocks:
        if each.noise:
            stated = max(each.noise / each.size, settings.min_noise)
            bounds.append([stated, max(stated, _LARGEST_NOISE) if coarse else stated])
        elif each.kind == "observation":
            bounds.append([settings.min_noise, _LARGEST_NOISE])
        else:
            tight = min(max(settings.min_noise, least), settings.tolerance)
            bounds.append([tight, settings.tolerance if each.kind == "equation" else tight])
    low, high = 2 * np.log(bounds).T
    exponent = [1.0 if each.noise is None else 0.0 if each.noise else -1.0 for each in blocks]
    # A condition at one point says no more than an observation does, and is cheaper as one.
    in_prior = [each.kind != "observation" and len(each.points) > 1 for each in blocks]
    return NoisePrior(low, high, np.array(exponent), np.array(in_prior))


def learned_noise(blocks: Sequence[ResidualBlock], log_variances: Floats) -> dict[str, Floats]:
    """Each draw's noise level, for the observations that state none."""
    return {
        each.name: each.size * np.exp(own / 2)
        for each, own in zip(blocks, log_variances.T, strict=True)
        if each.noise is None
    }
