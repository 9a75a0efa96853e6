"""The experiments of an initial value problem, side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.mesh import STAGES
from problems.arrays import Floats
from problems.model import Model
from problems.model.events import Jump
from problems.model.expression import symbols
from problems.model.inputs import given_value
from problems.model.task import Observations, Task


class Readings(NamedTuple):
    """One quantity's observations in all the experiments, in the order of time."""

    experiments: Indices
    times: Floats
    values: Floats
    stated: float | None
    """The noise level, if it is known."""
    points: Floats
    scales: Floats
    """The factor on the noise level for each, which is one unless it has a level of its own."""
    sides: Floats
    are_counts: bool
    """These two are as in `Observations`."""

    @property
    def are_normal(self) -> NDArray[np.bool_]:
        """Which of them have normal errors, being neither counts nor censored."""
        return np.asarray((self.sides == 0) & (not self.are_counts))

    @property
    def least_noise(self) -> float:
        """The stated level, or that of Poisson's distribution at the counts' mean."""
        if self.are_counts:
            return float(np.sqrt((self.values.sum() + 1) / len(self.values)))
        return self.stated or 0.0

    def uncensored(self) -> list[tuple[Floats, Floats]]:
        """As `series`, of the values that were read as they are."""
        own = (self.experiments == index for index in np.unique(self.experiments))
        rows = [each & (self.sides == 0) for each in own] if self.sides.any() else None
        return (
            self.series()
            if rows is None
            else [(self.points[e], self.values[e]) for e in rows if e.any()]
        )

    def series(self) -> list[tuple[Floats, Floats]]:
        """The points and values of each experiment that has any."""
        cuts = np.flatnonzero(np.diff(self.experiments)) + 1
        return list(zip(np.split(self.points, cuts), np.split(self.values, cuts), strict=True))


def _scales_and_sides(seen: Observations, stated: float | None) -> Floats:
    ones = np.ones(len(seen.values))
    scales = ones if seen.stds is None or not stated else seen.stds / stated
    return np.array([scales, seen.signs])


def time_axis_of(model: Model) -> int:
    return model.coordinates.index(model.time or "")


def orders_of(model: Model, axis: int | None = None) -> dict[str, int]:
    """Each field's highest derivative in the equations, along time or along another axis."""
    along = time_axis_of(model) if axis is None else axis
    return {field: model.highest_order(field, along) for field in model.fields}


def subjects_of(model: Model) -> list[str] | None:
    """The field whose highest derivative each equation decides; None if there is no such order."""
    orders = orders_of(model)
    if len(model.equations) != len(orders) or not 0 < max(orders.values()) <= STAGES:
        return None
    time = (time_axis_of(model),)
    highest = [model.names.of_derivative(field, time * order) for field, order in orders.items()]
    holds = [
        [name in symbols(model.residual(text)) for name in highest] for text in model.equations
    ]
    matched = maximum_bipartite_matching(sparse.csr_array(np.array(holds)), perm_type="column")
    return None if matched.min() < 0 else [model.fields[index] for index in matched]


@dataclass(frozen=True, eq=False)
class Records:
    tasks: Sequence[Task]
    """They have one model."""
    bracket: tuple["Records", ...] = ()
    """If inputs switch between samples: the same with the earliest and the latest switches."""

    def __len__(self) -> int:
        return len(self.tasks)

    @property
    def model(self) -> Model:
        return self.tasks[0].model

    @cached_property
    def time_axis(self) -> int:
        return time_axis_of(self.model)

    @cached_property
    def orders(self) -> dict[str, int]:
        return orders_of(self.model)

    @cached_property
    def subjects(self) -> list[str]:
        return subjects_of(self.model) or []

    @cached_property
    def spans(self) -> Floats:
        """The first and the last time of each experiment, shape (2, experiments)."""
        return np.column_stack([task.bounds[:, self.time_axis] for task in self.tasks])

    @cached_property
    def own(self) -> tuple[str, ...]:
        """The parameters of which each experiment has its own."""
        unknowns = self.model.unknowns.items()
        return tuple(name for name, each in unknowns if each.per_experiment and len(self) > 1)

    @cached_property
    def shared(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.unknowns if name not in self.own)

    @cached_property
    def readings(self) -> dict[str, Readings]:
        found = {}
        for name in self.model.measurable:
            seen = {
                index: own
                for index, task in enumerate(self.tasks)
                if (own := task.observations.get(name))
            }
            if seen:
                experiments = np.repeat(list(seen), [len(own.values) for own in seen.values()])
                points = np.concatenate([own.points for own in seen.values()])
                times = points[:, self.time_axis]
                values = np.concatenate([own.values for own in seen.values()])
                order, stated = (
                    np.lexsort([*points.T, times, experiments]),
                    next(iter(seen.values())).noise,
                )
                scales, sides = np.hstack([_scales_and_sides(own, stated) for own in seen.values()])
                found[name] = Readings(
                    *(experiments[order], times[order], values[order], stated, points[order]),
                    *(scales[order], sides[order]),
                    any(own.are_counts for own in seen.values()),
                )
        return found

    @cached_property
    def hidden(self) -> tuple[str, ...]:
        """The fields that are not measured as they are."""
        return tuple(name for name in self.model.fields if name not in self.readings)

    def derivative(self, field: str, order: int) -> str:
        return self.model.names.of_derivative(field, (self.time_axis,) * order)

    @cached_property
    def state(self) -> list[str]:
        """The symbols whose values at the start decide the fields."""
        return [self.derivative(n, k) for n, order in self.orders.items() for k in range(order)]

    def given(self, symbol: str, experiments: Indices, points: Floats) -> Floats:
        """An input, its derivative or a constant. `experiments` is in rising order."""
        found = np.empty(len(points))
        for task, rows in self.by_task(experiments):
            found[rows] = given_value(self.model, task.inputs, symbol, points[rows])
        return found

    def by_task(self, experiments: Indices) -> Iterator[tuple[Task, slice]]:
        """Each experiment among some in rising order, with its places there."""
        cuts = np.flatnonzero(np.diff(experiments, prepend=-1))
        for first, last in zip(cuts, [*cuts[1:], len(experiments)], strict=False):
            yield self.tasks[experiments[first]], slice(first, last)

    @cached_property
    def jumps(self) -> list[list[Jump]]:
        """Those of each experiment."""
        return [task.jumps for task in self.tasks]

    def mean(self, experiments: Indices, values: Floats, weights: Floats | None = None) -> Floats:
        """Within each experiment. One that has no values gets the mean of all."""
        weights = np.ones(len(values)) if weights is None else weights
        sums, counts = (np.bincount(experiments, w, len(self)) for w in (values * weights, weights))
        return np.where(
            counts > 0, sums / np.where(counts > 0, counts, 1), sums.sum() / counts.sum()
        )
