"""One structure's fit, whatever the basis of its fields, and its posterior probability."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence
from methods.gp.formulas.library import LOG_NORMALISER
from methods.gp.noise import PLAIN, NoiseModel
from methods.gp.settings import GpSettings
from methods.gp.space import Space
from problems.arrays import Floats

_log = logging.getLogger(__name__)

DECISIVE = 5.0
"""A difference in log evidence that settles a choice."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Mode(ABC):
    space: Space
    coefficients: Floats
    """Of the space."""
    evidence: Evidence
    """The linear-Gaussian model of those coefficients, at the last linearisation."""
    converged: bool
    log_evidence: float
    log_prior: float = 0.0
    """Of its structure: its formulas, its processes and its model of the noise."""
    noise_model: NoiseModel = PLAIN

    @property
    def log_posterior(self) -> float:
        return self.log_evidence + self.log_prior

    @property
    def log_marginal(self) -> float | None:
        """The log evidence on a scale that all models of the same measurements share; None if the
        representation has no such scale."""
        return None

    @property
    def processes(self) -> list[str]:
        """The corrections that have a Gaussian process."""
        return [n for n in self.space.processes if n in self.space.hypothesis.model.corrections]

    @property
    @abstractmethod
    def misfit(self) -> float:
        """The largest root mean square error of a measured quantity, as a share of its spread."""

    @property
    @abstractmethod
    def field_size(self) -> int:
        """The number of coefficients that its fields have."""


M = TypeVar("M", bound=Mode)
T = TypeVar("T")


def log_prior_of(space: Space, settings: GpSettings, priors: int = 1) -> float:
    """Of the corrections' forms. A process that stands alone has one of so many `priors`."""
    formulas, residual = space.hypothesis.formulas, settings.residual_probability
    alone = space.processes.keys() & space.hypothesis.model.corrections.keys() - formulas.keys()
    found = len(alone) * np.log((1 - settings.formula_probability) / priors)
    for each in formulas.values():
        share = residual if each.has_residual else 1 - residual
        found += np.log(settings.formula_probability * share)
        found -= LOG_NORMALISER + each.candidate.complexity
    return float(found)


def likeliest(modes: Iterable[M]) -> M:
    return max(modes, key=lambda each: each.log_posterior)


def contenders(modes: Iterable[M]) -> list[M]:
    """Without those that are far behind another with formulas and processes in the same places.

    They would get no draws, and each holds a factorisation that grows with the record.
    """
    kinds = [((set(m.space.hypothesis.formulas), set(m.processes)), m) for m in modes]
    return [
        mode
        for kind, mode in kinds
        if all(m.log_posterior < mode.log_posterior + 3 * DECISIVE for k, m in kinds if k == kind)
    ]


def attempts(fit: Callable[..., T], starts: Iterable[object], *arguments: object) -> list[T]:
    """The fits from those of the starts where the equations stay finite, which may be none."""
    found = []
    for start in starts:
        try:
            found.append(fit(start, *arguments))
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            _log.debug("A fit was given up: %s", error)
    return found
