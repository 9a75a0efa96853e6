"""What discovery gives back. This module is quick to import, unlike those that find it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from problems.arrays import Floats


class Adequacy(NamedTuple):
    """How a formula follows the measurements, beside the fit that has none."""

    share: float
    """The largest root mean square error of a quantity, as a share of its spread."""
    flexible_share: float
    """The same for the Gaussian process."""
    explains: bool
    """Whether formulas have a fair part of the probability with no Gaussian process beside them."""


class Separation(NamedTuple):
    place: dict[str, float]
    """The value of each argument."""
    values: tuple[float, float]
    """Of the best formula there, and of its rival."""


@dataclass(frozen=True)
class TermEstimate:
    term: str
    mean: float
    std: float
    inclusion: float


@dataclass(frozen=True)
class RunnerUp:
    terms: dict[str, float]
    """The coefficient of each."""
    probability: float
    is_close: bool
    """Whether the data cannot tell it from the best formula."""
    separation: Separation | None
    """For a close one, where the two differ clearly."""


@dataclass(frozen=True)
class SparseFit:
    name: str
    arguments: tuple[str, ...]
    terms: tuple[TermEstimate, ...]
    """Empty if no short formula fits, or if the function cannot be told from zero."""
    fits: bool
    misfit: float
    """From the posterior mean, as a share of its size."""
    rivals: dict[str, float]
    """The inclusion probabilities of other terms that are likely."""
    parameters: dict[str, float]
    """The means of the unknown parameters that trade off against it, given this formula."""
    band: float = np.nan
    """The half-width of the function's 95% band, as a share of its size."""
    probability: float = np.nan
    """That the function has these terms and no others, but for a small Gaussian process."""
    runners_up: tuple[RunnerUp, ...] = ()
    """The next likeliest formulas. If none fits, the first is the one that comes closest."""
    constants: dict[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    """By term, the estimate and the standard deviation of each constant inside it."""
    adequacy: Adequacy | None = None
    """How it follows the measurements, if it was fitted to them."""


class Samples(NamedTuple):
    """Each array of draws has them along its first axis."""

    arguments: dict[str, Floats]
    """Along the fitted solutions."""
    learned: Floats
    """The fit's own function there."""
    values: Floats
    """The formulas there."""
    coefficients: dict[str, Floats]
    """By term, with zero in the draws that lack it."""
    constants: dict[str, Floats]
    """By the constant and its term, with NaN in the draws that lack it."""
    parameters: Mapping[str, Floats]
