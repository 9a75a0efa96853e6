"""Mini-batches, drawn evenly or by importance sampling (Nabian et al., 2021).

Of a pool of n rows, row i is drawn with the probability

    qᵢ = (1 − a) / n + a ℓᵢ / Σ ℓ,

where ℓᵢ is a running mean of its own loss, and a is the setting `importance`. Its misfit is
multiplied by 1/√(n qᵢ), so a batch's loss and gradient remain unbiased. Their variance falls when
a few rows, such as those at a singular corner, make up most of the loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.core.networks.jets import Array
from problems.arrays import Floats

# How much of a row's running loss is kept, each time that it is updated.
_MEMORY = 0.8


class Batch(NamedTuple):
    """Some of the points of one pass."""

    rows: Array
    factors: Array | None = None
    """On each row's misfits, where the rows are not drawn evenly."""


class Pool(NamedTuple):
    size: int
    batch: int


@dataclass(frozen=True)
class Batches:
    pools: tuple[tuple[Pool, ...], ...]
    """For each pass, the pools that its rows consist of."""
    importance: float = 0.0

    @property
    def are_whole(self) -> bool:
        return all(pool.batch == pool.size for own in self.pools for pool in own)

    def first_losses(self) -> list[Floats]:
        """The running loss of each pass's rows; an empty list if the draws do not need it."""
        if self.are_whole or not self.importance:
            return []
        return [np.zeros(sum(pool.size for pool in own)) for own in self.pools]

    def draw(
        self, random: np.random.Generator, count: int, losses: Sequence[Floats] = ()
    ) -> list[Batch]:
        """For each pass, `count` batches, stacked along the first axis."""
        batches = []
        for index, pools in enumerate(self.pools):
            rows, factors, first = [], [], 0
            for pool in pools:
                chances = np.full(pool.size, 1 / pool.size)
                if pool.batch == pool.size:
                    own = np.broadcast_to(np.arange(pool.size), (count, pool.size))
                elif losses and (recent := losses[index][first : first + pool.size]).any():
                    chances += self.importance * (recent / recent.sum() - chances)
                    own = _systematic(chances, (count, pool.batch), random)
                else:
                    # Successive slices of one shuffle: no repeats in a batch, even use of the data.
                    own = np.resize(random.permutation(pool.size), (count, pool.batch))
                rows.append(first + own)
                factors.append((pool.size * chances[own]) ** -0.5)
                first += pool.size
            batches.append(
                Batch(np.hstack(rows).astype(np.int32), np.hstack(factors) if losses else None)
            )
        return batches


def updated_losses(
    losses: Sequence[Floats], batches: Sequence[Batch], gradients: Sequence[Floats]
) -> list[Floats]:
    """The running losses, given the loss's gradients by the factors of the first batches.

    A row adds ½ (f r)² to the loss, so its gradient over its factor f is in proportion to r².
    """
    updated = []
    for old, batch, gradient in zip(losses, batches, gradients, strict=False):
        rows, factors = (np.ravel(each[: len(gradient)]) for each in batch)  # type: ignore[index]
        counts = np.bincount(rows, minlength=len(old))
        totals = np.bincount(rows, np.ravel(gradient) / factors, len(old))
        new = np.divide(totals, counts, out=old.copy(), where=counts > 0)
        updated.append(_MEMORY * old + (1 - _MEMORY) * new)
    return updated


def _systematic(
    chances: Floats, shape: tuple[int, int], random: np.random.Generator
) -> NDArray[Any]:
    """Systematic sampling (Madow, 1949): row i is in a batch of m within one of m qᵢ times."""
    order = random.permutation(len(chances))
    places = (np.arange(shape[1]) + random.random((shape[0], 1))) / shape[1]
    return order[np.searchsorted(np.cumsum(chances[order])[:-1], places)]
