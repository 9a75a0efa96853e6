"""What a fit asks of the basis of its fields."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.gp.formulas.candidate import Candidate
from methods.gp.hypothesis import Hypothesis
from methods.gp.mode import M


class Drawn(NamedTuple):
    """The draws of one mode."""

    arrays: dict[str, NDArray[Any]]
    shortened: float
    """The share of them that were moved towards the mode, to stay on the equations."""


class Report(NamedTuple):
    """What a representation has to say of a fit, beside what all of them do."""

    summary: list[str]
    warnings: list[str]
    outliers: dict[str, int]
    """How many measurements of each quantity were given less weight."""
    details: dict[str, Any]


class Representation(ABC, Generic[M]):
    """The methods that fit return a list of modes, which is empty if the fit breaks down."""

    @abstractmethod
    def hypotheses(self) -> list[Hypothesis]:
        """The choices of what the corrections read."""

    @abstractmethod
    def search(self, choices: list[Hypothesis]) -> list[M]:
        """The modes in which every correction is a Gaussian process."""

    @abstractmethod
    def work(self, mode: M) -> float:
        """Roughly the arithmetic operations that a step near this mode takes."""

    @abstractmethod
    def propose(self, mode: M, name: str, is_thorough: bool) -> list[Candidate]:
        """The formulas for a correction that are likeliest to first order, the best first."""

    @abstractmethod
    def with_formula(self, mode: M, name: str, candidate: Candidate) -> list[M]:
        """The fit with a formula in place of whatever the correction was."""

    @abstractmethod
    def with_residuals(self, mode: M) -> list[M]:
        """The fit with a small Gaussian process beside each formula, for what it may lack."""

    def refined(self, mode: M) -> list[M]:
        """The fit in full, if `with_formula` only makes a quick one."""
        return []

    def under_other_noise(self, mode: M) -> list[M]:
        """The same corrections under the other models of the noise that the basis can take."""
        return []

    @abstractmethod
    def draw(self, mode: M, pairs: int, random: np.random.Generator) -> Drawn: ...

    @abstractmethod
    def report(self, modes: Sequence[M]) -> Report:
        """The likeliest mode is the first, and its draws have been made."""
