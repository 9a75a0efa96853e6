"""A field as a sum of products of functions of one coordinate each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.basis import Basis
from methods.packing import pack, unpack
from problems.arrays import Floats
from problems.model.names import Order

# The most numbers in an intermediate sum.
_CHUNK = 4 * 10**6


def along_axes(values: Floats, matrices: Sequence[Floats]) -> Floats:
    """The product with the matrices' Kronecker product, taken along the last axes one by one."""
    first = values.ndim - len(matrices)
    for matrix in matrices:
        values = np.tensordot(values, matrix, (first, 1))
    return values


def outer(vectors: Sequence[Floats]) -> Floats:
    found = np.ones(())
    for each in vectors:
        found = np.multiply.outer(found, each)
    return found


def tested_products(
    tests: Sequence[Floats],
    rows: Indices,
    slopes: Mapping[Order, Floats],
    table: Callable[[int, int], Floats],
    columns: Indices,
) -> Floats:
    """The sums over a grid of test · slope · (a derivative of a trial function), over all slopes.

    Each of the `rows` picks one column of the `tests` along each axis. `table` goes from an axis
    and an order to that derivative of the trial functions along it, and `columns` numbers their
    products. One axis is summed over at a time (Orszag, 1980), so the cost hardly depends on the
    number of points.
    """
    found = np.empty((len(rows), len(columns)))

    def descend(sums: Mapping[Order, Floats], axis: int, some: Indices) -> None:
        test, own = tests[axis], rows[some, axis]
        terms = [
            (order, each.reshape(len(test), -1), table(axis, order.count(axis)))
            for order, each in sums.items()
        ]
        if axis + 1 == len(tests):
            _, lefts, rights = zip(*terms, strict=True)
            weighted = np.hstack([each * test.T[own, :, None] for each in rights])
            last = np.vstack(lefts).T @ weighted
            found[some] = last.reshape(len(some), -1).take(columns, axis=1)
            return
        for index in np.unique(own):
            # Terms that differ only along this axis are one term from here on.
            merged: dict[Order, Floats] = {}
            for order, left, right in terms:
                rest = tuple(each for each in order if each != axis)
                merged[rest] = left.T @ (right * test[:, [index]]) + merged.get(rest, 0.0)
            descend(merged, axis + 1, some[own == index])

    descend(slopes, 0, np.arange(len(rows)))
    return found


class Layout(NamedTuple):
    """Points, as the distinct values of each coordinate and the rank of each point's among them."""

    ticks: Sequence[Floats]
    ranks: Sequence[Indices]

    @classmethod
    def of(cls, points: Floats) -> "Layout":
        return cls(*zip(*(np.unique(e, return_inverse=True) for e in points.T), strict=True))

    @property
    def is_grid(self) -> bool:
        """Whether every combination of the ticks occurs exactly once."""
        shape, count = tuple(map(len, self.ticks)), len(self.ranks[0])
        return prod(shape) == count == len(np.unique(np.ravel_multi_index(self.ranks, shape)))

    @property
    def is_lattice(self) -> bool:
        """Whether the points fill enough of a grid for sums over all of it to be the quicker."""
        return prod(map(len, self.ticks)) <= 4 * len(self.ranks[0])

    def as_grid(self, values: Floats) -> Floats:
        """The sum of the values at each combination of the ticks."""
        found = np.zeros(tuple(map(len, self.ticks)))
        np.add.at(found, tuple(self.ranks), values)
        return found


class Axis(NamedTuple):
    """Some functions of one coordinate, each a combination of those of a basis."""

    basis: Basis
    mixing: Floats

    def at(self, ticks: Floats, times: int = 0) -> Floats:
        """Their derivatives of some order, shape (ticks, functions)."""
        return self.basis.tables([ticks]).design((0,) * times) @ self.mixing

    def mixed(self, matrix: Floats) -> "Axis":
        return Axis(self.basis, self.mixing @ matrix)


@dataclass(frozen=True, eq=False)
class Expansion:
    axes: Sequence[Axis]
    kept: Indices
    """The products that have a coefficient, numbered among all that the axes could make."""
    centre: float

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.mixing.shape[1] for each in self.axes)

    @property
    def lows(self) -> Floats:
        """Where each coordinate begins."""
        return np.concatenate([each.basis.bounds[0] for each in self.axes])

    def whole(self, coefficients: Floats) -> Floats:
        """With an axis for each coordinate, and zeros for the products that are not kept."""
        found = np.zeros((*coefficients.shape[:-1], prod(self.shape)))
        found[..., self.kept] = coefficients
        return found.reshape(*coefficients.shape[:-1], *self.shape)

    def tables(self, ticks: Sequence[Floats], order: Order = ()) -> list[Floats]:
        pairs = enumerate(zip(self.axes, ticks, strict=True))
        return [axis.at(own, order.count(index)) for index, (axis, own) in pairs]

    def series(self, coefficients: Floats, points: Floats, order: Order = ()) -> Floats:
        """A derivative of the sum for each row of coefficients, without the centre.

        Points that share their first coordinates share the sums over those, which makes a grid far
        cheaper than scattered points.
        """
        ticks, ranks = layout = Layout.of(points)
        tables, whole = self.tables(ticks, order), self.whole(coefficients)
        if layout.is_lattice:
            return np.asarray(np.moveaxis(along_axes(whole, tables), 0, -1)[tuple(ranks)].T)
        found, whole = np.empty((len(whole), len(points))), np.moveaxis(whole, 1, 0)
        rows, step = np.argsort(ranks[0]), max(1, _CHUNK // whole[0].size)
        whole = np.ascontiguousarray(whole)
        for some in np.split(rows, range(step, len(rows), step)):
            firsts, which = np.unique(ranks[0][some], return_inverse=True)
            sums = np.tensordot(tables[0][firsts], whole, 1)[which]
            for table, own in zip(tables[:0:-1], ranks[:0:-1], strict=True):
                sums = sums.reshape(len(some), -1, table.shape[1]) @ table[own[some], :, None]
            found[:, some] = sums.reshape(len(some), -1).T
        return found

    def stored(self) -> dict[str, NDArray[Any]]:
        axes = {
            f"axis{index}": {
                "bounds": basis.bounds,
                "reach": basis.boundary_factor,
                "periodic": bool(basis.periodic),
                "mixing": mixing,
            }
            for index, (basis, mixing) in enumerate(self.axes)
        }
        return pack(**axes) | {"kept": self.kept, "centre": np.array(self.centre)}

    @classmethod
    def read(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        axes: list[Axis] = []
        while own := unpack(arrays, f"axis{len(axes)}"):
            modes, periodic = np.arange(len(own["mixing"]))[:, None], (0,) * bool(own["periodic"])
            axes.append(Axis(Basis(own["bounds"], own["reach"], modes, periodic), own["mixing"]))
        return cls(axes, arrays["kept"], float(arrays["centre"]))
