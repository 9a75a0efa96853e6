"""The noise in the measurements and in the equations, and the rows that it makes white.

An equation is exact, or has white noise of a level of its own. A sensor's errors are independent,
or an Ornstein–Uhlenbeck process, which with a long memory is an error that accumulates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from methods.gp.local.likelihood import Likelihood
from methods.gp.local.sizes import Sizes
from methods.gp.local.survey import Survey
from methods.gp.noise import ACCUMULATING, PLAIN, NoiseModel
from problems.arrays import Floats

MOST_DRIFT = 0.3
"""Correlated errors stay below this share of the spread, or they could be all of it."""
EXACT = 0.03
"""Noise below this share of the measurements' relative noise is small enough for a condition."""
# A smoothness prior widens until no row is further off than this, so that it can reach a front.
_FRONT = 2.0


@dataclass(frozen=True, eq=False)
class Noise:
    levels: Mapping[str, Floats]
    """Each measured quantity's noise level in each experiment: the standard deviation of what one
    usual step between samples adds to its error."""
    weights: Mapping[str, Floats]
    """The factor on each measurement's error, which is below one for outliers."""
    tolerances: Floats
    """The level of the white noise in each equation, relative to the equation's typical size."""
    growth: float = 0.3
    """The power of an equation's local size to which its noise is proportional. For errors that
    accumulate, it is that of the quantity's own change, which is one half for counts."""
    memories: Mapping[str, float] = field(default_factory=dict)
    """The correlation time of each sensor's errors, in its usual steps between samples."""
    model: NoiseModel = PLAIN
    roughness: float = 1.0
    """The factor on the amplitude of the fields' smoothness prior, if they have one."""

    def relative(self, survey: Survey) -> float:
        """The typical noise level of the measurements, as a share of the quantity's spread."""
        shares = [np.log(each / survey.spreads[name]) for name, each in self.levels.items()]
        return float(np.exp(np.mean(shares)))

    def accumulation(self, name: str) -> float:
        """The standard deviation of a sensor's errors, as a multiple of its level."""
        return float(-np.expm1(-2 / self.memories[name])) ** -0.5 if name in self.memories else 1.0

    def ratio(self, survey: Survey) -> float:
        """The noise in the loosest equation, as a multiple of that in the measurements."""
        return float(self.tolerances.max() / self.relative(survey))

    def tightened(self, factor: float) -> "Noise":
        return replace(self, tolerances=self.tolerances / factor)


class Whitening:
    """Row i becomes weights[i] · (r[i] − lags[i] · r[i − 1]), which is a standard normal.

    Before that, the error of a count or of a censored measurement is replaced by its equivalent.
    """

    def __init__(self, noise: Noise, sizes: Sizes) -> None:
        system, (usual, present) = sizes.system, sizes.of_smoothness
        condition = min(noise.tolerances.max(), EXACT * noise.relative(sizes.survey))
        stds = sizes.fixed + condition * sizes.of_conditions
        stds += np.maximum(noise.roughness * usual, _FRONT * present)
        self.lags, self.shares = np.zeros((2, len(stds)))
        """`shares` is the part of each row's standard deviation that is noise in an equation."""
        blocks = zip(system.of_kind("equation"), noise.tolerances, sizes.equations, strict=True)
        for (_, place), tolerance, (typical, local) in blocks:
            own = tolerance * typical * local**noise.growth * sizes.of_white_noise
            stds[place] += own
            self.shares[place] = own / stds[place]
        self.likelihoods: dict[str, tuple[Likelihood, slice]] = {}
        """Of the quantities whose errors are not all normal, with their rows."""
        for (_, name, rows), place in system.of_kind("observation"):
            if name in noise.memories:
                self.lags[place] = np.exp(-system.waits[name] / noise.memories[name])
            readings = system.records.readings[name]
            level = noise.levels[name][rows.points.experiments] * readings.scales
            if noise.model is ACCUMULATING and not readings.are_counts:
                level = level * sizes.changes[name] ** noise.growth
            if not readings.are_normal.all():
                own = Likelihood(readings, level * noise.accumulation(name))
                self.likelihoods[name] = own, place
            level = level / noise.weights[name]
            stds[place] = level * noise.accumulation(name) * np.sqrt(1 - self.lags[place] ** 2)
        self.weights: Floats = 1 / stds

    def __call__(self, residuals: Floats) -> Floats:
        """Along the last axis."""
        return self.linear(self.equivalent(residuals))

    def equivalent(self, residuals: Floats) -> Floats:
        found = residuals.copy() if self.likelihoods else residuals
        for likelihood, place in self.likelihoods.values():
            found[..., place] = likelihood.equivalent(residuals[..., place])
        return found

    def linear(self, residuals: Floats) -> Floats:
        """For errors that are normal already."""
        if self.lags.any():
            residuals = residuals - self.lags * np.roll(residuals, 1, axis=-1)
        return residuals * self.weights

    def decorrelation(self) -> sparse.csr_array:
        """The matrix that whitens rows which have already been multiplied by the `weights`."""
        below = -self.lags[1:] * self.weights[1:] / self.weights[:-1]
        return sparse.diags_array([np.ones(len(self.lags)), below], offsets=[0, -1], format="csr")

    def solve(self, place: slice, columns: Floats, transposed: bool = False) -> Floats:
        """The inverse of one block of the whitening, or of its transpose, times some columns."""
        weights, below = self.weights[place], -(self.lags * self.weights)[place]
        if transposed:
            return np.asarray(solve_banded((0, 1), [below, weights], columns))
        return np.asarray(solve_banded((1, 0), [weights, np.roll(below, -1)], columns))
