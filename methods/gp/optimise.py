"""The one loop that finds a mode: Levenberg–Marquardt steps and evidence steps in turn.

The mode minimises the energy E = ½ ‖r‖² + ½ Σᵢ θᵢ² / vᵢ of the whitened residuals r. Linearising
them gives a linear-Gaussian model, whose posterior mean is the Gauss–Newton step (Nocedal and
Wright, 2006, section 10.3), and whose covariance at the mode is the Laplace approximation.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from methods.gp.linearisation import Linearisation, Outcome, S, Unknowns
from problems.arrays import Floats

L = TypeVar("L", bound=Linearisation[Any])

NEAR = 5.0
"""The usual value of `Stopping.near`."""
# A fall in the log evidence that undoes a step.
_SETBACK = 1.0
# If no step raises the evidence with this much caution, the mode has been reached.
_MOST_CAUTION = 2
# The trials of one step, and the factor by which each is shorter than the last.
_TRIALS, _SHORTER = 10, 0.35
_DAMPINGS = np.logspace(-1, 18, 96)
# The most that one step changes the logarithm of a bounded parameter.
_TRUST_RADIUS = 2.0


class Stopping(NamedTuple):
    """How closely a mode is sought."""

    tolerance: float
    """A gain in log density that is too small to go on for."""
    near: float
    """How far above its least the energy may be, for the residuals to be those of the mode."""
    steps: int
    evidence_steps: int
    """The most steps of the prior's hyperparameters at one linearisation. With none, the noise is
    held too."""


class Optimum(NamedTuple, Generic[S, L]):
    state: S
    linear: L
    """The linearisation from which the last step was taken."""
    log_evidence: float
    converged: bool
    steps: int


def optimise(
    linearise: Callable[[S, int, Floats | None], L], state: S, stopping: Stopping
) -> Optimum[S, L]:
    """`linearise` takes a state, a number of evidence steps and the last step of that kind.

    If the energy only approximates the log determinants, a step that turns out to lower the
    evidence is taken again with more caution.
    """
    share, is_near, turned, caution, steps = 1.0, False, None, 0, 0
    tolerance, near, most_steps, most_evidence_steps = stopping
    best: tuple[float, L] | None = None
    while steps < most_steps:
        steps += 1
        # After a short step, the linearisation is a poor guide to the hyperparameters.
        wanted = most_evidence_steps if share == 1 else min(most_evidence_steps, is_near)
        linear = linearise(state, int(wanted), turned)
        outcome = LevenbergMarquardt(linear).step()
        if linear.has_determinants:
            value = linear.log_evidence(outcome)
            if best and not value > best[0] - _SETBACK:
                linear, caution = best[1], caution + 1
            else:
                best, caution = (value, linear), max(caution - 1, 0)
            outcome = LevenbergMarquardt(linear).step(caution) if caution else outcome
        share, turned, is_near = outcome.share, linear.evidence.last_step, outcome.shortfall < near
        is_updated = is_near and most_evidence_steps > 0 and not linear.is_held
        state = linear.advanced(outcome, is_updated * 0.5**caution)
        # Large residuals, or a kink in an equation, leave steps that promise a little for ever.
        has_stalled = is_near and outcome.expected - outcome.shortfall < tolerance
        converged = bool(has_stalled or max(outcome.shortfall, outcome.expected / 5) < tolerance)
        converged = converged and not linear.is_held
        if caution > _MOST_CAUTION:
            converged, state = bool(outcome.expected < 10 * near), linear.state
            break
        if not share or (converged and not (is_updated and linear.gain > tolerance * 2**caution)):
            break
        if linear.is_hopeless:
            break
    if not np.isfinite(log_evidence := linear.log_evidence(outcome)):
        raise FloatingPointError("The evidence is not finite.")
    return Optimum(state, linear, log_evidence, converged, steps)


class LevenbergMarquardt:
    def __init__(self, linear: Linearisation[Any]) -> None:
        self._linear = linear
        self._full, self._change = linear.direction()

    def step(self, caution: int = 0) -> Outcome:
        """The longest of some ever more cautious steps that lowers the energy.

        The shared unknowns are damped, which holds back those that the data hardly fix. Later
        trials are shortened as a whole, too.
        """
        linear, centre, residuals = self._linear, self._linear.centre, self._linear.residuals
        before = linear.energy(residuals, centre.shared)
        least = linear.energy(residuals + self._change, centre.shared + self._full.shared)
        for trial in range(caution, _TRIALS):
            step, change = self._damped(_SHORTER**trial) if trial else (self._full, self._change)
            share = min(0.5 ** max(trial - 2, 0), _TRUST_RADIUS / self._largest_factor(step))
            moved, aim = centre.moved(step, share), residuals + share * change
            gain = before - linear.energy(aim, moved.shared)
            found, left, after = self._corrected(moved, aim, before - 0.9 * gain)
            if after <= before - 0.1 * gain + 1e-3:
                return Outcome(found, before - least, after - least, share * _SHORTER**trial, left)
        return Outcome(centre, before - least, before - least, 0.0, residuals)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """Of the shared unknowns' precision, in units of their priors."""
        values, vectors = np.linalg.eigh(self._linear.evidence.posterior.whitened_precision())
        return values.clip(1), vectors

    def _damped(self, share: float) -> tuple[Unknowns, Floats]:
        """The best step whose shared part has this share of the full step's length."""
        (values, vectors), stds = self._spectrum, self._linear.evidence.posterior.prior_stds
        full = self._full.shared / stds @ vectors
        steps = full * values / (values + _DAMPINGS[:, None])
        is_short = np.linalg.norm(steps, axis=1) <= share * np.linalg.norm(full)
        chosen = steps[np.argmax(is_short) if is_short.any() else -1]
        return self._linear.direction(vectors @ chosen * stds)

    def _corrected(
        self, trial: Unknowns, aim: Floats, enough: float
    ) -> tuple[Unknowns, Floats, float]:
        """With second-order corrections (Nocedal and Wright, 2006, chapter 15).

        A good step along a curved equation leaves it at second order, which a tight tolerance
        punishes. Further solves with the same factors come back to it.
        """

        def evaluated(unknowns: Unknowns) -> tuple[Unknowns, Floats, float]:
            residuals = self._linear.residuals_at(unknowns)
            energy = self._linear.energy(residuals, unknowns.shared)
            return unknowns, residuals, energy if np.isfinite(energy) else np.inf

        best = evaluated(trial)
        for _ in range(4):
            if not enough + 0.02 < (last := best[2]) < np.inf:
                break
            local, shared = self._linear.cancelling((best[1] - aim)[None])
            found = evaluated(best[0].moved(Unknowns(local[0], shared[0])))
            best = found if found[2] < last else best
            if found[2] - enough > (last - enough) / 2:
                break
        return best

    def _largest_factor(self, step: Unknowns) -> float:
        """The largest change in the logarithm of a bounded parameter."""
        unknowns, steps = self._linear.space.hypothesis.unknowns, self._linear.parameter_steps(step)
        bounded = (own for name, own in steps if unknowns[name].is_bounded)
        return max((float(np.abs(own).max()) for own in bounded), default=0.0) + 1e-9
