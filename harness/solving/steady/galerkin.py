"""A boundary value problem on tensor-product splines, by Galerkin's method and least squares.

Every equation is integrated against every spline, and every condition against those of its face.
Those integrals, each scaled to unit length, are made least. So no equation has to be matched with a
field or with a condition, and a system of first order, a flux form and a flow with a pressure are
all solved as they are written. Least squares at the points themselves would not conserve momentum
where a law has a cusp, as a power law has at rest.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from harness.solving.steady.terms import Symbols, Terms
from methods.gp.local.spatial.splines import Splines
from methods.gp.weak.expansion import along_axes
from problems.arrays import Floats
from problems.model.expression import Expression, symbols
from problems.model.names import Order

# Cells at the faces are this share of the mean size, for the layers and the corners there.
_AT_FACES = 0.3
_GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
# The degree is this much above the highest derivative.
_SPARE_DEGREES = 2
# A field's level may be free, as a pressure's is. This damping leaves it where it starts.
_DAMPING = 1e-13
_NUDGE = 1e-6

Solve = Callable[[Floats], Floats]
"""From residuals to the step that cancels them, with a row for each draw."""


class Sites:
    """A grid of points at which some residuals are to vanish."""

    def __init__(self, space: "Galerkin", ticks: list[Floats]) -> None:
        self._space, self.ticks = space, ticks
        self.points = np.column_stack([e.ravel() for e in np.meshgrid(*ticks, indexing="ij")])
        self.tables = cache(self._tables)
        self._fixed: dict[str, Floats] = {}

    def _tables(self, order: Order) -> list[Floats]:
        pairs = enumerate(zip(self._space.splines, self.ticks, strict=True))
        return [splines.matrix(own, order.count(axis)) for axis, (splines, own) in pairs]

    def values(self, state: Floats, changes: Mapping[str, Floats] = {}) -> Symbols:
        def field(symbol: str) -> Floats:
            name, order = self._space.terms.model.derivative(symbol)
            own = self._space.grid_of(state, name)
            return along_axes(own, self.tables(order)).reshape(len(state), -1)

        found = Symbols(self._space.terms, self.points, field, self._fixed)
        found.update(changes)
        return found

    def design(self, order: Order) -> Any:
        return _kronecker(self.tables(order))


@dataclass(frozen=True, eq=False)
class Galerkin:
    """A state has a row for each draw, with the coefficients of one field after another."""

    terms: Terms
    cells: int
    spreads: Mapping[str, float]
    """The size of each field's variation."""

    @cached_property
    def splines(self) -> list[Splines]:
        model, even, found = self.terms.model, np.linspace(0, 1, self.cells + 1), []
        degree = max(2, *(len(model.derivative(name)[1]) for name in model.used)) + _SPARE_DEGREES
        graded = even - (1 - _AT_FACES) * np.sin(2 * np.pi * even) / (2 * np.pi)
        for name, (low, high) in zip(model.coordinates, self.terms.bounds.T, strict=True):
            is_ring = name in model.periodic
            found.append(
                Splines(low + (high - low) * (even if is_ring else graded), degree, is_ring)
            )
        return found

    def grid_of(self, state: Floats, field: str) -> Floats:
        fields = self.terms.model.fields
        return state.reshape(len(state), len(fields), *map(len, self.splines))[
            :, fields.index(field)
        ]

    @cached_property
    def inside(self) -> Sites:
        ticks = [(e.breaks[:-1, None] + np.diff(e.breaks)[:, None] * _GAUSS) for e in self.splines]
        return Sites(self, [each.ravel() for each in ticks])

    @cached_property
    def blocks(self) -> list[tuple[Sites, Expression]]:
        """The equations, and then the conditions."""
        model = self.terms.model
        found = [(self.inside, model.residual(text)) for text in model.equations]
        for condition in model.conditions:
            pairs = zip(model.coordinates, self.inside.ticks, strict=True)
            ticks = [np.array([condition.at[n]]) if n in condition.at else e for n, e in pairs]
            found.append((Sites(self, ticks), model.residual(condition.equation)))
        return found

    @cached_property
    def _averages(self) -> Any:
        """From the residuals at the points to their integrals against each spline."""
        parts = []
        for sites, _ in self.blocks:
            factors = [
                table.T * np.diff(each.breaks).repeat(len(_GAUSS)) if len(table) > 1 else [[1.0]]
                for each, table in zip(self.splines, sites.tables(()), strict=True)
            ]
            parts.append(_kronecker(factors))
        return sparse.block_diag(parts, format="csr")

    @cached_property
    def units(self) -> Floats:
        """Of each coefficient."""
        sizes = [self.spreads[name] for name in self.terms.model.fields]
        return np.repeat(sizes, np.prod(list(map(len, self.splines))))

    def interpolant(self, fields: Callable[[Floats], Mapping[str, Floats]]) -> Floats:
        """The state of the fields that a function gives at any points."""
        sites = Sites(self, [each.sites() for each in self.splines])
        values, shape = fields(sites.points), list(map(len, self.splines))
        grids = np.stack([values[n].reshape(-1, *shape) for n in self.terms.model.fields], axis=1)
        return along_axes(
            grids, [np.linalg.inv(each).astype(float) for each in sites.tables(())]
        ).reshape(len(grids), -1)

    def at(self, state: Floats, points: Floats) -> Symbols:
        def field(symbol: str) -> Floats:
            name, order = self.terms.model.derivative(symbol)
            columns, factors = np.zeros((len(points), 1), int), np.ones((len(points), 1))
            for axis, splines in enumerate(self.splines):
                own, weights = splines.design(points[:, axis], order.count(axis))
                columns = (len(splines) * columns[..., None] + own[:, None]).reshape(len(own), -1)
                factors = (factors[..., None] * weights[:, None]).reshape(len(own), -1)
            coefficients = self.grid_of(state, name).reshape(len(state), -1)
            starts = columns.shape[1] * np.arange(len(points) + 1)
            shape = len(points), coefficients.shape[1]
            design = sparse.csr_array((factors.ravel(), columns.ravel(), starts), shape=shape)
            return np.asarray((design @ coefficients.T).T)

        return Symbols(self.terms, points, field, {})

    def residuals(self, state: Floats) -> Floats:
        values = cache(lambda sites: sites.values(state))
        return np.hstack([values(sites).of(expression) for sites, expression in self.blocks])

    def slopes(self, state: Floats) -> list[dict[str, Floats]]:
        """Of each block by each of the fields' symbols, as differences."""
        model, spans = self.terms.model, np.ptp(self.terms.bounds, axis=0)
        values = cache(lambda sites: sites.values(state))
        found: list[dict[str, Floats]] = [{} for _ in self.blocks]
        reads = [{n for each in symbols(e) for n in self._needs(each)} for _, e in self.blocks]
        for sites in dict.fromkeys(sites for sites, _ in self.blocks):
            own = [index for index, (other, _) in enumerate(self.blocks) if other is sites]
            here, names = values(sites), sorted(set().union(*(reads[index] for index in own)))
            before = {index: here.of(self.blocks[index][1]) for index in own}
            jets = {name: here[name] for name in names}
            for name in names:
                field, order = model.derivative(name)
                step = _NUDGE * (
                    np.abs(jets[name]) * bool(order)
                    + self.spreads[field] / spans[list(order)].prod()
                )
                moved = sites.values(state, jets | {name: jets[name] + step})
                for index in (index for index in own if name in reads[index]):
                    found[index][name] = (moved.of(self.blocks[index][1]) - before[index]) / step
        return found

    def _needs(self, symbol: str) -> list[str]:
        """The fields' symbols that a symbol depends on."""
        model = self.terms.model
        names = [] if model.derivative(symbol)[0] in self.terms.known else model.needs(symbol)
        return [name for name in names if model.derivative(name)[0] in model.fields]

    def linearised(self, slopes: list[dict[str, Floats]], draw: int) -> tuple[Solve, Floats]:
        """One draw's Gauss–Newton step, and each residual's unit. That is its change if the fields
        change by their spreads across the domain."""
        model, spans, rows, units = self.terms.model, np.ptp(self.terms.bounds, axis=0), [], []
        for (sites, _), own in zip(self.blocks, slopes, strict=True):
            empty = sparse.csr_array((len(sites.points), len(self.units) // len(model.fields)))
            parts = dict.fromkeys(model.fields, empty)
            units.append(np.zeros(len(sites.points)))
            for symbol, slope in own.items():
                field, order = model.derivative(symbol)
                factors = np.nan_to_num(slope[draw], posinf=0.0, neginf=0.0) * self.spreads[field]
                units[-1] += np.abs(factors) / spans[list(order)].prod()
                parts[field] = parts[field] + sparse.diags_array(factors) @ self._design(
                    sites, order
                )
            rows.append(sparse.hstack(list(parts.values())))
        matrix = self._averages @ sparse.vstack(rows, format="csr")
        scaled = sparse.diags_array(_to_unit_length(matrix))
        matrix, tested = scaled @ matrix, scaled @ self._averages
        transposed = matrix.T.tocsr()
        inverse = _inverse(transposed @ matrix, len(model.fields))
        return (
            lambda errors: -inverse(transposed @ (tested @ errors.T)).T * self.units,
            np.concatenate(units),
        )

    @cached_property
    def _design(self) -> Callable[[Sites, Order], Any]:
        return cache(Sites.design)


def _kronecker(factors: Iterable[Any]) -> Any:
    found: Any = sparse.eye_array(1)
    for each in factors:
        found = sparse.kron(found, sparse.csr_array(each), format="csr")
    return found


def _to_unit_length(matrix: Any) -> Floats:
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return np.asarray(1 / np.where(norms > 0, norms, np.inf))


def _inverse(gram: Any, fields: int) -> Callable[[Floats], Floats]:
    """By Cholesky's method, in whichever of two orders has the narrower band."""
    entries, size = gram.tocoo(), gram.shape[0]
    orders = np.arange(size).reshape(fields, -1).T.ravel(), reverse_cuthill_mckee(gram, True)
    ranks = min(map(np.argsort, orders), key=lambda e: (e[entries.row] - e[entries.col]).max())
    rows, columns, order = ranks[entries.row], ranks[entries.col], np.argsort(ranks)
    is_lower, bands = rows >= columns, np.zeros(((rows - columns).max() + 1, size))
    bands[(rows - columns)[is_lower], columns[is_lower]] = entries.data[is_lower]
    bands[0] += _DAMPING * bands[0].max()
    factor = cholesky_banded(bands, overwrite_ab=True, lower=True)
    return lambda right: cho_solve_banded((factor, True), right[order], check_finite=False)[ranks]
