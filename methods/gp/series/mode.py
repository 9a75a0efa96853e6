"""The mode on a global series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from methods.core.linear_gaussian.evidence import convergence_tolerance
from methods.gp.mode import Mode
from methods.gp.optimise import NEAR, Stopping, optimise
from methods.gp.series.linearisation import DenseLinearisation, State
from methods.gp.series.misfits import Misfit


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesMode(Mode):
    linear: DenseLinearisation

    @property
    def misfits(self) -> Sequence[Misfit]:
        return self.linear.state.misfits

    @property
    def field_size(self) -> int:
        return int(self.space.is_field.sum())

    @property
    def misfit(self) -> float:
        squares = (
            term.at(self.coefficients) / np.sum(each.block.weights**2)
            for each, term in zip(self.misfits, self.evidence.terms, strict=True)
            if each.block.kind == "observation"
        )
        return float(np.sqrt(max(squares, default=0.0)))


def find_mode(state: State, steps: int, evidence_steps: int = 1) -> SeriesMode:
    noise = np.clip(state.at.noise, state.noise_prior.low, state.noise_prior.high)
    tolerance = convergence_tolerance(state.space.size)
    stopping = Stopping(tolerance, NEAR + tolerance, steps, evidence_steps)
    found = optimise(
        DenseLinearisation, state._replace(at=state.at._replace(noise=noise)), stopping
    )
    return SeriesMode(
        space=state.space,
        coefficients=found.state.coefficients,
        evidence=found.linear.evidence,
        converged=found.converged,
        log_evidence=found.log_evidence,
        linear=found.linear,
    )
