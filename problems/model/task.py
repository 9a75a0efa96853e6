"""All that a method is shown."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats
from problems.errors import InputError, unknown_name
from problems.model.events import Jump, jumps_of
from problems.model.expression import Expression, symbols
from problems.model.inputs import Input, given_value
from problems.model.model import Model
from problems.model.region import Region
from problems.model.timing import Schedule, simultaneous

Domain = Mapping[str, tuple[float, float]]

BASIC_FEATURES = {
    "inputs": "inputs or constants",
    "measured-outputs": "measured outputs",
    "high-orders": "derivatives above second order",
    "periodic": "periodic coordinates",
    "region": "equations that hold only where there is data",
}
NOISE_FEATURES = {
    "counts": "counts",
    "censoring": "censored measurements",
    "row-noise": "a standard deviation in each row",
}
FEATURES = {
    **BASIC_FEATURES,
    "events": "events",
    "delays": "a delayed input",
    "changes": "changes over an interval",
    "bounds": "bounds on fields",
    "constrained-corrections": "a correction that has min, max or zero_at",
    "output-corrections": "a correction that stands only in an output",
    **NOISE_FEATURES,
}
"""What a task may ask of a method beyond the basics; see `Method.features`."""

_EVALUATION_GRIDS = {1: (201,), 2: (41, 41), 3: (11, 11, 11)}
_LONG, _LONG_GRID = 500, 2001
MANY_EXPERIMENTS = 24
"""The most experiments that a method takes, if its cost grows faster than their number."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Measurements of one field, source or output."""

    points: Floats
    """The places of the measurements, with shape (count, coordinates)."""
    values: Floats
    """The measured values, with shape (count,)."""
    noise: float | None = None
    """The noise's standard deviation: 0 for exact values, None when it is not known."""
    stds: Floats | None = None
    """A standard deviation for each measurement, if they differ. `noise` is then a typical one."""
    sides: Floats | None = None
    """If some are censored: −1 where the reading lay below the value, 1 where it lay above, and
    otherwise 0. The limit of a count lies halfway between two whole numbers."""
    are_counts: bool = False
    """Whether they follow a Poisson or a negative binomial distribution."""

    def __post_init__(self) -> None:
        # Copies, so that no view leads back to the array that they were cut from.
        extras = [name for name in ("stds", "sides") if getattr(self, name) is not None]
        for name in ("points", "values", *extras):
            array = np.array(getattr(self, name), dtype=np.float64)
            if not np.isfinite(array).all():
                raise InputError(f"Observed {name} must be finite; drop the rows that are not.")
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if (
            self.points.ndim != 2
            or self.values.shape != self.points.shape[:1]
            or not self.values.size
        ):
            raise InputError(
                "Give observations as points of shape (count, coordinates) and values of shape "
                f"(count,), at least one; got {self.points.shape} and {self.values.shape}."
            )
        for name in (name for name in extras if getattr(self, name).shape != self.values.shape):
            raise InputError(f"Give observations one entry of {name} for each of their values.")
        if self.stds is not None:
            if self.stds.min() <= 0:
                raise InputError("Give each observation a standard deviation above zero.")
            object.__setattr__(self, "noise", float(np.sqrt(np.mean(self.stds**2))))
        if self.are_counts and (self.values.min() < 0 or self.noise is not None):
            raise InputError("Give counts as numbers from 0 on, and with no noise level.")
        if self.noise is not None and not 0 <= self.noise < math.inf:
            raise InputError(
                f"A noise level must be 0 or more, or None if unknown; got {self.noise}."
            )

    def take(self, rows: NDArray[Any]) -> "Observations":
        stds, sides = (None if each is None else each[rows] for each in (self.stds, self.sides))
        return replace(
            self, points=self.points[rows], values=self.values[rows], stds=stds, sides=sides
        )

    @property
    def signs(self) -> Floats:
        """`sides`, or zeros if no reading is censored."""
        return np.zeros(len(self.values)) if self.sides is None else self.sides

    @property
    def is_censored(self) -> NDArray[np.bool_]:
        return np.asarray(self.signs != 0)

    def errors(self, predicted: Floats) -> Floats:
        """Of a prediction. One that lies on the right side of a limit has none."""
        errors = predicted - self.values
        return np.where(self.signs * errors > 0, 0.0, errors)


