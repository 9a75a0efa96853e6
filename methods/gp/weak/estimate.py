"""The fields at one step of the search, and the tests' derivatives by them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from math import prod

import numpy as np

from methods.gp.hypothesis import Hypothesis
from methods.gp.space import Space, Values
from methods.gp.weak.blocks import Block
from methods.gp.weak.expansion import along_axes, tested_products
from methods.gp.weak.fields import Field
from problems.arrays import Floats
from problems.model.edges import clamped
from problems.model.expression import Expression
from problems.model.names import Order

# The most entries of the Jacobian, or of its products, that are held at once.
_ENTRIES = 2 * 10**7
# It keeps the slope of a root finite at zero.
_FLOOR = 1e-150


def prepared(hypothesis: Hypothesis, expression: Expression) -> Expression:
    return clamped(hypothesis.expand(expression), _FLOOR)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Of the fields."""

    fields: Mapping[str, Field]
    blocks: Sequence[Block]
    white: Floats
    """The variables w of one field after another."""
    is_shrunk: bool = False
    """Whether the modes that are mostly noise are damped."""

    @cached_property
    def columns(self) -> dict[str, slice]:
        return dict(
            zip(self.fields, _ranges([len(e.mean) for e in self.fields.values()]), strict=True)
        )

    @cached_property
    def rows(self) -> list[slice]:
        return _ranges(list(map(len, self.blocks)))

    @cached_property
    def coefficients(self) -> dict[str, Floats]:
        return {
            name: (each.mean + each.coloured(self.white[self.columns[name]]))
            * (each.shrinkage if self.is_shrunk else 1.0)
            for name, each in self.fields.items()
        }

    def at(self, points: Floats, name: str, order: Order) -> Floats:
        expansion = self.fields[name].expansion
        points = np.maximum(points, expansion.lows)
        series = expansion.series(self.coefficients[name][None], points, order)[0]
        return np.asarray(series + expansion.centre * (not order))

    @cached_property
    def _on_blocks(self) -> dict[tuple[Block, str, Order], Floats]:
        return {}

    def on(self, block: Block, name: str, order: Order) -> Floats:
        if (block, name, order) not in self._on_blocks:
            expansion = self.fields[name].expansion
            whole = expansion.whole(self.coefficients[name])
            found = along_axes(whole, expansion.tables(block.ticks, order)).ravel()
            self._on_blocks[block, name, order] = found + expansion.centre * (not order)
        return self._on_blocks[block, name, order]

    def values(
        self, block: Block, space: Space, shared: Floats, slab: slice = slice(None)
    ) -> Values:
        def field(name: str, order: Order) -> Floats:
            return self.on(block, name, order)[slab]

        return Values(space, block.points[slab], shared, fields=field)

    def tested(self, space: Space, shared: Floats) -> Floats:
        """The tests, along the last axis."""
        found = np.zeros((*shared.shape[:-1], self.rows[-1].stop))
        for block, rows in zip(self.blocks, self.rows, strict=True):
            expression = prepared(space.hypothesis, block.expression)
            for slab in block.slabs:
                own = self.values(block, space, shared, slab).of(expression)
                found[..., rows] += block.tested(own, slab)
        return found


def _ranges(counts: Sequence[int]) -> list[slice]:
    ends = np.cumsum(counts).tolist()
    return list(map(slice, [0, *ends], ends))


