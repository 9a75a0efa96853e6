"""Tightening the equations gradually, from fields that follow the data to fields that solve them.

Loose equations have few false optima, since each stretch of the record is then fitted by itself.
Each stage starts from the one before (Ramsay et al., 2007). The path ends when the equations hold
as good as exactly, or when the evidence has fallen far below its peak.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from methods.gp.local.corrections import with_other_priors
from methods.gp.local.linearisation import State
from methods.gp.local.mode import FINAL, STAGE, LocalMode, adapted, find_mode, refine_mode
from methods.gp.mode import attempts
from methods.gp.settings import GpSettings

# The equations are tightened by the first factor, or by up to the second after quick stages.
_FACTOR, _MOST_FACTOR, _QUICK = 4.0, 30.0, 3
# A change in the log evidence that no longer matters, and a fall that ends the path.
_UNSEEN, _FALL = 0.3, 20.0


class Path(NamedTuple):
    exact: LocalMode | None
    """The mode with exact equations, if the path got there."""
    loose: State
    """The loosest stage that was about as likely as any."""
    log_evidence: float
    """That of the likeliest stage."""
    converged: bool
    """Whether that stage did."""

    @property
    def size(self) -> int:
        """The number of coefficients that its fields ended with."""
        return (self.exact.state if self.exact else self.loose).system.mesh.size

    @property
    def holds_exactly(self) -> bool:
        """Whether the data give little reason to think that the equations are off."""
        return bool(self.exact and self.exact.log_evidence > self.log_evidence - _FALL)


def run_continuation(state: State, settings: GpSettings, floor: float = -np.inf) -> Path:
    """It also ends where the log evidence is below `floor`."""
    stages: list[tuple[float, State, bool]] = []
    factor, may_retry = _FACTOR, floor == -np.inf
    while True:
        mode = find_mode(state, settings, STAGE)
        state = adapted(mode.state, mode.linear, settings)
        peak = max([mode.log_evidence, *(each for each, *_ in stages)])
        if mode.log_evidence < peak - _FALL and may_retry:
            # The corrections may be too smooth to follow the data, or may lack the functions to.
            other = with_other_priors(state, settings.correction_basis)
            starts = [state] * mode.converged + [other] * bool(mode.processes)
            retried = attempts(refine_mode, starts, settings, STAGE, peak - _FALL)
            mode = max([mode, *retried], key=lambda each: each.log_evidence)
            state, peak = mode.state.measured(), max(peak, mode.log_evidence)
            may_retry = mode.log_evidence > peak - _FALL
        has_fallen = state.system.may_be_forced and mode.log_evidence < max(peak - _FALL, floor)
        change = abs(mode.log_evidence - stages[-1][0]) if stages else _FALL
        room = state.noise.ratio(state.sizes.survey) / state.system.tightest
        stages.append((mode.log_evidence, state, mode.converged))
        if has_fallen or room < 2 or (mode.is_tight and min(change, mode.slack) < _UNSEEN):
            break
        factor = min(3 * factor, _MOST_FACTOR) if mode.steps <= _QUICK else _FACTOR
        state = replace(state, noise=state.noise.tightened(min(factor, room)))
    exact = None if has_fallen else refine_mode(state, settings, FINAL)
    _, loose, converged = next(each for each in stages if each[0] >= peak - 1)
    return Path(exact, loose, peak, converged)
