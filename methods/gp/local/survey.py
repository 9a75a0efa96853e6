"""What the measurements show before any equation is used, and where a search starts from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.records import Records
from methods.gp.local.system import Formulation, System
from problems.arrays import Floats
from problems.model.names import Order

# No experiment's spread counts as less than this share of the typical one.
_LEAST_SPREAD = 0.05


@dataclass(frozen=True, eq=False)
class Survey(ABC):
    records: Records

    @cached_property
    @abstractmethod
    def spreads(self) -> dict[str, Floats]:
        """Each measured quantity's standard deviation, in each experiment."""

    @cached_property
    @abstractmethod
    def noises(self) -> dict[str, float]:
        """The least noise that each quantity shows by itself."""

    @cached_property
    @abstractmethod
    def rates(self) -> Floats:
        """How fast each experiment's quickest quantity varies, in radians for each unit of time."""

    @abstractmethod
    def first_noise(self, name: str) -> tuple[float, Floats]:
        """A quantity's noise level to start from, and the weight of each observation."""

    @abstractmethod
    def start(
        self, formulation: Formulation, levels: Mapping[str, Floats]
    ) -> tuple[System, Floats]:
        """The first system and its fields: the smoothed data, or `levels` for hidden ones."""

    @cached_property
    def densities(self) -> Floats:
        """How many independent errors an equation makes in each unit of time."""
        return self.rates

    def rate_of(self, order: Order) -> Floats:
        """The size of a derivative, as a multiple of its field's spread."""
        return self.rates ** len(order)

    def spread_of(self, experiments: Indices, values: Floats) -> Floats:
        means = self.records.mean(experiments, values)
        variances = self.records.mean(experiments, (values - means[experiments]) ** 2)
        typical = max(np.sqrt(variances.mean()), 1e-3 * np.abs(means).mean()) or 1.0
        return np.asarray(np.maximum(np.sqrt(variances), _LEAST_SPREAD * typical))
