"""The best path from several starts."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from methods.gp.hypothesis import Hypothesis
from methods.gp.local.conclusion import Path, concluded
from methods.gp.local.continuation import follow
from methods.gp.local.corrections import fitted_to_arguments, quickly_varying
from methods.gp.local.gaps import bridged
from methods.gp.local.stage import DECISIVE, Stage, settled
from methods.gp.local.starts import starts
from methods.gp.local.step import PROBES, State
from methods.gp.local.survey import Survey
from methods.gp.settings import GpSettings

# The tolerance at which the equations first hold across the gaps.
_BRIDGING = 0.03
_AHEAD = np.log(10)
_QUICK_RATIO = 0.3
# Fewer measurements than this cannot fix a correction with many cycles, and its search wanders.
_FEWEST_FOR_CYCLES = 60
_CHEAP, _FEW_ROWS = 400_000, 3000


@dataclass(frozen=True, eq=False)
class Search:
    best: Path
    others: list[Path]
    """Of the other starts."""


def search(survey: Survey, hypothesis: Hypothesis, settings: GpSettings) -> Search:
    paths: list[Path] = []
    ends: list[Stage] = []
    failure, has_fallen = None, False
    for tried, state in enumerate(starts(survey, hypothesis, settings), 1):
        try:
            stages = follow(_prepared(state, settings), settings, retries=0 if paths else 2)
            if not any(_is_beaten(stages[-1], each) for each in ends):
                paths.append(concluded(stages, settings))
                ends.append(stages[-1])
                has_fallen = has_fallen or _has_fallen(stages, paths[-1])
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            failure = error
        if any(_is_enough(each, tried, has_fallen) for each in paths):
            break
    if not paths:
        raise FloatingPointError(
            f"{failure} Check that the equations are defined at the measured values and at the "
            "parameters' guesses."
        )
    best = paths[0]
    for path in paths[1:]:
        best = path if log_odds(path, best) > DECISIVE else best
    best = _oscillating(survey, hypothesis, settings, best) or best
    others = [path for path in paths if path is not best]
    return Search(
        _across_gaps(best, settings) if best.last.state.system.cut.any() else best, others
    )


def _oscillating(
    survey: Survey, hypothesis: Hypothesis, settings: GpSettings, best: Path
) -> Path | None:
    """A fit that starts from quickly varying corrections, if it mends an inexact one.

    A smooth start misses a correction with many cycles, and takes what it leaves for correlated
    noise, which then keeps the correction smooth.
    """
    is_cheap = len(best.linear.weights) <= _FEW_ROWS and len(survey.records.model.coordinates) == 1
    if (best.is_exact and best.is_tight) or not (is_cheap and hypothesis.model.corrections):
        return None
    if sum(len(each.times) for each in survey.records.readings.values()) < _FEWEST_FOR_CYCLES:
        return None
    with suppress(FloatingPointError, np.linalg.LinAlgError):
        state = _prepared(next(starts(survey, hypothesis, settings)), settings)
        state = quickly_varying(state, settings.correction_basis)
        # Loose equations say nothing of the length scale, which would drift back to its prior.
        state = replace(state, noise=replace(state.noise, ratio=_QUICK_RATIO))
        state = settled(state, settings, "fields")[0].state.measured()
        path = concluded(follow(state, settings, retries=0), settings)
        # It must also beat loose equations, or its wiggles only soak up the model's errors.
        is_ahead = path.last.log_evidence > best.likeliest.log_evidence + DECISIVE
        if path.is_exact and path.is_tight and is_ahead:
            return path
    return None


def log_odds(path: Path, other: Path) -> float:
    """Of one fit against another. Correlated residuals make a difference in evidence count less."""
    tempering = max(1.0, min(each.last.state.noise.tempering for each in (path, other)))
    if path.is_tight and other.is_tight:
        return (path.last.log_evidence - other.last.log_evidence) / tempering
    odds = (path.likeliest.log_evidence - other.likeliest.log_evidence) / tempering
    # Loose equations can be met by corrections that mean nothing, so a tighter fit comes first.
    lead = np.log(other.last.state.noise.ratio / path.last.state.noise.ratio)
    return float(np.sign(lead) * max(abs(odds), 2 * DECISIVE) if abs(lead) > _AHEAD else odds)


def _margin(stage: Stage) -> float:
    """A difference in log evidence that a roughly settled stage cannot be off by."""
    return DECISIVE * max(2.0, stage.state.noise.tempering)


def _is_beaten(stage: Stage, rival: Stage) -> bool:
    """Whether the end of a path is so far behind that it is not worth settling."""
    return rival.is_tight and (
        not stage.is_tight or stage.log_evidence < rival.log_evidence - _margin(stage)
    )


def _has_fallen(stages: list[Stage], path: Path) -> bool:
    """Whether a stage on the way was far likelier than anything that the path ended with."""
    peak = max(stages, key=lambda each: each.log_evidence)
    return peak.log_evidence > path.likeliest.log_evidence + _margin(peak)


def _is_enough(path: Path, tried: int, has_fallen: bool) -> bool:
    """If every field is measured, a solution that follows the data leaves no room for another.

    With hidden fields there may be others, which are sought where that is cheap. A path that has
    fallen is checked against a second one at any cost.
    """
    state = path.last.state
    is_cheap = len(path.linear.weights) * (state.estimate.space.size + PROBES) < _CHEAP
    is_open = (is_cheap or has_fallen) if tried < 2 else is_cheap and not path.is_exact
    return path.is_tight and not (state.system.records.hidden and is_open)


def _prepared(state: State, settings: GpSettings) -> State:
    if state.system.records.hidden:
        # The hidden fields come first, since the corrections' bases need their ranges.
        for _ in range(2):
            state = settled(state, settings, "fields")[0].state.measured()
    return fitted_to_arguments(state, settings.correction_basis).measured()


def _across_gaps(path: Path, settings: GpSettings) -> Path:
    """If no solution joins the two sides of the gaps, they keep a forecast from their left."""
    state = bridged(path.last.state.measured())
    ratio = _BRIDGING / state.noise.relative(state.sizes.survey)
    noise = replace(state.noise, ratio=max(ratio, path.likeliest.state.noise.ratio))
    with suppress(FloatingPointError, np.linalg.LinAlgError):
        joined = concluded(follow(replace(state, noise=noise), settings), settings)
        is_exact = path.is_exact and path.is_tight
        if not is_exact or joined.likeliest.log_evidence > path.likeliest.log_evidence - DECISIVE:
            return joined
    filled = replace(path.last, state=replace(path.last.state, estimate=state.estimate))
    return replace(path, likeliest=filled, last=filled)
