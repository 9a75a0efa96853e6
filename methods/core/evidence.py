"""Choosing and averaging the hyperparameters of a linear-Gaussian model by its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from methods.core.gaussian import Indices, Posterior, Squares
from problems.task import Floats

# The most that one step changes a hyperparameter of the prior, and the log of a noise variance.
_REACH, _NOISE_REACH = 1.0, 4.0
# Above this many coefficients the hyperparameters are sharp, and averaging over them is dear.
_LARGEST_AVERAGED = 700


class Prior(Protocol):
    """The coefficients' prior variances, as a function of hyperparameters with a Gaussian prior."""

    @property
    def centre(self) -> Floats: ...

    @property
    def spread(self) -> Floats: ...

    @property
    def highest(self) -> Floats: ...

    def log_variances(self, shape: Floats) -> Floats: ...

    def slopes(self, shape: Floats) -> Floats:
        """Of `log_variances`; shape (coefficients, hyperparameters)."""


class Levels(NamedTuple):
    """What is known of each term's noise."""

    low: Floats
    high: Floats
    """Bounds on the log of its variance. They are equal where the noise is stated."""
    lean: Floats
    """The hyperprior is σ^lean: −1 for what should be exact, and 1 for a measurement."""
    is_equation: NDArray[np.bool_]
    """Whether it belongs to the prior, and not to the data."""


class Hyperparameters(NamedTuple):
    shape: Floats
    """The prior's."""
    noise: Floats
    """The log of each term's variance."""


