"""Keeping draws on the equations, where the posterior is a curved ridge.

A Gaussian draw leaves such a ridge, and the equation that it stands for then no longer fits the
data. So each draw is moved until its residuals are those that the linearisation promised, by
Newton steps with the mode's factors. This is randomise-then-optimise (Bardsley et al., 2014),
without the weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from methods.core.residuals.transforms import constrain, slope_of, unconstrain
from methods.gp.linearisation import Linearisation, Unknowns
from methods.gp.space import Space
from problems.arrays import Floats
from problems.model.parts import Unknown

_PROBED, _NEWTON_STEPS, _HALVINGS = 8, 5, 3
# Rows times draws that are evaluated at a time.
_CHUNK = 10**6


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates around the mode in which the draws are Gaussian.

    An equation is often linear in a parameter, and sometimes in its logarithm. A step is that of
    the unbounded coefficient in either case, to first order.
    """

    centre: Floats
    linear_in: dict[int, Unknown]
    """The parameters that are taken as they are, by their place."""

    @classmethod
    def choices(cls, space: Space, centre: Floats) -> list["Chart"]:
        bounded = {
            space.places[name].start: each
            for name, each in space.hypothesis.model.unknowns.items()
            if name in space.unknowns and each.is_bounded
        }
        return [cls(centre, bounded), *[cls(centre, {})] * bool(bounded)]

    def _line(self, place: int) -> tuple[float, float, Floats]:
        """A parameter's value, its slope, and the steps at which it meets its bounds."""
        raw, unknown = self.centre[place], self.linear_in[place]
        value, slope = constrain(raw, unknown, np), float(slope_of(raw, unknown)) or 1e-300
        low = -np.inf if unknown.min is None else unknown.min
        high = np.inf if unknown.max is None else unknown.max
        return value, slope, (np.array([low, high]) - value) / slope

    def shared(self, steps: Floats) -> Floats:
        found = self.centre + steps
        for place, unknown in self.linear_in.items():
            value, slope, ends = self._line(place)
            inside = value + slope * steps[:, place].clip(*(1 - 1e-6) * ends)
            found[:, place] = np.nan_to_num(unconstrain(inside, unknown), posinf=40, neginf=-40)
        return found

    def within_bounds(self, steps: Floats) -> Floats:
        """With each parameter's distribution cut off at its bounds, and the rest following it."""
        for place in self.linear_in:
            own = steps[:, place]
            mean, std = own.mean(), own.std() or 1.0
            low, high = ndtr((self._line(place)[2] - mean) / std)
            if 1e-4 < low + 1 - high < 1 - 1e-6:
                shares = np.clip(ndtr((own - mean) / std), 1e-6, 1 - 1e-6)
                change = mean + std * ndtri(low + (high - low) * shares) - own
                steps = steps + np.outer(change, (own - mean) @ steps / (len(own) * std**2))
        return steps


@dataclass(frozen=True, eq=False)
class Curvature:
    linear: Linearisation[Any]
    centre: Unknowns
    chart: Chart
    steps: Floats
    """Of the shared unknowns, a row for each draw."""
    loadings: Floats
    factors: Floats
    """The steps of the local unknowns, beyond those that follow from the shared ones."""

    @classmethod
    def least(
        cls,
        linear: Linearisation[Any],
        centre: Unknowns,
        steps: Floats,
        loadings: Floats,
        factors: Floats,
    ) -> "Curvature":
        """In the first chart in which the ridge is straight, or else in the best."""
        found = []
        for chart in Chart.choices(linear.space, centre.shared):
            found.append(cls(linear, centre, chart, chart.within_bounds(steps), loadings, factors))
            if found[-1].excess < 1:
                break
        return min(found, key=lambda each: each.excess)

    @cached_property
    def _at_centre(self) -> Floats:
        return self.linear.residuals_at(self.centre)

    def _local(self, rows: slice) -> Floats:
        return self.loadings[rows] @ self.factors - self.steps[rows] @ self.linear.following.T

    def _errors(self, steps: Floats, local: Floats, aim: Floats) -> tuple[Floats, Floats, Floats]:
        """The Newton step of each draw, and by how many standard deviations squared it is off."""
        linear, moved = self.linear, Unknowns(self.centre.local + local, self.chart.shared(steps))
        errors = linear.residuals_at(moved) - self._at_centre - aim
        is_lost = ~np.isfinite(errors).all(axis=1)
        errors[is_lost] = 0
        step = linear.cancelling(errors)
        whitened = (step.shared / linear.evidence.posterior.prior_stds)[:, ~linear.space.is_field]
        squares = linear.beyond_fields(errors) + (whitened**2).sum(axis=1)
        return step.shared, step.local, np.where(is_lost, np.inf, squares)

    @cached_property
    def excess(self) -> float:
        """How far the first few draws are off the ridge, as a multiple of what is harmless."""
        steps, local = self.steps[:_PROBED], self._local(slice(_PROBED))
        squares = self._errors(steps, local, self.linear.change(Unknowns(local, steps)))[2]
        return float(np.mean(squares) / self._harmless)

    @cached_property
    def _harmless(self) -> float:
        """A part of the χ² by which a draw differs from the mode in any case."""
        posterior = self.linear.evidence.posterior
        fixed = 1 - posterior.whitened_covariance().diagonal()[~self.linear.space.is_field]
        return 1 + 0.3 * float(fixed.sum())

    def corrected(self, count: int) -> tuple[Floats, Floats, float]:
        """The first draws' shared unknowns and local steps, and the share that was shortened."""
        size = max(1, _CHUNK // (len(self.linear.residuals) + 1))
        chunks = (slice(first, min(first + size, count)) for first in range(0, count, size))
        parts = [self._on_ridge(self.steps[rows], self._local(rows)) for rows in chunks]
        steps, local, shortened = map(np.concatenate, zip(*parts, strict=True))
        return self.chart.shared(steps), local, float(shortened.mean())

    def _on_ridge(
        self, steps: Floats, local: Floats, depth: int = 0
    ) -> tuple[Floats, Floats, Floats]:
        aim, best = self.linear.change(Unknowns(local, steps)), np.full(len(steps), np.inf)
        found, now = (steps.copy(), local.copy()), (steps.copy(), local.copy())
        rows = np.arange(len(steps))
        for _ in range(_NEWTON_STEPS):
            *moves, squares = self._errors(now[0][rows], now[1][rows], aim[rows])
            is_better = squares < best[rows]
            for kept, current, move in zip(found, now, moves, strict=True):
                kept[rows[is_better]] = current[rows[is_better]]
                current[rows] += move
            best[rows[is_better]] = squares[is_better]
            if not len(rows := rows[is_better & (squares > self._harmless)]):
                break
        is_off = best > 10 * self._harmless
        if is_off.any() and depth < _HALVINGS:
            found[0][is_off], found[1][is_off], _ = self._on_ridge(
                steps[is_off] / 2, local[is_off] / 2, depth + 1
            )
        return *found, is_off.astype(float)
