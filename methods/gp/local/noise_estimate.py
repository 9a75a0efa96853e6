"""The noise's hyperparameters, by Newton steps on the evidence.

Let r be the whitened residuals that the fit leaves, and let a hyperparameter change the whitening
W by A W. The log evidence then has the gradient E[rᵀ A r] − rᵀ A r, where the mean is over data
simulated from the model. Its curvature is the average information of Gilmour et al. (1995),
½ uᵀ P u for u = (A + Aᵀ) r, where P projects out all that the fit can explain.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from methods.core.linear_gaussian.evidence import bounded_step
from methods.gp.local.linearisation import PROBES, BandedLinearisation
from methods.gp.local.noise import MOST_DRIFT, Noise
from methods.gp.local.outliers import Contamination
from methods.gp.settings import GpSettings
from problems.arrays import Floats

# The standard deviations of the logarithm of a noise level, which is stated or which is not.
_STATED_STD, _UNSTATED_STD = 0.1, 2.0
# The prior's mean and standard deviation, and the bounds.
_LOG_MEMORY, _GROWTH = (0.0, 2.0, -3.0), (0.2, 0.3, 0.0, 1.0)
# Noise below this share of the spread cannot hide the signal, whatever its model-free estimate.
_SMALL = 0.01
_MOST_ROUGHENING, _ROUGHEST = 2.0, 100.0


class _Hyperparameter(NamedTuple):
    value: float
    mean: float
    std: float
    low: float
    high: float
    place: slice
    """The rows whose whitening depends on it."""
    change: Callable[[Floats], Floats]
    """From those rows of some columns r to (A + Aᵀ) r."""
    pull: float = 0.0
    """What is added to the gradient, where the errors are not normal."""


class NoiseEstimate:
    """At one linearisation. No level may exceed `most` times its model-free estimate."""

    def __init__(self, linear: BandedLinearisation, settings: GpSettings, most: float) -> None:
        self._linear, self._settings, self._noise = linear, settings, linear.state.noise
        self._system, self._survey = linear.state.system, linear.state.sizes.survey
        # While the fields follow the errors, their changes would predict those errors' sizes.
        is_tight = self._noise.ratio(self._survey) <= 1
        model, self._all = self._noise.model, list(self._levels(most))
        self._all += self._forces() if model.is_forced else []
        self._all += [self._growth_of_errors()] if model.memory == "long" and is_tight else []
        self._all += self._memories() if model.memory == "fitted" else []
        self.values, self._means, self._stds, self._lows, self._highs = np.transpose(
            [each[:5] for each in self._all]
        )

    def _levels(self, most: float) -> Iterator[_Hyperparameter]:
        for (_, name, _), place in self._system.of_kind("observation"):
            readings, spreads = self._system.records.readings[name], self._survey.spreads[name]
            spread = _geometric_mean(spreads)
            low = max(readings.least_noise, self._settings.min_noise * spread)
            free = max(self._survey.noises[name], low)
            value, mean, low, high = np.log(
                [
                    _geometric_mean(self._noise.levels[name]),
                    free,
                    low,
                    most * max(free, _SMALL * spread),
                ]
            )
            std, shares, pull = _STATED_STD if readings.stated else _UNSTATED_STD, np.ones(1), 0.0
            if not readings.are_normal.all():
                likelihood = self._linear.whitening.likelihoods[name][0]
                shares = likelihood.shares(errors := self._linear.errors[name])
                pull = float(likelihood.pulls(errors) @ self._noise.weights[name] ** 2)
            change = partial(np.multiply, -2 * shares[:, None])
            yield _Hyperparameter(value, mean, std, low, high, place, change, pull)

    def _forces(self) -> Iterator[_Hyperparameter]:
        noise, settings, shares = self._noise, self._settings, self._linear.whitening.shares
        places = [place for _, place in self._system.of_kind("equation")]
        least = self._system.tightest * noise.relative(self._survey)
        prior = np.log(settings.equation_noise), settings.equation_noise_spread, np.log(least), 3.0
        for place, tolerance in zip(places, noise.tolerances, strict=True):
            change = partial(np.multiply, -2 * shares[place, None])
            yield _Hyperparameter(np.log(tolerance), *prior, place, change)
        rows = slice(places[0].start, places[-1].stop)
        logs = np.log(np.concatenate([each.local for each in self._linear.state.sizes.equations]))
        change = partial(np.multiply, -2 * (shares[rows] * logs)[:, None])
        yield _Hyperparameter(noise.growth, *_GROWTH, rows, change)

    def _memories(self) -> Iterator[_Hyperparameter]:
        noise = self._noise
        for (_, name, _), place in self._system.of_kind("observation"):
            if name in noise.memories:
                share = (
                    _geometric_mean(noise.levels[name] / self._survey.spreads[name]) / MOST_DRIFT
                )
                longest = np.log(-2 / np.log1p(-min(share**2, 0.99)))
                change = partial(self._by_memory, place, noise.memories[name])
                yield _Hyperparameter(
                    np.log(noise.memories[name]), *_LOG_MEMORY, longest, place, change
                )

    def _growth_of_errors(self) -> _Hyperparameter:
        readings, changes = self._system.records.readings, self._linear.state.sizes.changes
        is_normal = [each.are_normal for each in readings.values()]
        logs = np.log(np.concatenate(list(changes.values()))) * np.concatenate(is_normal)
        change = partial(np.multiply, -2 * logs[:, None])
        return _Hyperparameter(self._noise.growth, *_GROWTH, slice(len(logs)), change)

    def _by_memory(self, place: slice, memory: float, rows: Floats) -> Floats:
        whitening = self._linear.whitening
        lags = whitening.lags[place, None]
        slopes = -lags * np.log(np.maximum(lags, 1e-300))
        earlier = -slopes * whitening.weights[place, None]
        forward = earlier * np.roll(whitening.solve(place, rows), 1, axis=0)
        backward = whitening.solve(place, np.roll(earlier * rows, -1, axis=0), transposed=True)
        own = slopes * lags / (1 - lags**2) - 1 / (memory * np.expm1(2 / memory))
        return np.asarray(2 * own * rows + forward + backward)

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The gradient and the curvature of the log posterior, and the variates u."""
        linear, left = self._linear, self._linear.left
        gradient, variates = np.zeros(len(self._all)), np.zeros((len(left), 2, len(self._all)))
        signs = np.append(-1, np.full(2 * PROBES, 1 / PROBES)) / 2
        for index, (*_, place, change, pull) in enumerate(self._all):
            changed = change(left[place])
            gradient[index] = (changed * left[place]).sum(axis=0) @ signs + pull
            # Simulated residuals give Fisher's information. Its mean with the average information
            # makes a step that is right to second order in the log of a level.
            variates[place, 0, index] = changed[:, 0]
            variates[place, 1, index] = changed[:, 1] + changed[:, 1 + PROBES]
        flat = variates.reshape(len(left), -1)
        products = (flat.T @ linear.respond(flat).left).reshape(2, len(gradient), 2, -1)
        curvature = (products[0, :, 0] + products[1, :, 1]) / 4
        # Where a variance is too small to be seen, the log evidence is linear in it, and so its
        # second derivative by the log of the level is twice its first.
        curvature += np.diag(2 * np.minimum(np.abs(gradient), 1) + self._stds**-2)
        gradient -= (self.values - self._means) / self._stds**2
        return gradient, (curvature + curvature.T) / 2, variates[:, 0]

    @cached_property
    def _step(self) -> Floats:
        gradient, curvature, _ = self._derivatives
        room = np.clip([self._lows, self._highs] - self.values, -1, 1)
        return bounded_step(curvature, gradient, np.minimum(room[0], 0), np.maximum(room[1], 0))

    @property
    def gain(self) -> float:
        """What the Newton step is expected to add to the log evidence."""
        return float(self._derivatives[0] @ self._step / 2)

    @property
    def log_occam_factor(self) -> float:
        """What integrating out the hyperparameters adds to the log evidence, after Laplace."""
        scaled = self._derivatives[1] * np.outer(self._stds, self._stds)
        squares = np.sum(((self.values - self._means) / self._stds) ** 2)
        return min(self.gain, 1.0) - float(squares + np.linalg.slogdet(scaled)[1]) / 2

    def uncertainty(self) -> tuple[Floats, Floats]:
        """How a standard normal for each hyperparameter moves the whitened residuals, and the log
        of the posterior's width. Both are to first order, with a column for each normal."""
        _, curvature, variates = self._derivatives
        is_free = (self._lows < self.values - 1e-3)[:, None]
        factor = is_free * np.linalg.cholesky(np.linalg.inv(curvature))
        influence = self._linear.influence
        widths = [
            -np.sum(change(influence[place]) * influence[place]) / 2
            for *_, place, change, _ in self._all
        ]
        return variates @ factor, np.array(widths) / np.sum(influence**2) @ factor

    def improved(self, share: float) -> Noise:
        noise, left = self._noise, self._linear.left
        values = iter(np.clip(self.values + share * self._step, self._lows, self._highs))
        squares, freedoms, levels, weights = left[:, 0] ** 2, self._linear.freedoms, {}, {}
        for (_, name, rows), place in self._system.of_kind("observation"):
            old, owners = noise.levels[name], rows.points.experiments
            readings = self._system.records.readings[name]
            # Counts have one dispersion in all the experiments.
            used = readings.are_normal
            own = np.array(
                [np.bincount(owners, each[place] * used, len(old)) for each in (squares, freedoms)]
            )
            new = _shrunk_levels(own[0] * old**2, own[1])
            levels[name] = np.exp(next(values)) * new / _geometric_mean(new)
            sizes = np.abs(left[place, 0]) * (old / levels[name])[owners] / noise.weights[name]
            weights[name] = Contamination(sizes).weights
        noise = replace(noise, levels=levels, weights=weights, roughness=self._roughness())
        if noise.model.is_forced:
            noise = replace(noise, tolerances=np.exp([next(values) for _ in noise.tolerances]))
        if noise.model.is_forced or noise.model.memory == "long":
            noise = replace(noise, growth=next(values, 0.0))
        if noise.model.memory == "fitted":
            noise = replace(
                noise, memories={n: float(np.exp(next(values))) for n in noise.memories}
            )
        return noise

    def _roughness(self) -> float:
        """By MacKay's (1992) update. The prior is never narrower than the measurements suggest."""
        linear, system = self._linear, self._system
        squares = np.sum(linear.left[system.are("smoothness"), 0] ** 2)
        determined = max(np.sum(1 - linear.freedoms[system.are("observation")]), 3.0)
        factor = min(np.sqrt(squares / determined), _MOST_ROUGHENING)
        return float(np.clip(self._noise.roughness * factor, 1, _ROUGHEST))


def _geometric_mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))


def _shrunk_levels(squares: Floats, freedoms: Floats) -> Floats:
    """Each experiment's level up to a factor, drawn towards the others as far as they seem alike.

    This is the empirical Bayes estimate of Smyth (2004), by the moments of the logarithms.
    """
    if (known := (freedoms > 2) & (squares > 0)).sum() < 2:
        return np.ones(len(squares))
    logs = np.log(squares[known] / freedoms[known]) + 1 / freedoms[known]
    chance = np.mean(2 / (freedoms[known] - 1))
    excess = logs.var(ddof=1) - chance * (1 + 2 * np.sqrt(2 / (known.sum() - 1)))
    if excess <= 0:
        return np.ones(len(squares))
    variances = (squares + 2 / excess * np.exp(logs.mean())) / (freedoms + 2 / excess)
    return np.asarray(np.sqrt(variances))
