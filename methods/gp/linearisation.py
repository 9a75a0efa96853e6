"""A fit's residuals to first order, as the optimiser and the draws see them on any basis.

The *shared* unknowns have a dense posterior. The *local* ones are eliminated through a band, and a
global series has none.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from methods.core.linear_gaussian.evidence import Evidence
from methods.gp.space import Space
from problems.arrays import Floats

S = TypeVar("S")
"""Where a search stands: its unknowns and its hyperparameters."""


class Unknowns(NamedTuple):
    """Their values, or a step in them. There may be a first axis of draws."""

    local: Floats
    shared: Floats

    def moved(self, step: "Unknowns", share: float = 1.0) -> "Unknowns":
        return Unknowns(self.local + share * step.local, self.shared + share * step.shared)


class Outcome(NamedTuple):
    """Of one step."""

    unknowns: Unknowns
    expected: float
    """What the full step was to take off the energy."""
    shortfall: float
    """How much of that is still to gain."""
    share: float
    """Of the full step that was taken."""
    residuals: Floats
    """Those that the step leaves."""


class Linearisation(ABC, Generic[S]):
    """All residuals are whitened, and lie along the last axis."""

    state: S
    space: Space
    centre: Unknowns
    residuals: Floats
    evidence: Evidence
    """The linear-Gaussian model of the shared unknowns."""
    following: Floats
    """A step δθ of the shared unknowns is best followed by the local step −following δθ."""
    is_held: bool = False
    """Whether the shared unknowns and the hyperparameters wait for the local unknowns."""
    has_determinants: bool = False
    """Whether the energy stands for the log determinants too, which it does to first order."""

    @abstractmethod
    def residuals_at(self, unknowns: Unknowns) -> Floats: ...

    @abstractmethod
    def energy(self, residuals: Floats, shared: Floats) -> float:
        """Minus the log posterior density, up to a constant."""

    @abstractmethod
    def change(self, step: Unknowns) -> Floats:
        """Of the residuals, to first order."""

    @abstractmethod
    def direction(self, shared: Floats | None = None) -> tuple[Unknowns, Floats]:
        """The Gauss–Newton step, or the best that has this shared part, with its `change`."""

    @abstractmethod
    def cancelling(self, errors: Floats) -> Unknowns:
        """The step that best takes away each row of errors in the residuals."""

    @abstractmethod
    def beyond_fields(self, errors: Floats) -> Floats:
        """The χ² that the fields alone cannot take away of each row of errors."""

    def parameter_steps(self, step: Unknowns) -> Iterator[tuple[str, Floats]]:
        return ((name, step.shared[self.space.places[name]]) for name in self.space.unknowns)

    @property
    @abstractmethod
    def gain(self) -> float:
        """What a further step of the hyperparameters may add to the log evidence."""

    @abstractmethod
    def log_evidence(self, outcome: Outcome) -> float:
        """Of the measurements after a step, by Laplace's method."""

    @abstractmethod
    def advanced(self, outcome: Outcome, share: float) -> S:
        """The state after a step, and after this share of one in the noise."""

    @property
    def is_hopeless(self) -> bool:
        """Whether the search may as well stop, since it cannot catch up with a rival."""
        return False