class Jacobian:
    """The derivatives A of the tests by the white variables. The matrix is never held whole."""

    def __init__(self, estimate: Estimate, space: Space, shared: Floats) -> None:
        self.estimate, hypothesis = estimate, space.hypothesis
        self._slopes: dict[str, dict[int, dict[Order, Floats]]] = {n: {} for n in estimate.fields}
        """Of each block's expression, by each derivative of each field."""
        for index, block in enumerate(estimate.blocks):
            slabs = [estimate.values(block, space, shared, each) for each in block.slabs]
            for symbol, tree in hypothesis.partials(prepared(hypothesis, block.expression)).items():
                name, order = hypothesis.model.derivative(symbol)
                if name in estimate.fields:
                    slope = np.concatenate([each.of(tree) for each in slabs])
                    self._slopes[name].setdefault(index, {})[order] = slope
        self.gram = np.zeros((estimate.rows[-1].stop,) * 2)
        """A Aᵀ."""
        for name, slopes in ((name, own) for name, own in self._slopes.items() if own):
            rows = np.r_[tuple(estimate.rows[index] for index in slopes)]
            for piece in self._pieces(estimate.fields[name], slopes, len(rows)):
                self.gram[np.ix_(rows, rows)] += piece @ piece.T
        if not np.isfinite(self.gram).all():
            raise FloatingPointError(
                "The linearised equations are not finite. Check that the equations are defined at "
                "the measured values and at the parameters' guesses."
            )
        self.offset = self.times(estimate.white[None])[0]
        """A w₀, for the estimate's own variables w₀."""
        self.instruments = replace(estimate, is_shrunk=True)
        """The fields at which a change of the shared unknowns takes effect."""
        self._rest = estimate.tested(space, shared) - self.instruments.tested(space, shared)

    def intercepts(self, space: Space, shared: Floats) -> Floats:
        """r − A w₀, which is exact for the shared unknowns of the linearisation."""
        return np.asarray(self.instruments.tested(space, shared) + self._rest - self.offset)

    def _pieces(
        self, field: Field, slopes: Mapping[int, Mapping[Order, Floats]], rows: int
    ) -> Iterator[Floats]:
        """A field's columns, for a few of its functions along the first axis at a time."""
        expansion, blocks = field.expansion, [self.estimate.blocks[n] for n in slopes]
        layer, total = prod(expansion.shape[1:]), expansion.shape[0]
        # A dense posterior mixes the layers, and has few enough coefficients to be whole.
        step = total if len(field.lower) else max(1, _ENTRIES // (rows * layer))

        @cache
        def table(block: Block, start: int, axis: int, times: int) -> Floats:
            whole = expansion.axes[axis].at(block.ticks[axis], times)
            return whole if axis else whole[:, start : start + step]

        for start in range(0, total, step):
            ends = np.searchsorted(expansion.kept, [start * layer, (start + step) * layer])
            own = slice(*ends) if step < total else slice(None)
            columns = expansion.kept[own] - start * layer
            parts = [
                tested_products(
                    block.tests, block.rows, each, partial(table, block, start), columns
                )
                for block, each in zip(blocks, slopes.values(), strict=True)
            ]
            yield field.by_white(np.vstack(parts), own)

    def _terms(self, name: str, count: int) -> Iterator[tuple[int, slice, Floats, list[Floats]]]:
        """Each term's block, some of `count` rows, its slope and its tables."""
        for index, slopes in self._slopes[name].items():
            block = self.estimate.blocks[index]
            step = max(1, _ENTRIES // (8 * len(block.points)))
            for order, slope in slopes.items():
                tables = self.estimate.fields[name].expansion.tables(block.ticks, order)
                for first in range(0, count, step):
                    yield index, slice(first, first + step), slope, tables

    def times(self, white: Floats) -> Floats:
        """A w, for each row w."""
        estimate, found = self.estimate, np.zeros((len(white), len(self.gram)))
        for name, field in estimate.fields.items():
            coefficients = field.coloured(white[:, estimate.columns[name]])
            for index, some, slope, tables in self._terms(name, len(white)):
                values = along_axes(field.expansion.whole(coefficients[some]), tables)
                tested = estimate.blocks[index].tested(slope * values.reshape(len(values), -1))
                found[some, estimate.rows[index]] += tested
        return found

    def transposed_times(self, multipliers: Floats) -> Floats:
        estimate, parts = self.estimate, []
        for name, field in estimate.fields.items():
            own = np.zeros((len(multipliers), len(field.mean)))
            for index, some, slope, tables in self._terms(name, len(multipliers)):
                block = estimate.blocks[index]
                values = slope * block.spread(multipliers[some, estimate.rows[index]])
                sums = along_axes(values.reshape(-1, *block.shape), [each.T for each in tables])
                own[some] += sums.reshape(len(sums), -1)[:, field.expansion.kept]
            parts.append(field.by_white(own))
        return np.hstack(parts)
