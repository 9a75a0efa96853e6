"""Each equation and condition as its integrals against some smooth test functions.

The true fields make every such integral zero, so leaving some out loses information and adds no
bias. The test functions are those modes of the fields' prior in which the signal is strongest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.weak.expansion import along_axes
from methods.gp.weak.fields import Field, quadrature
from problems.arrays import Floats
from problems.model.expression import Expression, symbols
from problems.model.parts import Condition
from problems.model.task import Task, spans

# A mode is tested if its variance is at least this multiple of what the measurements resolve.
# In weaker ones the prior would speak, and not the data.
LEAST_SIGNAL = 10.0
# A face has fewer measurements near it than the domain has, so its modes count for this share.
_ON_FACE = 0.1
# The points at which an expression is evaluated at a time.
_SLAB = 8000


@dataclass(frozen=True, eq=False)
class Block:
    name: str
    """How a message refers to it."""
    expression: Expression
    ticks: Sequence[Floats]
    """The quadrature points along each coordinate. A face has one along those that it fixes."""
    tests: Sequence[Floats]
    """Orthonormal functions at those points, times the points' weights."""
    rows: Indices
    """The function along each coordinate that each test is the product of, in rising order."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ticks))

    @cached_property
    def points(self) -> Floats:
        return np.column_stack([e.ravel() for e in np.meshgrid(*self.ticks, indexing="ij")])

    @cached_property
    def slabs(self) -> list[slice]:
        """Ranges of the points, each of which has whole layers along the first coordinate."""
        layer = prod(self.shape[1:])
        step = layer * max(1, _SLAB // layer)
        return [slice(first, first + step) for first in range(0, len(self.points), step)]

    def tested(self, values: Floats, slab: slice = slice(0, None)) -> Floats:
        """What the values at a slab's points add to each integral, along the last axis."""
        grid = values.reshape(*values.shape[:-1], -1, *self.shape[1:])
        first = self.tests[0][slab.start // prod(self.shape[1:]) :][: grid.shape[values.ndim - 1]]
        # The first coordinate comes last, since a slab has few points along it.
        turned = along_axes(grid, [each.T for each in self.tests[1:]])[..., *self.rows.T[1:]]
        return np.asarray(np.einsum("...pr,pr->...r", turned, first[:, self.rows[:, 0]]))

    def spread(self, multipliers: Floats) -> Floats:
        """The transpose of `tested`: from a number for each test to one for each point."""
        grid = np.zeros((len(multipliers), *(each.shape[1] for each in self.tests)))
        grid[:, *self.rows.T] = multipliers
        return along_axes(grid, self.tests).reshape(len(grid), -1)


def blocks_of(
    task: Task, fields: Mapping[str, Field], most: int, since: float = -np.inf
) -> list[Block]:
    """With `most` tests in all, and one at least for each equation and each condition.

    The tests vanish before the time `since`.
    """
    found, signals = zip(*_candidates(task, fields, since), strict=True)
    every = np.sort(np.concatenate([each.ravel() for each in signals]))
    least, blocks = max(every[-most:][0], min(LEAST_SIGNAL, 1e-2 * every[-1])), []
    for (name, expression, ticks, tests), own in zip(found, signals, strict=True):
        rows = np.argwhere(own >= min(least, own.max()))
        tests = [each[:, :count] for each, count in zip(tests, rows.max(axis=0) + 1, strict=True)]
        blocks.append(Block(name, expression, ticks, tests, rows))
    return blocks


def _within(task: Task) -> Iterator[Condition]:
    """The conditions, but for those before the fitted times."""
    for each in task.model.conditions:
        if all(spans(task.domain[name], value, value) for name, value in each.at.items()):
            yield each


def _candidates(
    task: Task, fields: Mapping[str, Field], since: float
) -> Iterator[tuple[tuple[str, Expression, list[Floats], list[Floats]], Floats]]:
    """All of a block but its rows, and the signal in each product of its functions."""
    model = task.model
    parts = [(f"the equation {text!r}", text, dict[str, float]()) for text in model.equations]
    parts += [(each.description, each.equation, each.at) for each in _within(task)]
    for name, text, at in parts:
        expression = model.residual(text)
        used = {model.derivative(n)[0] for each in symbols(expression) for n in model.needs(each)}
        own = [fields[name] for name in fields if name in used] or list(fields.values())
        finest, ticks, tests = max(own, key=lambda each: len(each.expansion)), [], []
        signals = finest.modes.signals
        for axis, (coordinate, modes) in enumerate(
            zip(model.coordinates, finest.modes.axes, strict=True)
        ):
            count = max(each.expansion.shape[axis] for each in own)
            points, weights = quadrature(modes.basis, int(1.25 * count) + 2)
            if coordinate == model.time:
                weights = weights * (points >= since)
            table = weights[:, None] * modes.at(points)
            if coordinate in at:
                points, table = np.array([at[coordinate]]), np.ones((1, 1))
                signals = signals.take([0], axis) * _ON_FACE
            ticks.append(points)
            tests.append(table)
        yield (name, expression, ticks, tests), signals
