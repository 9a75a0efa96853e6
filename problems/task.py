"""All that a method is shown."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from problems.errors import InputError, unknown_name
from problems.model import Model

Floats = NDArray[np.float64]
Domain = Mapping[str, tuple[float, float]]

_EVALUATION_GRIDS = {1: (201,), 2: (41, 41), 3: (11, 11, 11)}


@dataclass(frozen=True, eq=False)
class Observations:
    """Measurements of one field or source."""

    points: Floats
    """Shape (count, coordinates)."""
    values: Floats
    """Shape (count,)."""
    noise: float | None = None
    """The noise's standard deviation: 0 for exact values, None when it is not known."""

    def __post_init__(self) -> None:
        # Copies, so that no view leads back to the array that they were cut from.
        for name in ("points", "values"):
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
        if self.noise is not None and not 0 <= self.noise < math.inf:
            raise InputError(
                f"A noise level must be 0 or more, or None if unknown; got {self.noise}."
            )


@dataclass(frozen=True, eq=False)
class Task:
    """A model, its domain and observations. It holds no path back to the reference."""

    model: Model
    domain: Domain
    observations: Mapping[str, Observations]
    forms: Mapping[str, Model] = field(default_factory=dict)
    """The same assumptions with another function unknown, such as `viscosity`."""

    def __post_init__(self) -> None:
        coordinates = self.model.coordinates
        if set(self.domain) != set(coordinates):
            raise InputError(f"Give the domain one range for each of: {', '.join(coordinates)}.")
        for name, (low, high) in self.domain.items():
            if not -math.inf < low < high < math.inf:
                raise InputError(
                    f"The range of {name!r} must run from low to high, not {low} to {high}."
                )
        observable = (*self.model.fields, *self.model.sources)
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

    @property
    def bounds(self) -> Floats:
        """The domain's lower and upper corner, shape (2, coordinates)."""
        return np.array([self.domain[name] for name in self.model.coordinates], dtype=np.float64).T

    @property
    def half_widths(self) -> Floats:
        return np.asarray(np.diff(self.bounds, axis=0)[0] / 2)

    @property
    def noise_free(self) -> bool:
        return all(observed.noise == 0 for observed in self.observations.values())

    def in_form(self, form: str) -> "Task":
        """The same observations under one of `forms`."""
        if form not in self.forms:
            raise InputError(
                f"This problem and physics have no {form!r} form; leave the setting out."
            )
        return replace(self, model=self.forms[form], forms={})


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
    return uniform_grid(task.bounds, _EVALUATION_GRIDS[len(task.model.coordinates)])