class Ascent(NamedTuple):
    step: Hyperparameters
    gain: float
    """What the step is expected to add to the score."""
    curvature: Floats
    noise_curvature: Floats
    variances: Floats
    """The coefficients' posterior variances."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """p(observations | equations), at one choice of hyperparameters.

    Equations belong to the prior. Counted as data, they would reward any prior under which all
    functions nearly satisfy them, such as one of no amplitude. So their evidence is divided out.
    """

    terms: Sequence[Squares]
    prior: Prior
    levels: Levels
    at: Hyperparameters
    last_step: Floats | None = None
    """The change in the prior's hyperparameters that led here."""

    @cached_property
    def posterior(self) -> Posterior:
        spreads = np.exp(self.prior.log_variances(self.at.shape) / 2)
        return Posterior(self.terms, np.exp(self.at.noise), spreads)

    @cached_property
    def _given_equations(self) -> Posterior | None:
        chosen = self.levels.is_equation
        if not chosen.any():
            return None
        equations = [term for term, keep in zip(self.terms, chosen, strict=True) if keep]
        return Posterior(equations, np.exp(self.at.noise[chosen]), self.posterior.spreads)

    @property
    def log_evidence(self) -> float:
        before = self._given_equations
        return self.posterior.log_evidence - (before.log_evidence if before else 0.0)

    @property
    def _log_hyperprior(self) -> float:
        return -float(np.sum(((self.at.shape - self.prior.centre) / self.prior.spread) ** 2)) / 2

    @cached_property
    def score(self) -> float:
        """The log posterior density of the hyperparameters, up to a constant."""
        return (
            self.log_evidence + self._log_hyperprior + float(self.levels.lean @ self.at.noise) / 2
        )

    @property
    def log_marginal(self) -> float:
        """The evidence with the prior's hyperparameters integrated out, by Laplace's method."""
        spread = self.prior.spread
        occam = np.linalg.slogdet(self.ascent.curvature * spread * spread[:, None])[1] / 2
        return self.log_evidence + self._log_hyperprior - float(occam)

    def moved(self, step: Hyperparameters, share: float = 1.0) -> "Evidence":
        noise = np.clip(self.at.noise + share * step.noise, self.levels.low, self.levels.high)
        at = Hyperparameters(
            np.minimum(self.at.shape + share * step.shape, self.prior.highest), noise
        )
        return replace(self, at=at, last_step=share * step.shape)

    def widened(self, shift: Floats) -> "Evidence":
        """Under a wider prior than the evidence chose."""
        return (
            replace(self, at=self.at._replace(shape=self.at.shape + shift)) if shift.any() else self
        )

    def improved(self) -> "Evidence":
        """After one step that raises the score; itself if there is none."""
        for share in (1.0, 0.4, 0.1):
            if (trial := self.moved(self.ascent.step, share)).score > self.score:
                return trial
        return self

    def maximised(self, tolerance: float, steps: int = 50) -> "Evidence":
        best = self
        for _ in range(steps):
            if best.ascent.gain < tolerance or (better := best.improved()) is best:
                break
            best = better
        return best

    @cached_property
    def ascent(self) -> Ascent:
        """Newton's step for the prior's hyperparameters, and MacKay's for the noise levels."""
        after, before = self.posterior, self._given_equations
        covariance = after.whitened_covariance()
        variances = covariance.diagonal() * after.spreads**2
        # The covariance that the observations remove. Its trace counts what they determine.
        learned = (before.whitened_covariance() if before else np.eye(len(covariance))) - covariance
        start = before.whitened if before else np.zeros_like(after.whitened)

        slopes = self.prior.slopes(self.at.shape)
        gradient = (after.whitened**2 - start**2 - learned.diagonal()) @ slopes / 2
        gradient -= (self.at.shape - self.prior.centre) / self.prior.spread**2
        # Fisher's information overshoots a variance that is too small, and the observed one a
        # variance that is too large. Their mean is right to second order in the log of the ratio.
        shifted, prior_mean = (slopes * each[:, None] for each in (after.whitened - start, start))
        curvature = (slopes.T @ (learned**2 @ slopes) + shifted.T @ (learned @ shifted)) / 4
        curvature += prior_mean.T @ (learned @ prior_mean) if before else 0.0
        values, vectors = np.linalg.eigh(curvature)
        curvature = (vectors * np.maximum(values, 0)) @ vectors.T + np.diag(self.prior.spread**-2)
        room = self.prior.highest - self.at.shape
        step = _bounded_step(curvature, gradient, np.full(len(gradient), _REACH), room)
        if self.last_step is not None and (back := step * self.last_step < 0).any():
            # Turning back means that the last step overshot, along a ridge that bends.
            reach = np.where(back, np.abs(self.last_step) / 3 + 0.02, _REACH)
            step = _bounded_step(curvature, gradient, reach, room)

        misfits, freedom = self._noise_statistics(covariance, learned)
        ratio = np.maximum(misfits, 1e-30) / np.maximum(freedom - self.levels.lean, 1e-30)
        wanted = self.at.noise + np.clip(np.log(ratio), -_NOISE_REACH, _NOISE_REACH)
        noise_step = np.clip(wanted, self.levels.low, self.levels.high) - self.at.noise
        gain = gradient @ step + (misfits - freedom + self.levels.lean) @ noise_step / 2
        return Ascent(
            Hyperparameters(step, noise_step), gain / 2, curvature, freedom / 2, variances
        )

    def _noise_statistics(self, covariance: Floats, learned: Floats) -> tuple[Floats, Floats]:
        """For each term whose noise is free: its misfit, and what the right noise would give."""
        after, before, levels = self.posterior, self._given_equations, self.levels
        misfits, freedom = after.misfits.copy(), np.zeros(len(self.terms))
        if before:
            misfits[levels.is_equation] -= before.misfits
        scale = np.outer(after.spreads, after.spreads)
        matrices = [covariance * scale, learned * scale] if before else [covariance * scale]
        for index in np.flatnonzero(levels.low < levels.high).tolist():
            term, is_equation = self.terms[index], levels.is_equation[index]
            matrix = matrices[int(is_equation)]
            trace = sum(np.einsum("ij,ij", matrix[place], block) for place, block in term.blocks)
            trace *= np.exp(-self.at.noise[index])
            freedom[index] = max(0.0, trace if is_equation else term.count - trace)
        return misfits, freedom

    def neighbours(
        self, count: int, random: np.random.Generator
    ) -> tuple[list["Evidence"], Floats]:
        """Other likely hyperparameters, itself first, with importance weights that sum to one."""
        if count < 2 or len(self.posterior.mean) > _LARGEST_AVERAGED:
            return [self], np.ones(1)
        measured = (self.levels.lean > 0) & (self.levels.low < self.levels.high)
        size = len(self.at.shape)
        half = random.standard_normal((count // 2, size + len(measured)))
        normals = np.concatenate([half, -half]) * np.append(np.ones(size), measured)
        factor = np.linalg.cholesky(self.ascent.curvature)
        shapes = np.linalg.solve(factor.T, normals[:, :size].T).T
        noises = normals[:, size:] / np.sqrt(self.ascent.noise_curvature + 0.5)
        found = [self, *map(self.moved, map(Hyperparameters, shapes, noises))]
        log_weights = np.array([each.score for each in found])
        log_weights[1:] += (normals**2).sum(axis=1) / 2
        weights = np.exp(log_weights - log_weights.max())
        # Truncation (Ionides, 2008) keeps one lucky proposal from taking all the weight.
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
        return found, weights / weights.sum()


def enough_gain(coefficients: int) -> float:
    """A gain in log density too small to go on for, in a model of this size."""
    return 0.05 + (coefficients / 700) ** 2


def _bounded_step(curvature: Floats, gradient: Floats, reach: Floats, room: Floats) -> Floats:
    """Newton's step, damped where it would move further than `reach`, or rise past `room`."""
    damping = np.zeros(len(gradient))
    while True:
        step = np.linalg.solve(curvature + np.diag(damping), gradient)
        if not (far := (np.abs(step) > reach) | (step > room + 1e-3)).any():
            return np.asarray(step)
        damping[far] = 5 * damping[far] + 0.3 / np.linalg.inv(curvature).diagonal()[far]


def chosen_pairs(pairs: int, draws: int, seed: int) -> tuple[Indices, Indices]:
    """Each of up to `draws` draws, as its pair and its side."""
    order = np.random.default_rng(seed).permutation(pairs)
    return np.repeat(order, 2)[:draws], np.tile([0, 1], pairs)[:draws]


def shares_of(total: int, weights: Floats) -> Indices:
    """Whole numbers in proportion to the weights, which sum to `total`."""
    return np.asarray(np.diff(np.round(np.cumsum([0, *weights]) * total)), np.intp)


def mixture_draws(
    components: Sequence[Evidence], weights: Floats, pairs: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of the coefficients, shape (pairs, 2, coefficients), and each pair's log variances.

    The two of a pair mirror each other about their component's mean, which they so keep exactly.
    """
    counts = shares_of(pairs, weights)
    draws = []
    for component, count in zip(components, counts, strict=True):
        if count:
            mean = component.posterior.mean
            deviations = component.posterior.deviations(random.standard_normal((count, len(mean))))
            draws.append(np.stack([mean + deviations, mean - deviations], axis=1))
    noise = np.repeat([component.at.noise for component in components], counts, axis=0)
    return np.concatenate(draws), noise
