"""Piecewise polynomials in time, for all the fields of all the experiments.

A field whose highest derivative has order m is a polynomial of degree m + 3 on each interval, with
m − 1 continuous derivatives. Each interval then adds four coefficients, and the equation is held at
its four Radau points. This is spline collocation (de Boor and Swartz, 1973). Radau points damp a
stiff component however long the interval is (Hairer and Wanner, 1996).

The coefficients are the derivatives at the nodes and some values between them, in the order of
time. So every matrix made from them is banded. At an event a node has two sets of coefficients,
one for each side.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray

from methods.core.linear_gaussian.posterior import Indices
from problems.arrays import Floats
from problems.model.names import Order
from problems.model.timing import simultaneous

STAGES = 4
RADAU = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
"""The collocation points of the interval from 0 to 1. The last is its right end."""
RADAU_WEIGHTS = np.linalg.solve(polynomial.polyvander(RADAU, STAGES - 1).T, 1 / np.arange(1, 5))

Profile = Callable[[str, Indices, Floats, int], Floats]
"""From a field, experiments, times and an order to that derivative of the field."""


class Places(NamedTuple):
    """Times, each as an interval and a share of the way through it."""

    intervals: Indices
    shares: Floats
    positions: Floats | None = None
    """If there is a space coordinate, the share of the way along it."""

    def take(self, rows: Indices) -> "Places":
        positions = None if self.positions is None else self.positions[rows]
        return Places(self.intervals[rows], self.shares[rows], positions)


@dataclass(frozen=True, eq=False)
class Mesh:
    orders: Mapping[str, int]
    """Each field's highest derivative in time."""
    starts: Floats
    ends: Floats
    owners: Indices
    """The experiment of each interval, in rising order."""
    jumps: Indices = dataclasses.field(default_factory=lambda: np.zeros(0, np.intp), kw_only=True)
    """The intervals at whose start the fields may jump. None is the first of its experiment."""

    @classmethod
    def through(cls, orders: Mapping[str, int], nodes: Sequence[Floats]) -> "Mesh":
        """`nodes` has the rising times of each experiment, its two ends among them."""
        owners = np.repeat(np.arange(len(nodes)), [len(each) - 1 for each in nodes])
        starts, ends = (
            np.concatenate([each[part] for each in nodes]) for part in (slice(-1), slice(1, None))
        )
        return cls(orders, starts, ends, owners)

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def widths(self) -> Floats:
        return self.ends - self.starts

    @cached_property
    def firsts(self) -> Indices:
        """Each experiment's first interval."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def lasts(self) -> Indices:
        return np.asarray(np.append(self.firsts[1:], len(self)) - 1)

    @property
    def states(self) -> int:
        """How many coefficients a node has."""
        return sum(self.orders.values())

    @property
    def stride(self) -> int:
        """How many coefficients an interval adds."""
        return STAGES * len(self.orders)

    @property
    def size(self) -> int:
        return len(self) * self.stride + (len(self.firsts) + len(self.jumps)) * self.states

    @cached_property
    def offsets(self) -> Indices:
        """Each interval's first coefficient."""
        ranks = np.arange(len(self))
        nodes = self.owners + np.searchsorted(self.jumps, ranks, "right")
        return np.asarray(ranks * self.stride + nodes * self.states)

    @cached_property
    def _margins(self) -> Floats:
        """For each interval, the distance within which a time is that of its start."""
        ends = np.array([self.starts[self.firsts], self.ends[self.lasts]])
        return simultaneous(ends)[self.owners]

    def columns(self, field: str) -> Indices:
        """A field's coefficients on an interval, counted from the interval's first."""
        order = self.orders[field]
        before = list(self.orders.values())[: list(self.orders).index(field)]
        node = sum(before) + np.arange(order)
        inner = self.states + STAGES * len(before) - sum(before) + np.arange(STAGES - order)
        return np.concatenate([node, inner, node + self.stride])

    def everywhere(self, shares: Floats, intervals: Indices | None = None) -> Places:
        """The same shares of each interval, or of some."""
        chosen = np.arange(len(self)) if intervals is None else intervals
        return Places(chosen.repeat(len(shares)), np.tile(shares, len(chosen)))

    def times(self, places: Places) -> Floats:
        return self.starts[places.intervals] + places.shares * self.widths[places.intervals]

    def coordinates(self, places: Places) -> Floats:
        return self.times(places)[:, None]

    def places(self, experiments: Indices, points: Floats) -> Places:
        return self.locate(experiments, points[:, 0])

    def locate(self, experiments: Indices, times: Floats) -> Places:
        """A time outside its experiment gets a share below 0 or above 1. That of a jump lies
        before the jump."""
        low, high = self.starts[self.firsts], self.ends[self.lasts]

        def key(owners: Indices, values: Floats) -> Floats:
            return np.asarray(owners + ((values - low[owners]) / (high - low)[owners]).clip(0, 1))

        found = np.searchsorted(key(self.owners, self.starts), key(experiments, times), "right") - 1
        found = found.clip(self.firsts[experiments], self.lasts[experiments])
        if len(self.jumps):
            found -= np.isin(found, self.jumps) & (
                times - self.starts[found] <= self._margins[found]
            )
        return Places(found, (times - self.starts[found]) / self.widths[found])

    def derivative(self, field: str, order: Order, places: Places) -> tuple[Indices, Floats]:
        """The coefficients that a derivative reads at each place, and the factor on each."""
        return self._design(field, len(order), places)

    def _design(self, field: str, order: int, places: Places) -> tuple[Indices, Floats]:
        """Beyond the ends of its experiment, a field goes on as a straight line."""
        series, powers = _shape_functions(self.orders[field])
        inside = places.shares.clip(0, 1)

        def table(times: int) -> Floats:
            own = polynomial.polyder(series, times)
            return np.asarray(polynomial.polyvander(inside - 0.5, len(own) - 1) @ own)

        factors, beyond = table(order), (places.shares - inside)[:, None]
        if not order and beyond.any():
            factors += beyond * table(1)
        factors *= self.widths[places.intervals, None] ** (powers - order)
        return self.offsets[places.intervals, None] + self.columns(field), factors

    def interpolant(self, profile: Profile) -> Floats:
        """The coefficients of the fields that `profile` gives."""
        found, everywhere = np.zeros(self.size), np.arange(len(self))
        ends = np.append(self.lasts, self.jumps - 1)
        for field, order in self.orders.items():
            shares, orders = _functionals(order)
            for column, share, times in zip(self.columns(field), shares, orders, strict=True):
                chosen = ends if order and share == 1 else everywhere
                at = self.starts[chosen] + share * self.widths[chosen]
                if not share:
                    at[self.jumps] += 2 * self._margins[self.jumps]
                found[self.offsets[chosen] + column] = profile(
                    field, self.owners[chosen], at, times
                )
        return found

    def profile(self, coefficients: Floats) -> Profile:
        def at(field: str, experiments: Indices, times: Floats, order: int) -> Floats:
            columns, factors = self._design(field, order, self.locate(experiments, times))
            return np.asarray((coefficients[columns] * factors).sum(axis=1))

        return at

    def taken_from(self, other: "Mesh", coefficients: Floats) -> Floats:
        """The coefficients of the fields that another mesh holds."""
        return self.interpolant(other.profile(coefficients))

    def stored(self) -> dict[str, NDArray[Any]]:
        found = {"starts": self.starts, "ends": self.ends, "owners": self.owners}
        return found | ({"jumps": self.jumps} if len(self.jumps) else {})

    def units(self, spreads: Mapping[str, Floats]) -> Floats:
        """For each coefficient, the change that moves its field by the experiment's spread."""
        found = np.full(self.size, np.inf)
        for field, order in self.orders.items():
            sizes = (
                spreads[field][self.owners, None] / self.widths[:, None] ** _functionals(order)[1]
            )
            np.minimum.at(found, self.offsets[:, None] + self.columns(field), sizes)
        return found

    def split(self, parts: Indices) -> "Mesh":
        """With each interval cut into this many equal parts."""
        parent = np.arange(len(self)).repeat(parts)
        rank = np.arange(len(parent)) - (np.cumsum(parts) - parts)[parent]
        starts = self.times(Places(parent, rank / parts[parent]))
        ends = np.where(rank + 1 == parts[parent], self.ends[parent], np.roll(starts, -1))
        jumps = np.searchsorted(parent, self.jumps)
        return replace(self, starts=starts, ends=ends, owners=self.owners[parent], jumps=jumps)


@cache
def _functionals(order: int) -> tuple[Floats, Indices]:
    """What each coefficient of an interval is: where it is taken, and which derivative."""
    count = STAGES - order
    inner = (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2
    shares = np.concatenate([np.zeros(order), inner, np.ones(order)])
    return shares, np.concatenate([np.arange(order), np.zeros(count, np.intp), np.arange(order)])


@cache
def _shape_functions(order: int) -> tuple[Floats, Indices]:
    """A power series in (share − ½) for each coefficient, and the power of the width it carries."""
    shares, orders = _functionals(order)
    unit = np.eye(len(shares))
    rows = [
        polynomial.polyval(share - 0.5, polynomial.polyder(unit, times))
        for share, times in zip(shares, orders, strict=True)
    ]
    return np.linalg.inv(rows).astype(float), orders
