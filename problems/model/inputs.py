"""Quantities that are known exactly at some points, as functions of the coordinates."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any, Self

import numpy as np

from problems.arrays import Floats
from problems.errors import InputError
from problems.model.model import Model
from problems.model.names import Order
from problems.model.parts import Hold

_DEGREES = {"linear": 1, "smooth": 3}
_NEIGHBOURS, _ROUNDING = 40, 1e-12
# An input that changes at more than this share of its samples is a held signal, not a switch.
_SELDOM = 0.25


@dataclass(frozen=True, eq=False)
class Input:
    """The samples of an input or a constant. Beyond them it keeps its last value."""

    axes: tuple[int, ...]
    """The coordinates that it varies with. A constant has none."""
    points: Floats
    """The distinct, sorted places of the samples, with shape (count, axes)."""
    values: Floats
    hold: Hold = "steps"

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls((), np.zeros((1, 0)), np.array([float(value)]))

    @classmethod
    def of(cls, points: Floats, values: Floats, hold: Hold, first: int = 0) -> Self:
        """A function of the fewest coordinates that decide the values, `first` before the others.

        `points` has a column for each coordinate of the model.
        """
        points, values = np.asarray(points, np.float64), np.asarray(values, np.float64)
        if not np.ptp(values):
            return cls.constant(values[0])
        dimensions = points.shape[1]
        ranked = sorted(range(dimensions), key=lambda axis: axis != first)
        for count in range(1, dimensions + 1):
            for axes in map(sorted, combinations(ranked, count)):
                order = np.lexsort(points[:, axes].T[::-1])
                own, heights = points[order][:, axes], values[order]
                is_new = np.append(True, np.diff(own, axis=0).any(axis=1))
                clashes = np.flatnonzero(~is_new[1:] & (np.diff(heights) != 0))
                # On scattered points any one coordinate seems to decide the values.
                is_shown = count == dimensions or 2 * is_new.sum() <= len(own)
                is_alone = not np.ptp(np.delete(points, axes, axis=1), axis=0).any()
                if not len(clashes) and (is_shown or is_alone):
                    return cls(tuple(axes), own[is_new], heights[is_new], hold)
        place = ", ".join(f"{value:g}" for value in own[clashes[0]])
        raise InputError(f"it has two values at {place}. Give it one value at each point")

    def moved(self, move: Callable[[Floats], Floats], dimensions: int) -> Self:
        """The same input, with its points mapped by a function that stretches each coordinate."""
        whole = np.zeros((len(self.points), dimensions))
        whole[:, self.axes] = self.points
        return replace(self, points=move(whole)[:, self.axes])

    @property
    def switches_seldom(self) -> bool:
        """Whether it is in steps, and is switched now and then, not a signal that is held."""
        is_steps = self.hold == "steps" and bool(self.axes)
        return is_steps and 0 < len(self.breaks(0)) <= _SELDOM * len(self.values)

    def switched_earlier(self, share: float = 0.5) -> Self:
        """If an ODE's input switches seldom: with each switch this share of a sample earlier."""
        if not self.switches_seldom:
            return self
        leads = np.diff(self.points, axis=0, prepend=2 * self.points[:1] - self.points[1:2])
        return replace(self, points=self.points - share * leads)

    def at(self, points: Floats, order: Order = ()) -> Floats:
        """The input or one of its derivatives, at points that have all the coordinates."""
        if not self.axes or not set(order) <= set(self.axes):
            return np.full(len(points), 0.0 if order else self.values[0])
        asked = points[:, self.axes]
        inside = np.minimum(np.maximum(asked, self.bounds[0]), self.bounds[1])
        times = [order.count(axis) for axis in self.axes]
        if not self.is_on_grid:
            return np.asarray(self._scattered(self._unit(inside)))
        if self.hold == "steps":
            # A sample holds from its own point on, even if a change of units has rounded that.
            nudged = inside + _ROUNDING * np.abs(self.bounds).max(axis=0)
            cells = (
                np.searchsorted(ticks, each, side="right") - 1
                for ticks, each in zip(self._ticks, nudged.T, strict=True)
            )
            return np.asarray(self._table[tuple(cells)])
        is_held = ((asked != inside) & np.array(times, bool)).any(axis=1)
        return np.where(is_held, 0.0, self._spline(inside, nu=times))

    def along_time(self, times: Floats, order: int = 0) -> Floats:
        """An ODE's input, or its derivative, at an array of times of any shape."""
        return np.asarray(self.at(times.reshape(-1, 1), (0,) * order).reshape(times.shape))

    def mean_between(self, starts: Floats, ends: Floats) -> Floats:
        """The mean of an ODE's input in steps, over some intervals of time."""
        if not self.axes:
            return self.along_time(starts)
        ticks, values = self.points[:, 0], self.values
        areas = np.append(0, np.cumsum(values[:-1] * np.diff(ticks)))
        first, last = ((np.searchsorted(ticks, e, "right") - 1).clip(0) for e in (starts, ends))
        before, after = values[first] * (starts - ticks[first]), values[last] * (ends - ticks[last])
        means = (areas[last] - areas[first] + after - before) / (ends - starts)
        return np.asarray(np.where(first == last, values[first], means))

    def pieces(self, order: int) -> tuple[Floats, Floats]:
        """A derivative of an ODE's input: where each polynomial starts, and its coefficients."""
        if not self.axes or self.hold == "steps":
            starts = self.points[:, 0] if self.axes else np.zeros(1)
            return starts, self.values[:, None] * (not order)
        found = self._pieces.derivative(order)
        is_whole = np.diff(found.x) > 0
        return found.x[:-1][is_whole], found.c.T[is_whole]

    def in_time(self, order: int) -> Callable[[float], float]:
        """A function that gives a derivative of an ODE's input at one time, far quicker than
        `at`."""
        starts, powers = (each.tolist() for each in self.pieces(order))
        low, high = self.bounds[:, 0].tolist() if self.axes else (0.0, 0.0)
        nudge = _ROUNDING * max(abs(low), abs(high)) * (self.hold == "steps")

        def value(time: float) -> float:
            if not low <= time <= high:
                return 0.0 if order else value(low if time < low else high)
            index, total = bisect_right(starts, time + nudge) - 1, 0.0
            for each in powers[index]:
                total = total * (time - starts[index]) + each
            return total

        return value

    def reaches(self, axis: int, low: float, high: float) -> bool:
        """Whether its samples cover a range along one of its axes. A last step holds from then on.

        They may fall short by about one of their own intervals, if that is small beside their span.
        An input in steps that starts at zero may start later, since a log often begins at rest.
        """
        ticks = self._ticks[self.axes.index(axis)]
        slack = min(1.5 * np.ptp(ticks) / max(len(ticks) - 1, 1), 0.1 * np.ptp(ticks))
        is_at_rest = self.hold == "steps" and len(self.axes) == 1 and not self.values[0]
        early = 0.1 * np.ptp(ticks) if is_at_rest else slack
        return bool(ticks[0] - early <= low and (self.hold == "steps" or high <= ticks[-1] + slack))

    def breaks(self, axis: int) -> Floats:
        """The places along an axis where a solver must restart: jumps, corners and ends of
        rests."""
        if axis not in self.axes or not self.is_on_grid:
            return np.zeros(0)
        ticks = self._ticks[own := self.axes.index(axis)]
        changes = np.diff(np.moveaxis(self._table, own, 0).reshape(len(ticks), -1), axis=0)
        moves = np.asarray(changes.any(axis=1))
        if self.hold == "steps":
            return np.asarray(ticks[1:][moves])
        if self.hold == "linear":
            return np.asarray(ticks[np.append(moves, False) | np.append(False, moves)])
        return np.asarray(ticks[:-1][moves & ~np.append(False, moves[:-1])])

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def is_on_grid(self) -> bool:
        return bool(np.prod([float(len(each)) for each in self._ticks]) == len(self.values))

    @cached_property
    def _ticks(self) -> list[Floats]:
        return [np.unique(each) for each in self.points.T]

    @cached_property
    def _table(self) -> Floats:
        return self.values.reshape([len(each) for each in self._ticks])

    @cached_property
    def _pieces(self) -> Any:
        """The spline of an input along one axis, as a polynomial for each interval."""
        from scipy.interpolate import PPoly, make_interp_spline

        degree = min(_DEGREES[self.hold], len(self.values) - 1)
        return PPoly.from_spline(make_interp_spline(self._ticks[0], self.values, degree).tck)

    @cached_property
    def _spline(self) -> Any:
        """The tensor-product spline through a grid, found one axis at a time."""
        from scipy.interpolate import NdBSpline, make_interp_spline

        if len(self.axes) == 1:
            # NdBSpline walks through all the knots for each point, too slow for a long record.
            return partial(_along_one_axis, self._pieces)
        table, knots, degrees = self._table, [], []
        for axis, ticks in enumerate(self._ticks):
            degrees.append(min(_DEGREES[self.hold], len(ticks) - 1))
            spline = make_interp_spline(ticks, table, degrees[-1], axis=axis)
            table = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
        return NdBSpline(tuple(knots), table, tuple(degrees))

    def _unit(self, points: Floats) -> Floats:
        return np.asarray((points - self.bounds[0]) / np.ptp(self.bounds, axis=0))

    @cached_property
    def _scattered(self) -> Callable[[Floats], Any]:
        from scipy import interpolate
        from scipy.spatial import QhullError

        points = self._unit(self.points)
        nearest = interpolate.NearestNDInterpolator(points, self.values)
        if self.hold == "steps":
            return nearest
        if self.hold == "smooth":
            return interpolate.RBFInterpolator(points, self.values, _NEIGHBOURS, kernel="cubic")
        try:
            planes = interpolate.LinearNDInterpolator(points, self.values)
        except QhullError:
            return nearest
        return lambda at: np.where(np.isnan(found := planes(at)), nearest(at), found)


def _along_one_axis(pieces: Any, points: Floats, nu: list[int]) -> Floats:
    return np.asarray(pieces(points[:, 0], nu[0]))


def given_value(model: Model, inputs: Mapping[str, Input], symbol: str, points: Floats) -> Floats:
    """An input, a constant or an input's derivative, at points of shape (count, coordinates)."""
    base, order = model.derivative(symbol)
    return inputs[base].at(points, order)
