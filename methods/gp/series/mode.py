"""The posterior mode and the hyperparameters, by Gauss–Newton and evidence steps in turn.

The mode minimises E(θ) = ½ Σ_b ‖r_b(θ)‖² / σ_b² + ½ Σᵢ θᵢ² / vᵢ. Linearising each residual r_b
gives a linear-Gaussian model, whose posterior mean is the Gauss–Newton step (Nocedal and Wright,
2006, section 10.3), and whose covariance at the mode is the Laplace approximation. Chen et al.
(2021) solve nonlinear PDEs under a GP prior by the same iteration.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters, convergence_tolerance
from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.linear_gaussian.posterior import Posterior
from methods.gp.mode import Mode
from methods.gp.series.misfits import Misfit
from methods.gp.space import Space
from problems.arrays import Floats

_HALVINGS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesMode(Mode):
    misfits: Sequence[Misfit]

    @classmethod
    def of(
        cls,
        space: Space,
        misfits: Sequence[Misfit],
        coefficients: Floats,
        evidence: Evidence,
        converged: bool,
    ) -> Self:
        return cls(
            space=space,
            misfits=misfits,
            coefficients=coefficients,
            evidence=evidence,
            converged=converged,
            log_evidence=evidence.log_marginal,
        )

    @property
    def field_size(self) -> int:
        space = self.space
        return sum(len(space.processes[name].basis) for name in space.hypothesis.model.fields)

    @property
    def misfit(self) -> float:
        seen = (each for each in self.misfits if each.block.kind == "observation")
        squares = (each.at(self.coefficients) / np.sum(each.block.weights**2) for each in seen)
        return float(np.sqrt(max(squares, default=0.0)))


def find_mode(
    space: Space,
    misfits: Sequence[Misfit],
    noise_prior: NoisePrior,
    coefficients: Floats,
    at: Hyperparameters,
    steps: int,
    abandon_below: float = -np.inf,
) -> SeriesMode:
    """Gives up early if the log evidence rises too slowly to get above `abandon_below`."""
    at = at._replace(noise=np.clip(at.noise, noise_prior.low, noise_prior.high))
    enough, last, moved = convergence_tolerance(space.size), -np.inf, None
    for _ in range(steps):
        start = Evidence(
            [each.linearised(coefficients) for each in misfits], space.prior, noise_prior, at, moved
        )
        evidence = start.improved() if start.newton.gain > enough else start
        coefficients, gain = gauss_newton_step(misfits, evidence, coefficients)
        at, converged = evidence.at, evidence is start and gain < enough
        moved = evidence.last_step
        now = evidence.log_evidence
        if converged or now + 5 * abs(now - last) < abandon_below:
            break
        last = now
    return SeriesMode.of(space, misfits, coefficients, evidence, converged)


def gauss_newton_step(
    misfits: Sequence[Misfit], evidence: Evidence, start: Floats
) -> tuple[Floats, float]:
    """A step towards the linearised posterior's mean that lowers E(θ), and how far it lowers it.

    If the full step raises E, it tries a second-order correction, and then halves the step.
    """
    posterior, variances = evidence.posterior, np.exp(evidence.at.noise)

    def energy(coefficients: Floats) -> float:
        squares = np.array([each.at(coefficients) for each in misfits]) / variances
        total = float(squares.sum() + np.sum((coefficients / posterior.prior_stds) ** 2)) / 2
        return total if np.isfinite(total) else np.inf

    before, trial = energy(start), posterior.mean
    after = energy(trial)
    if before + 1e-3 < after < np.inf:
        # A good step along a curved equation leaves it at second order, which a tight tolerance
        # punishes. A second step comes back to it, where halving the first would only creep.
        terms = [each.linearised(trial) for each in misfits]
        if all(np.isfinite(term.constant) for term in terms):
            trial = Posterior(terms, variances, posterior.prior_stds).mean
            after = energy(trial)
    for halving in range(1, _HALVINGS + 1):
        if after <= before + 1e-3:
            return trial, before - after
        trial = start + (posterior.mean - start) / 2**halving
        after = energy(trial)
    return start, 0.0
