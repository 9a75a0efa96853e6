"""The loss of a physics-informed network (Raissi et al., 2019): ½ Σ_t w_t mean(r_t²).

The misfit r_t of a term t is its prediction less its target, over its noise level σ_t.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, Protocol

from methods.core.networks.batches import Batch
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
    huber_delta: float = 0.0
    """The misfit beyond which its loss grows linearly; 0 for a loss that stays quadratic."""


@dataclass(frozen=True)
class Pass:
    """Terms that go through the networks together, since they need the same derivatives."""

    terms: tuple[Term, ...]
    orders: tuple[Order, ...]


class Data(NamedTuple):
    """The numbers behind the passes. Entry i of a list belongs to pass i."""

    points: list[Array]
    """All that a batch may be drawn from; see `to_sites`."""
    targets: list[Array]
    """The observed value at each point; zero for equations and conditions."""
    sigmas: Array
    """Each term's noise level, or the misfit that it tolerates."""
    weights: Array
    scales: dict[str, Array]
    """Each symbol's centre and spread, and `FOURIER_LAYER`: all that is fixed in the networks."""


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
    ) -> list[Array]:
        """The misfits whose `mean_square_loss` is the main part of the loss."""


def misfits(
    passes: Sequence[Pass],
    data: Data,
    batch: Sequence[Batch],
    predict: Callable[[int, list[Expression]], list[Array]],
) -> list[Array]:
    """Each term's misfit in units of its sigma, shape (draws, rows).

    `predict(i, expressions)` evaluates the expressions at the batch's points of pass i.
    """
    result: list[Array] = []
    for index, each in enumerate(passes):
        if not each.terms:
            continue
        predictions = predict(index, [term.expression for term in each.terms])
        targets, factors = data.targets[index][batch[index].rows], batch[index].factors
        for term, prediction in zip(each.terms, predictions, strict=True):
            rows = slice(term.start, term.stop)
            misfit = (prediction[..., rows] - targets[rows]) / data.sigmas[term.index]
            if term.huber_delta:
                misfit = pseudo_huber(misfit, term.huber_delta)
            result.append(misfit if factors is None else misfit * factors[rows])
    return result


def pseudo_huber(misfit: Array, delta: float) -> Array:
    """The value whose square is the pseudo-Huber loss 2δ²(√(1 + r²/δ²) − 1) of a misfit r.

    It is a smooth form of the loss of Huber (1964).
    """
    return misfit * (2 / (1 + (1 + (misfit / delta) ** 2) ** 0.5)) ** 0.5


def mean_square_loss(terms: Sequence[Array], data: Data, xp: ModuleType) -> Array:
    """Half the weighted sum of the terms' mean squares, for each draw."""
    return xp.stack([(term * term).mean(-1) for term in terms], -1) @ data.weights / 2


def convert(data: Data, to_array: Callable[[Floats], Array]) -> Data:
    """The same data in an engine's arrays."""
    return Data(
        [to_array(points) for points in data.points],
        [to_array(targets) for targets in data.targets],
        to_array(data.sigmas),
        to_array(data.weights),
        {name: to_array(scale) for name, scale in data.scales.items()},
    )
