"""What every benchmark problem provides."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats
from problems.errors import unknown_name
from problems.model import Model
from problems.model.inputs import Input
from problems.model.task import Domain, Observations, Task, uniform_grid
from problems.model.timing import Schedule


@dataclass(frozen=True)
class Sampling:
    """How one quantity is observed."""

    points: int | tuple[int, ...]
    """A count of uniformly random points, or the shape of a uniform grid."""
    noise: float = 0.0
    relative: bool = False
    """Whether `noise` is a share of the quantity's standard deviation over the points."""


@dataclass(frozen=True)
class Transfer:
    """Another run of an ODE, of which a method sees nothing."""

    forcing: Mapping[str, str]
    """The new formula of each source, as an expression in time."""
    initial: Mapping[str, float]


FORECAST = "forecast"
"""The quantity under which all of a problem's held-out experiments are scored together."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """An experiment that no method sees. The fitted equations must forecast it."""

    points: Floats
    """The points of the experiment in the order of time, with shape (count, coordinates)."""
    values: Mapping[str, Floats]
    """The values of some fields at those points, with NaN where there is none."""
    initial: Mapping[str, float | str] = field(default_factory=dict)
    """The state at the start, as numbers or as expressions in space, and perhaps the time."""
    first_rows: int = 0
    """The number of first rows that set the rest of the starting state. They are not scored."""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    name: str = ""
    """If given, the experiments of this name are also scored apart, in their own units. If
    they have several fields, each of those is scored too, as `<field>_<name>`."""
    conditions: Sequence[Mapping[str, Any]] = ()
    """Boundary conditions of this experiment, written as in a model file. Each is added to the
    model's, or replaces one at the same place that has the same left side."""
    schedules: Mapping[str, Schedule] = field(default_factory=dict)
    """The entries of the events' columns."""


class Problem(ABC):
    """A data generator, the models to fit, and the reference to score against."""

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    suite: ClassVar[str] = ""
    """The suite that it joins, and whose settings every method then uses on it."""
    has_reference: ClassVar[bool] = True
    """Whether the true solution is known. If not, a fit is scored by its forecasts alone."""
    domain: ClassVar[Domain]
    """The range of each coordinate, in the order in which the models list them."""
    regimes: ClassVar[Mapping[str, Mapping[str, Sampling]]]
    """How each quantity is observed in each regime, the default regime first."""
    models: ClassVar[Mapping[str, Model]]
    """The model of each physics, the default first."""
    forms: ClassVar[Mapping[str, Model]] = {}
    """Other ways to write the corrected model."""
    constants: ClassVar[Mapping[str, float]] = {}
    """True values of the known model's unknown parameters, and of constants that methods derive."""
    transfer: ClassVar[Transfer | None] = None
    """Another run to forecast. `reference` then has each field of it, as `<field>_transfer`."""
    grid_shape: ClassVar[tuple[int, ...]]
    headline: ClassVar[tuple[str, ...]] = ()
    """The quantities that the table shows; all when empty."""
    ranked_on: ClassVar[tuple[str, ...]] = ()
    """The headline quantities by which a report ranks the methods; all of them if empty."""
    draws: ClassVar[int] = 1000
    """The number of draws on which a fit is scored."""

    @abstractmethod
    def reference(self, points: Floats) -> dict[str, Floats]:
        """The true value of each quantity at points of shape (count, coordinates)."""

    def for_seed(self, seed: int) -> "Problem":
        """The problem to score a seed's run on. It is another one if the seed draws the system."""
        return self

    @property
    def physics(self) -> tuple[str, ...]:
        """The names of its `models`."""
        return tuple(self.models)

    @property
    def tuned_as(self) -> str:
        """The suite whose settings it takes, where a method has none for its own suite."""
        return self.suite

    def true_parameters(self, physics: str) -> Mapping[str, float]:
        """The values of a model's unknown parameters. A constant of a wrong equation has none."""
        return self.constants if physics == "known" else {}

    def oracle(self, points: Floats) -> dict[str, Floats]:
        """The learned terms, as estimated from the data by a fit that knows their true form."""
        return {}

    def scored(self, quantity: str, points: Floats) -> NDArray[np.bool_]:
        """Which of the points count towards a quantity's metrics."""
        return np.ones(len(points), dtype=bool)

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        """The experiments on which forecasts are scored."""
        return ()

    def held_out_in_form(self, form: str) -> Sequence[HeldOut]:
        """Those for a fit that has learned the unknown function of one of the `forms` instead."""
        return ()

    @property
    def bounds(self) -> Floats:
        return np.array(list(self.domain.values()), dtype=np.float64).T

    def grid(self) -> Floats:
        """The points at which a fit is scored."""
        return uniform_grid(self.bounds, self.grid_shape)

    def observe(self, regime: str, seed: int) -> dict[str, Observations]:
        """The data set. It depends on neither physics nor method."""
        if regime not in self.regimes:
            raise unknown_name(f"{self.name} regime", regime, self.regimes)
        observations = {}
        for quantity, sampling in self.regimes[regime].items():
            random = np.random.default_rng([seed, zlib.crc32(quantity.encode())])
            if isinstance(sampling.points, int):
                low, high = self.bounds
                points = random.uniform(low, high, (sampling.points, len(low)))
            else:
                points = uniform_grid(self.bounds, sampling.points)
            truth = self._observed_truth(quantity, points)
            noise = sampling.noise * (float(truth.std()) if sampling.relative else 1.0)
            values = truth + noise * random.standard_normal(len(points))
            observations[quantity] = Observations(points, values, noise)
        return observations

    def _observed_truth(self, quantity: str, points: Floats) -> Floats:
        return self.reference(points)[quantity]

    def task(self, regime: str, physics: str, seed: int) -> Task:
        if physics not in self.models:
            raise unknown_name(f"{self.name} physics", physics, self.models)
        forms = dict(self.forms) if physics == "corrected" else {}
        return Task(self.models[physics], dict(self.domain), self.observe(regime, seed), forms)
