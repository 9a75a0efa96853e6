"""The modes of one hypothesis: from the best of a list of starts, under each model of the noise."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from methods.gp.hypothesis import Hypothesis
from methods.gp.local.continuation import Path, run_continuation
from methods.gp.local.corrections import fitted_to_arguments, with_other_priors
from methods.gp.local.gaps import bridged
from methods.gp.local.linearisation import State
from methods.gp.local.mode import FINAL, STAGE, LocalMode, find_mode, refine_mode
from methods.gp.local.noise_models import under_other_noise, with_noise_model
from methods.gp.local.starts import shooting_start, starts
from methods.gp.local.survey import Survey
from methods.gp.local.switches import between_samples, has_switches
from methods.gp.mode import DECISIVE, attempts, contenders, likeliest
from methods.gp.noise import FORCED, PLAIN
from methods.gp.settings import GpSettings

# The tolerance at which the equations first hold across the gaps.
_BRIDGING = 0.03
# No further start is tried once the paths so far have had this many coefficients in all.
_START_BUDGET = 8000


@dataclass(frozen=True, eq=False)
class Search:
    modes: list[LocalMode]
    """Those of the best start, which the posterior is averaged over."""
    others: list[LocalMode]
    """The ends of the other starts."""


def search(survey: Survey, hypothesis: Hypothesis, settings: GpSettings) -> Search | None:
    """None if a field is hidden and no start comes to rest.

    A correction can make up for a change in a hidden field, along a curved valley. Precise data
    that the model cannot quite follow make that valley too narrow for the steps and the draws.
    """
    paths = _paths(starts(survey, hypothesis, settings), settings)
    is_ode = len(survey.records.model.coordinates) == 1
    if is_ode and survey.records.hidden and not _is_spent(paths):
        paths += _paths(attempts(shooting_start, [survey], hypothesis, settings), settings)
    if not paths:
        raise FloatingPointError(
            "The linearised equations are not finite. Check that the equations are defined at the "
            "measured values and at the parameters' guesses."
        )
    if survey.records.hidden and not any(each.exact or each.converged for each in paths):
        return None
    best = max(paths, key=_log_evidence)
    others = [each.exact for each in paths if each.exact and each is not best]
    if settings.switches != "exact" and has_switches(survey.records):
        between = attempts(run_continuation, [_with_earlier_switches(best.loose)], settings)
        rivals = [*between, *[best] * (settings.switches == "evidence" or not between)]
        best = max(rivals, key=_log_evidence)
    if best.loose.system.cut.any():
        best = _across_gaps(best, settings)
    modes = [best.exact] if best.exact else []
    if not best.exact or best.exact.log_evidence < _log_evidence(best) - DECISIVE:
        modes.append(refine_mode(with_noise_model(best.loose, FORCED), settings, FINAL))
    modes += under_other_noise(modes, settings, [PLAIN])
    modes = contenders(modes)
    if (top := likeliest(modes)).converged and top.processes:
        other = with_other_priors(top.state.measured(), settings.correction_basis)
        modes += attempts(refine_mode, [other], settings, FINAL)
    return Search(contenders(modes), others)


def _paths(states: Iterable[State], settings: GpSettings) -> list[Path]:
    paths: list[Path] = []
    for state in states:
        paths += attempts(lambda own: run_continuation(_prepared(own, settings), settings), [state])
        # If every field is measured, a solution that follows the data leaves no room for another.
        is_found = sum(each.holds_exactly for each in paths) > bool(state.system.records.hidden)
        if is_found or _is_spent(paths):
            break
    return paths


def _is_spent(paths: list[Path]) -> bool:
    return sum(each.size for each in paths) > _START_BUDGET


def _log_evidence(path: Path) -> float:
    """That of the best mode to which it leads."""
    is_bound = path.exact and not path.loose.system.may_be_forced
    return path.exact.log_evidence if path.exact and is_bound else path.log_evidence


def _with_earlier_switches(state: State) -> State:
    """A logger notes a switch at its next sample, and a controller switches at the sample."""
    survey = replace(state.sizes.survey, records=between_samples(state.system.records))
    form = replace(state.system.formulation, records=survey.records)
    system = survey.start(form, {n: state.system.centres[n] for n in survey.records.hidden})[0]
    system = replace(system, is_exact=state.system.is_exact)
    return replace(state, sizes=replace(state.sizes, survey=survey)).measured(system)


def _prepared(state: State, settings: GpSettings) -> State:
    if state.system.records.hidden:
        # The hidden fields come first, since the corrections' bases need their ranges.
        for _ in range(2):
            goal = replace(STAGE, evidence_steps=0)
            state = find_mode(state, settings, goal).state.measured()
    return fitted_to_arguments(state, settings.correction_basis).measured()


def _across_gaps(path: Path, settings: GpSettings) -> Path:
    state = bridged(path.exact.state.measured() if path.exact else path.loose)
    looser = max(_BRIDGING / state.noise.tolerances.max(), 1.0)
    return run_continuation(replace(state, noise=state.noise.tightened(1 / looser)), settings)
