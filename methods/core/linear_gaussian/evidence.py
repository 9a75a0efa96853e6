"""Type-II maximum likelihood: the hyperparameters of a linear-Gaussian model from its evidence.

The coefficients have the prior θ ~ N(0, diag v(η)), and each residual block b has the likelihood
z_b ~ N(J_b θ, σ_b² I). The blocks are observations y and equations e. This module maximises

    log p(y | e, η, σ) + log p(η) + log p(σ),    p(y | e, η, σ) = p(y, e | η, σ) / p(e | η, σ),

where both marginal likelihoods are in closed form (see `posterior.py`).

This is the evidence framework of MacKay (1992), "Bayesian interpolation"; see also Rasmussen and
Williams (2006), section 5.4. Our variant conditions on the equations, and takes Newton steps in η.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.linear_gaussian.posterior import NormalEquations, Posterior
from problems.arrays import Floats

# The most that one step changes a hyperparameter of the prior, and the log of a noise variance.
_TRUST_RADIUS, _NOISE_TRUST_RADIUS = 1.0, 4.0


class Prior(Protocol):
    """The prior variances v(η), and a Gaussian hyperprior on η that is cut at `upper_bounds`."""

    @property
    def mean(self) -> Floats: ...

    @property
    def std(self) -> Floats: ...

    @property
    def upper_bounds(self) -> Floats: ...

    def log_variances(self, hyperparameters: Floats) -> Floats: ...

    def jacobian(self, hyperparameters: Floats) -> Floats:
        """G = ∂ log v / ∂η, of shape (coefficients, hyperparameters)."""


class Hyperparameters(NamedTuple):
    prior: Floats
    """η, which sets the prior variances."""
    noise: Floats
    """The log of each term's variance."""


