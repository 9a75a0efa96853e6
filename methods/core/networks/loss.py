"""The loss of a physics-informed network (Raissi et al., 2019): ½ Σ_t w_t mean(r_t²).

The misfit r_t of a term t is its prediction less its target, over its noise level σ_t.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from methods.core.networks.batches import Batch
from methods.core.networks.features import Features
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights
from problems.arrays import Floats
from problems.model.expression import Expression
from problems.model.names import Order


@dataclass(frozen=True)
class Term:
    name: str
    """The observed quantity, or the text of the equation or condition."""
    expression: Expression
    index: int
    """Its place among the terms of all passes."""
    start: int
    stop: int
    """Its rows within a batch of its pass."""
    is_robust: bool = False
    """Whether its loss is the pseudo-Huber loss."""


@dataclass(frozen=True)
class Pass:
    """Terms that go through the networks together, since they need the same derivatives."""

    terms: tuple[Term, ...]
    orders: tuple[Order, ...]

    @cached_property
    def entries(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The term and the row of each of its misfits."""
        rows = [np.arange(term.start, term.stop) for term in self.terms]
        terms = np.repeat([term.index for term in self.terms], list(map(len, rows)))
        return terms.astype(np.int32), np.concatenate(rows, dtype=np.int32)


class Data(NamedTuple):
    """The numbers behind the passes. Entry i of a list belongs to pass i."""

    points: list[Array]
    """All that a batch may be drawn from; see `to_sites`."""
    features: list[Features]
    targets: list[Array]
    """The observed value at each point; zero for equations and conditions."""
    sigmas: Array
    """Each term's noise level, or the misfit that it tolerates."""
    weights: Array
    """Each term's weight, over its number of rows in a batch."""
    huber_deltas: Array
    """The misfit beyond which a term's loss grows linearly; infinite if it stays quadratic."""
    scales: dict[str, Array]
    """Each symbol's centre and spread, and all else that is fixed in the networks."""


class Objective(Protocol):
    """A frozen dataclass for an optimiser to minimise. Equal ones compile once.

    `fixed` has the entries `data`, `prior_stds` and `weight_penalty`. `inputs` is whatever else one
    step draws.
    """

    @property
    def passes(self) -> tuple[Pass, ...]: ...

    def __call__(
        self, weights: Weights, fixed: Any, batch: Sequence[Batch], inputs: Any, /
    ) -> Array:
        """The loss; for an ensemble, that of each member."""

    def misfits(
        self, weights: Weights, fixed: Any, batch: Sequence[Batch], inputs: Any, /
    ) -> Array:
        """The misfits whose `mean_square_loss` is the main part of the loss."""


def misfits(
    passes: Sequence[Pass],
    data: Data,
    batch: Sequence[Batch],
    predict: Callable[[int, list[Expression]], list[Array]],
    xp: ModuleType,
) -> Array:
    """The misfits of all terms side by side, in units of their sigmas; shape (draws, entries).

    `predict(i, expressions)` evaluates the expressions at the batch's points of pass i.
    """
    parts = []
    for index, each in enumerate(passes):
        if not each.terms:
            continue
        (terms, rows), (chosen, factors) = each.entries, batch[index]
        values = predict(index, [term.expression for term in each.terms])
        own = [v[..., term.start : term.stop] for term, v in zip(each.terms, values, strict=True)]
        misfit = (xp.concatenate(own, -1) - data.targets[index][chosen][rows]) / data.sigmas[terms]
        if any(term.is_robust for term in each.terms):
            misfit = pseudo_huber(misfit, data.huber_deltas[terms])
        parts.append(misfit if factors is None else misfit * factors[rows])
    return xp.concatenate(parts, -1)


def terms_of(passes: Sequence[Pass]) -> NDArray[np.int32]:
    """The term of each of the `misfits`."""
    return np.concatenate([each.entries[0] for each in passes if each.terms])


def pseudo_huber(misfit: Array, delta: Array) -> Array:
    """The value whose square is the pseudo-Huber loss 2δ²(√(1 + r²/δ²) − 1) of a misfit r.

    It is a smooth form of the loss of Huber (1964).
    """
    return misfit * (2 / (1 + (1 + (misfit / delta) ** 2) ** 0.5)) ** 0.5


def mean_square_loss(found: Array, passes: Sequence[Pass], data: Data) -> Array:
    """Half the weighted sum of the terms' mean squares, for each draw."""
    return (found * found) @ data.weights[terms_of(passes)] / 2


def convert(data: Data, to_array: Callable[[Floats], Array]) -> Data:
    """The same data in an engine's arrays."""
    return Data(
        [to_array(points) for points in data.points],
        [each.map(to_array) for each in data.features],
        [to_array(targets) for targets in data.targets],
        to_array(data.sigmas),
        to_array(data.weights),
        to_array(data.huber_deltas),
        {name: to_array(scale) for name, scale in data.scales.items()},
    )
