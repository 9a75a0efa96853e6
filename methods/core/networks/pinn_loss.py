"""The objective of a PINN: the loss in `loss.py`, plus `weight_penalty` · ½ Σ (w / std)²."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

from methods.core.networks import pinn
from methods.core.networks.batches import Batch
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, weight_penalty
from methods.core.networks.layout import Layout
from methods.core.networks.loss import Data, Pass, mean_square_loss, misfits
from problems.model.expression import Expression


class Fixed(NamedTuple):
    """What every step shares."""

    data: Data
    prior_stds: Weights
    weight_penalty: Array | None


@dataclass(frozen=True)
class PinnLoss:
    layout: Layout
    passes: tuple[Pass, ...]
    xp: ModuleType

    def __call__(
        self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], inputs: None = None
    ) -> Array:
        """One value for each member."""
        loss = mean_square_loss(self.misfits(weights, fixed, batch), self.passes, fixed.data)
        if fixed.weight_penalty is None:
            return loss
        return loss + fixed.weight_penalty * weight_penalty(weights, fixed.prior_stds)

    def misfits(
        self, weights: Weights, fixed: Fixed, batch: Sequence[Batch], inputs: None = None
    ) -> Array:
        def predict(index: int, expressions: list[Expression]) -> list[Array]:
            rows, data = batch[index].rows, fixed.data
            sites, features = data.points[index][rows], data.features[index].take(rows)
            return pinn.predict(
                self.layout, weights, data.scales, sites, expressions, self.xp, features
            )

        return misfits(self.passes, fixed.data, batch, predict, self.xp)
