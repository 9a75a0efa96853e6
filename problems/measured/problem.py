"""A benchmark problem whose data was measured, so that only its forecasts can be scored."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from problems.arrays import Floats
from problems.base import FORECAST, HeldOut, Problem
from problems.errors import unknown_name
from problems.measured.files import Record
from problems.model import Model
from problems.model.inputs import Input
from problems.model.task import Observations, Task
from problems.model.variants import uncorrected

_TRAINING_SHARE = 0.75


class Split(NamedTuple):
    training: Record
    tests: Sequence[tuple[str, Record]]
    """Each with the name that it is scored under."""


class Published(NamedTuple):
    """The RMS error that others report for a test record, in its own units."""

    record: str
    rmse: float
    model: str
    source: str


class MeasuredProblem(Problem):
    """The `test` regime has the public split. The `validation` regime fits the first three
    quarters of the training record and forecasts the rest, so settings can be chosen on it."""

    entries: ClassVar[Mapping[str, Any]]
    """Those of the corrected model's file."""
    first_rows: ClassVar[int]
    """How many rows of a test record set the state."""
    unit: ClassVar[str]
    published: ClassVar[Sequence[Published]] = ()

    suite = "measured"
    has_reference = False
    regimes = {"test": {}, "validation": {}}
    # A task has the span of its training record.
    domain, grid_shape = {"t": (0.0, 1.0)}, (2,)
    headline: ClassVar[tuple[str, ...]] = (FORECAST, "test", "validation")
    ranked_on = (FORECAST,)
    draws = 100

    @abstractmethod
    def split(self) -> Split:
        """The public split. It raises `MissingDataError` if the data is not on this machine."""

    @property
    def models(self) -> Mapping[str, Model]:  # type: ignore[override]
        return _models(type(self))

    def reference(self, points: Floats) -> dict[str, Floats]:
        return {}

    def observe(self, regime: str, seed: int) -> dict[str, Observations]:
        """The same for every seed, which changes only a method's own random numbers."""
        record = self._split(regime).training
        return {
            name: Observations(record["t"][~np.isnan(values), None], values[~np.isnan(values)])
            for name, values in self._fields(record).items()
        }

    def task(self, regime: str, physics: str, seed: int) -> Task:
        if physics not in self.models:
            raise unknown_name(f"{self.name} physics", physics, self.models)
        record = self._split(regime).training
        domain = {"t": (float(record["t"][0]), float(record["t"][-1]))}
        observations = self.observe(regime, seed)
        return Task(self.models[physics], domain, observations, inputs=self._inputs(record))

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        return [self.experiment(name, record) for name, record in self._split(regime).tests]

    def experiment(self, name: str, record: Record) -> HeldOut:
        points, inputs = record["t"][:, None], self._inputs(record)
        return HeldOut(points, self._fields(record), {}, self.first_rows, inputs, name)

    def _split(self, regime: str) -> Split:
        if regime not in self.regimes:
            raise unknown_name(f"{self.name} regime", regime, self.regimes)
        if regime == "test":
            return self.split()
        record = self.split().training
        # Of the shortest series, so that each has rows on both sides.
        end = min(record["t"][~np.isnan(each)][-1] for each in self._fields(record).values())
        is_early = record["t"] <= record["t"][0] + _TRAINING_SHARE * (end - record["t"][0])
        early, late = (
            {n: each[rows] for n, each in record.items()} for rows in (is_early, ~is_early)
        )
        return Split(early, [("validation", late)])

    def _fields(self, record: Record) -> Record:
        return {name: record[name] for name in self.models["corrected"].fields if name in record}

    def _inputs(self, record: Record) -> dict[str, Input]:
        return {
            name: Input.of(record["t"][:, None], record[name], hold)
            for name, hold in self.models["corrected"].inputs.items()
        }


@cache
def _models(kind: type[MeasuredProblem]) -> dict[str, Model]:
    corrected = Model(coordinates=["t"], **kind.entries)
    return {"corrected": corrected, "misspecified": uncorrected(corrected)}