@dataclass(frozen=True, eq=False)
class Task:
    """A list of experiments to fit. It holds no path back to the reference.

    Most tasks are a single experiment: a model, its domain and observations. A task of several
    lists them in `experiments`. Its other entries then show them as one model, with a numbered
    copy of the fields for each experiment, so a method needs no code of its own for that case.
    """

    model: Model
    domain: Domain
    observations: Mapping[str, Observations]
    forms: Mapping[str, Model] = field(default_factory=dict)
    """The same assumptions with another function unknown, such as `viscosity`."""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    """The model's inputs and constants."""
    regions: Mapping[str, Region] = field(default_factory=dict)
    """Where each field's equations hold, if the model's region is `data`. By default that is
    where there are observations, and it stays so when some of them are held out."""
    schedules: Mapping[str, Schedule] = field(default_factory=dict)
    """The entries of each event's column, and the intervals of each output that is a change. By
    default those run between its observations, and stay so when some of them are held out."""
    # `replace` resets this, so that a changed task never lists experiments that differ from it.
    _experiments: tuple["Task", ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        coordinates = self.model.coordinates
        if set(self.domain) != set(coordinates):
            raise InputError(f"Give the domain one range for each of: {', '.join(coordinates)}.")
        for name, (low, high) in self.domain.items():
            if not -math.inf < low < high < math.inf:
                raise InputError(
                    f"The range of {name!r} must run from low to high, not {low} to {high}."
                )
        observable = self.model.measurable
        for name, observed in self.observations.items():
            if name not in observable:
                raise unknown_name("observed quantity", name, observable)
            if observed.points.shape[1] != len(coordinates):
                raise InputError(
                    f"Give the points of {name!r} the columns {', '.join(coordinates)}."
                )
        for source in self.model.sources:
            if source not in self.observations:
                raise InputError(
                    f"The source {source!r} has no observations; add some or remove it."
                )
        for name in (name for name in self.model.given if name not in self.inputs):
            raise InputError(f"Give the task the values of {name!r}, under `inputs`.")
        for name in self.model.given_symbols[len(self.model.given) :]:
            if not self.inputs[base := self.model.derivative(name)[0]].is_on_grid:
                raise InputError(
                    f"The input {base!r} is given at scattered points, so {name!r} is not known. "
                    "Give it on a grid, or give its derivative as an input too."
                )
        for name in (name for name in self.model.triggers if name not in self.schedules):
            raise InputError(f"Give the task the entries of {name!r}, under `schedules`.")
        intervals = {
            name: Schedule.of_intervals(seen.points[:, 0], self.bounds[0, 0])
            for name in self.model.changes
            if name not in self.schedules and (seen := self.observations.get(name))
        }
        object.__setattr__(self, "schedules", {**self.schedules, **intervals})
        if self.model.region == "data" and self.observations and not self.regions:
            points = np.concatenate([each.points for each in self.observations.values()])
            regions = dict.fromkeys(self.model.fields, Region(points, self.bounds))
            object.__setattr__(self, "regions", regions)

    @property
    def experiments(self) -> tuple["Task", ...]:
        """Each experiment as a task of its own, in its own names and coordinates."""
        return self._experiments or (self,)

    def made_of(self, experiments: Sequence["Task"]) -> "Task":
        task = copy(self)
        object.__setattr__(task, "_experiments", tuple(experiments))
        return task

    @property
    def bounds(self) -> Floats:
        """The domain's lower and upper corner, shape (2, coordinates)."""
        return np.array([self.domain[name] for name in self.model.coordinates], dtype=np.float64).T

    @property
    def half_widths(self) -> Floats:
        return np.asarray(np.diff(self.bounds, axis=0)[0] / 2)

    @property
    def is_long(self) -> bool:
        """Whether it is a record in time with more samples than a plot of it could show."""
        counts = (len(each.values) for each in self.observations.values())
        return len(self.model.coordinates) == 1 and max(counts, default=0) > _LONG

    @property
    def noise_free(self) -> bool:
        return all(observed.noise == 0 for observed in self.observations.values())

    @property
    def features(self) -> dict[str, str]:
        """The features that the task needs of a method, each with its description."""
        model, seen = self.model, self.observations.values()
        highest = max((len(model.derivative(name)[1]) for name in model.used), default=0)
        asked = {
            "inputs": bool(model.given),
            "measured-outputs": any(name in model.outputs for name in self.observations),
            "high-orders": highest > 2,
            "periodic": bool(model.periodic),
            "region": model.region == "data",
            "events": bool(model.events),
            "delays": bool(model.delays),
            "changes": bool(model.changes),
            "bounds": bool(model.bounds),
            "constrained-corrections": any(e.is_constrained for e in model.corrections.values()),
            "output-corrections": bool(model.output_corrections),
            "counts": any(each.are_counts for each in seen),
            "censoring": any(each.is_censored.any() for each in seen),
            "row-noise": any(each.stds is not None for each in seen),
        }
        return {name: text for name, text in FEATURES.items() if asked[name]}

    def given(self, points: Floats) -> dict[str, Floats]:
        """The values at some points of each input and constant, and of the inputs' derivatives."""
        model = self.model
        return {name: given_value(model, self.inputs, name, points) for name in model.given_symbols}

    @property
    def jumps(self) -> list[Jump]:
        """The events within the domain."""
        return jumps_of(self.model, self.schedules, *self.bounds[:, 0].tolist())

    def interval_starts(self, output: str, times: Floats) -> Floats:
        """From when an output's changes count, if they end at these times.

        Between its rows, the interval is as long as that of the next row. An output that has no
        rows counts from the start.
        """
        if not (rows := self.schedules.get(output)):
            return np.full(len(times), self.bounds[0, 0])
        following = np.searchsorted(rows.times, times - simultaneous(self.bounds[:, 0]))
        lengths = rows.values[np.minimum(following, len(rows.times) - 1)]
        return np.asarray(np.maximum(times - lengths, self.bounds[0, 0]))

    def region_of(self, expression: Expression) -> Region | None:
        """The region in which an equation holds; None if it holds in the whole domain."""
        bases = (self.model.derivative(name)[0] for name in symbols(expression))
        regions = [self.regions[base] for base in bases if base in self.regions]
        return next(iter(regions or self.regions.values()), None)

    def holds(self, expression: Expression, points: Floats) -> NDArray[np.bool_]:
        """Whether an equation holds at each point.

        If every point lies in a gap of the data, the equation is taken to hold at each of them.
        """
        region = self.region_of(expression)
        inside = region.contains(points) if region else np.ones(len(points), bool)
        return inside if inside.any() else ~inside

    def covers(self, points: Floats) -> NDArray[np.bool_]:
        """Which of the points lie in no gap of the regions."""
        regions = {id(each): each for each in self.regions.values()}.values()
        inside = [each.contains(points) for each in regions] or [np.ones(len(points), bool)]
        return np.asarray(np.any(inside, axis=0))

    def wrapped(self, points: Floats) -> Floats:
        """The points, moved into the domain by whole periods along each periodic coordinate."""
        low, high = self.bounds
        moves = np.isin(self.model.coordinates, self.model.periodic) & (
            (points < low) | (points > high)
        )
        return np.where(moves, low + (points - low) % (high - low), points)

    def clipped(self, points: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The points, with those outside the domain moved onto it; and which those are.

        A fit says nothing there, since its equations were not held, and its bands do not show that.
        A margin of 1% keeps the round numbers just beyond the first and the last measurement.
        """
        wrapped, margin = self.wrapped(points), 0.02 * self.half_widths
        nearest = wrapped.clip(*self.bounds)
        is_outside = np.asarray((np.abs(wrapped - nearest) > margin).any(axis=1))
        return np.where(is_outside[:, None], nearest, points), is_outside

    def in_form(self, form: str) -> "Task":
        """The same observations under one of `forms`."""
        if form not in self.forms:
            raise InputError(
                f"This problem and physics have no {form!r} form; leave the setting out."
            )
        return replace(self, model=self.forms[form], forms={form: self.forms[form]})


def spans(ends: Sequence[float] | Floats, low: float, high: float) -> bool:
    """Whether a range holds another, but for the rounding of numbers typed to six digits."""
    slack = 1e-5 * (ends[1] - ends[0])
    return bool(ends[0] - slack <= low and high <= ends[1] + slack)


def uniform_grid(bounds: Floats, shape: tuple[int, ...]) -> Floats:
    """A tensor grid that includes the box's faces, shape (count, coordinates)."""
    axes = [np.linspace(low, high, n) for (low, high), n in zip(bounds.T, shape, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def random_points(bounds: Floats, count: int) -> Floats:
    """Uniform in a box, and the same each time."""
    low, high = bounds
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def evaluation_grid(task: Task) -> Floats:
    """A uniform grid over the domain, for a task that no benchmark problem gives one."""
    shape = _EVALUATION_GRIDS[len(task.model.coordinates)]
    return uniform_grid(task.bounds, (_LONG_GRID,) if task.is_long else shape)


def covered_grid(task: Task) -> Floats:
    """The points of `evaluation_grid` that lie in no gap."""
    grid = evaluation_grid(task)
    return grid[task.covers(grid)]