class NewtonStep(NamedTuple):
    step: Hyperparameters
    gain: float
    """What the step is expected to add to the log posterior."""
    curvature: Floats
    noise_curvature: Floats
    variances: Floats
    """The coefficients' posterior variances."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The evidence p(observations | equations), at one choice of the hyperparameters.

    The equations are part of the prior. If they counted as data, they would reward any prior under
    which all functions nearly satisfy them, such as a prior of zero amplitude. Their own marginal
    likelihood is therefore divided out.
    """

    terms: Sequence[NormalEquations]
    prior: Prior
    noise_prior: NoisePrior
    at: Hyperparameters
    last_step: Floats | None = None
    """The change in the prior's hyperparameters that led here."""

    @cached_property
    def posterior(self) -> Posterior:
        prior_stds = np.exp(self.prior.log_variances(self.at.prior) / 2)
        return Posterior(self.terms, np.exp(self.at.noise), prior_stds)

    @cached_property
    def _given_equations(self) -> Posterior | None:
        chosen = self.noise_prior.is_equation
        if not chosen.any():
            return None
        equations = [term for term, keep in zip(self.terms, chosen, strict=True) if keep]
        return Posterior(equations, np.exp(self.at.noise[chosen]), self.posterior.prior_stds)

    @property
    def log_evidence(self) -> float:
        before = self._given_equations
        return self.posterior.log_evidence - (before.log_evidence if before else 0.0)

    @property
    def _log_hyperprior(self) -> float:
        return -float(np.sum(((self.at.prior - self.prior.mean) / self.prior.std) ** 2)) / 2

    @cached_property
    def log_posterior(self) -> float:
        """The log posterior density of the hyperparameters, up to a constant."""
        return (
            self.log_evidence
            + self._log_hyperprior
            + float(self.noise_prior.exponent @ self.at.noise) / 2
        )

    @property
    def log_marginal(self) -> float:
        """The evidence with η integrated out by Laplace's method (MacKay, 1992).

        log p(y | e) ≈ log p(y | e, η) − ½ ‖(η − η₀)/s‖² − ½ log det(S H S), where η₀ and
        S = diag(s) are the hyperprior's mean and standard deviations, and H is the curvature.
        """
        std = self.prior.std
        occam = np.linalg.slogdet(self.newton.curvature * std * std[:, None])[1] / 2
        return self.log_evidence + self._log_hyperprior - float(occam)

    def moved(self, step: Hyperparameters, share: float = 1.0) -> "Evidence":
        noise = np.clip(
            self.at.noise + share * step.noise, self.noise_prior.low, self.noise_prior.high
        )
        at = Hyperparameters(
            np.minimum(self.at.prior + share * step.prior, self.prior.upper_bounds), noise
        )
        return replace(self, at=at, last_step=share * step.prior)

    def inflated(self, shift: Floats, noise_shift: Floats | float = 0.0) -> "Evidence":
        """With η and the log noise variances raised beyond what the evidence chose."""
        if not (shift.any() or np.any(noise_shift)):
            return self
        return replace(self, at=Hyperparameters(self.at.prior + shift, self.at.noise + noise_shift))

    def improved(self) -> "Evidence":
        """After one Newton step with backtracking; itself if no step raises the log posterior."""
        for share in (1.0, 0.4, 0.1):
            if (trial := self.moved(self.newton.step, share)).log_posterior > self.log_posterior:
                return trial
        return self

    def maximised(self, tolerance: float, steps: int = 50) -> "Evidence":
        best = self
        for _ in range(steps):
            if best.newton.gain < tolerance or (better := best.improved()) is best:
                break
            best = better
        return best

    @cached_property
    def newton(self) -> NewtonStep:
        """A Newton step for η, and MacKay's fixed-point update for the noise variances.

        In the whitened coefficients θ/√v, let (m, Σ) be the posterior mean and covariance, and
        (m₀, Σ₀) those given the equations alone. With L = Σ₀ − Σ, D = diag(m − m₀), M = diag(m₀)
        and G = ∂ log v / ∂η, the log evidence has the gradient g and the approximate curvature H:

            g = ½ Gᵀ (m² − m₀² − diag L),    H = ¼ Gᵀ (L∘L + D L D) G + Gᵀ M L M G.

        The first part of H is the mean of Fisher's information and of the average information of
        Gilmour et al. (1995). The hyperprior adds to both g and H.

        The noise update is σ² ← σ² χ² / (γ − a) (MacKay, 1992), where χ² and γ come from
        `_noise_statistics`, and the hyperprior is σᵃ.
        """
        after, before = self.posterior, self._given_equations
        covariance = after.whitened_covariance()
        variances = covariance.diagonal() * after.prior_stds**2
        # The covariance that the observations remove. Its trace counts what they determine.
        learned = (before.whitened_covariance() if before else np.eye(len(covariance))) - covariance
        start = before.whitened if before else np.zeros_like(after.whitened)

        jacobian = self.prior.jacobian(self.at.prior)
        gradient = (after.whitened**2 - start**2 - learned.diagonal()) @ jacobian / 2
        gradient -= (self.at.prior - self.prior.mean) / self.prior.std**2
        # Fisher's information overshoots a variance that is too small, and the average information
        # one that is too large. Their mean is right to second order in the log of the ratio.
        shifted, prior_mean = (jacobian * each[:, None] for each in (after.whitened - start, start))
        curvature = (jacobian.T @ (learned**2 @ jacobian) + shifted.T @ (learned @ shifted)) / 4
        curvature += prior_mean.T @ (learned @ prior_mean) if before else 0.0
        values, vectors = np.linalg.eigh(curvature)
        curvature = (vectors * np.maximum(values, 0)) @ vectors.T + np.diag(self.prior.std**-2)
        headroom = self.prior.upper_bounds - self.at.prior
        radius = np.full(len(gradient), _TRUST_RADIUS)
        step = bounded_step(curvature, gradient, -radius, np.minimum(radius, headroom))
        if self.last_step is not None and (back := step * self.last_step < 0).any():
            # Turning back means that the last step overshot, along a ridge that bends.
            radius = np.where(back, np.abs(self.last_step) / 3 + 0.02, _TRUST_RADIUS)
            step = bounded_step(curvature, gradient, -radius, np.minimum(radius, headroom))

        misfits, dof = self._noise_statistics(covariance, learned)
        ratio = np.maximum(misfits, 1e-30) / np.maximum(dof - self.noise_prior.exponent, 1e-30)
        wanted = self.at.noise + np.clip(np.log(ratio), -_NOISE_TRUST_RADIUS, _NOISE_TRUST_RADIUS)
        noise_step = np.clip(wanted, self.noise_prior.low, self.noise_prior.high) - self.at.noise
        gain = gradient @ step + (misfits - dof + self.noise_prior.exponent) @ noise_step / 2
        return NewtonStep(
            Hyperparameters(step, noise_step), gain / 2, curvature, dof / 2, variances
        )

    def _noise_statistics(self, covariance: Floats, learned: Floats) -> tuple[Floats, Floats]:
        """Each block's misfit χ², and the degrees of freedom γ that χ² equals at the optimum.

        For n observations, γ = n − tr(J C Jᵀ)/σ², with C the posterior covariance of θ. For an
        equation, both are the differences that the observations make.
        """
        after, before, noise_prior = self.posterior, self._given_equations, self.noise_prior
        misfits, dof = after.misfits.copy(), np.zeros(len(self.terms))
        if before:
            misfits[noise_prior.is_equation] -= before.misfits
        scale = np.outer(after.prior_stds, after.prior_stds)
        matrices = [covariance * scale, learned * scale] if before else [covariance * scale]
        for index in np.flatnonzero(noise_prior.low < noise_prior.high).tolist():
            term, is_equation = self.terms[index], noise_prior.is_equation[index]
            matrix = matrices[int(is_equation)]
            trace = sum(np.einsum("ij,ij", matrix[place], block) for place, block in term.pieces)
            trace *= np.exp(-self.at.noise[index])
            dof[index] = max(0.0, trace if is_equation else term.count - trace)
        return misfits, dof


def convergence_tolerance(coefficients: int) -> float:
    """A gain in log density too small to go on for, in a model of this size."""
    return 0.05 + (coefficients / 700) ** 2


def bounded_step(curvature: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """Solve (H + diag λ) δ = g, with the damping λ of Levenberg and Marquardt.

    Each λᵢ grows from zero until δᵢ lies between `low` and `high` (compare Nocedal and Wright,
    2006, section 10.3).
    """
    damping = np.zeros(len(gradient))
    while True:
        step = np.linalg.solve(curvature + np.diag(damping), gradient)
        if not (far := (step < low - 1e-3) | (step > high + 1e-3)).any():
            return np.asarray(step)
        damping[far] = 5 * damping[far] + 0.3 / np.linalg.inv(curvature).diagonal()[far]
