"""A PINN whose weights are random, and that is trained on its expected loss."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from methods.base import ALL_FROM_STANDARD, Draws, Fit, Learned, Method
from methods.core.networks import pinn
from methods.core.networks.batches import Batch
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights
from methods.core.networks.layout import Layout
from methods.core.networks.loss import Pass, mean_square_loss
from methods.core.networks.pinn_loss import Fixed, PinnLoss
from methods.core.networks.settings import PinnSettings
from methods.core.networks.splines import too_long
from methods.packing import pack, unpack
from problems.arrays import Floats
from problems.model.task import BASIC_FEATURES, Task


class RandomWeightSettings(PinnSettings):
    optimiser: Literal["soap", "adam"] = Field(
        "soap", description="The optimiser: `soap` or `adam`"
    )
    step_draws: int = Field(2, ge=1, le=256, description="Networks that are drawn in each step")


@dataclass(frozen=True)
class ExpectedLoss:
    """A Monte Carlo estimate of the PINN's loss, plus a penalty. `noise` decides each draw."""

    layout: Layout
    passes: tuple[Pass, ...]
    xp: ModuleType

    def drawn(self, trained: Weights, noise: Weights, fixed: Fixed) -> Weights:
        """The weights of some networks, which are differentiable by what is trained."""
        raise NotImplementedError

    def penalty(self, trained: Weights, fixed: Fixed) -> Array:
        raise NotImplementedError

    def __call__(
        self, trained: Weights, fixed: Fixed, batch: Sequence[Batch], noise: Weights
    ) -> Array:
        losses = mean_square_loss(
            self.misfits(trained, fixed, batch, noise), self.passes, fixed.data
        )
        return losses.mean() + fixed.weight_penalty * self.penalty(trained, fixed)

    def misfits(
        self, trained: Weights, fixed: Fixed, batch: Sequence[Batch], noise: Weights
    ) -> Array:
        plain = PinnLoss(self.layout, self.passes, self.xp)
        return plain.misfits(self.drawn(trained, noise, fixed), fixed, batch)


S = TypeVar("S", bound=RandomWeightSettings)


class RandomWeightMethod(Method[S]):
    """Its fit holds the distribution of the weights, from which any number of networks is drawn."""

    engine = "JAX"
    engine_modules = ("methods.core.engines.expectation", "scipy.stats")
    base_presets = ALL_FROM_STANDARD
    features = tuple(BASIC_FEATURES)

    def supports(self, task: Task) -> str | None:
        return too_long(task)

    @abstractmethod
    def networks(self, fit: Fit, random: np.random.Generator) -> Mapping[str, Floats]:
        """The weights of one draw."""

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        return pinn.sample(task, self._as_ensemble(fit, draws, seed), points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        return pinn.learned(task, self._as_ensemble(fit, draws, seed), draws, seed)

    def _as_ensemble(self, fit: Fit, draws: int, seed: int) -> Fit:
        random = np.random.default_rng([seed, 3])
        members = [self.networks(fit, random) for _ in range(draws)]
        weights = {name: np.array([each[name] for each in members]) for name in members[0]}
        return Fit(pack(weights=weights, scales=unpack(fit.arrays, "scales")), fit.diagnostics)
