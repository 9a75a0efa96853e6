"""A fit in the local representation: search, finish, and draw."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from methods.base import Fit
from methods.core.linear_gaussian.mixture import apportion
from methods.gp.diagnostics import preference
from methods.gp.hypothesis import Hypothesis, hypotheses
from methods.gp.local.diagnostics import diagnose
from methods.gp.local.draws import ensemble
from methods.gp.local.records import Records
from methods.gp.local.sampling import stored
from methods.gp.local.search import Search, log_odds, search
from methods.gp.local.series import SeriesSurvey
from methods.gp.local.spatial.survey import LEAST_NOISE, SpatialSurvey
from methods.gp.local.survey import Survey
from methods.gp.local.switches import between_samples, has_switches
from methods.gp.settings import GpSettings
from methods.monitor import report_progress
from methods.packing import pack
from problems.model.task import Task

# A hypothesis with less of the probability than this gets no draw.
_NEGLIGIBLE = 0.03


class _Timing(NamedTuple):
    survey: Survey
    found: Search


def fit(task: Task, settings: GpSettings, seed: int) -> Fit:
    records = Records(list(task.experiments))
    if len(task.model.coordinates) > 1:
        floor = max(settings.min_noise, LEAST_NOISE)
        settings = settings.model_copy(update={"min_noise": floor})
    choices = hypotheses(records.tasks[0], settings.correction_inputs, len(records) > 1)
    survey, first = _timing(records, choices[0], settings)
    searches = [first, *(search(survey, each, settings) for each in choices[1:])]
    report_progress(0.7)
    odds = np.array([log_odds(each.best, first.best) for each in searches])
    weights = np.exp(odds - odds.max())
    weights *= weights > _NEGLIGIBLE
    weights /= weights.sum()
    random, arrays = np.random.default_rng([seed, 3]), {}
    diagnostics: dict[str, Any] = {}
    for index, pairs in enumerate(apportion(settings.pairs, weights).tolist()):
        if pairs:
            path = searches[index].best
            draws = ensemble(path, pairs, settings, random)
            arrays[choices[index].reads] = stored(path.last.state, draws)
            if weights[index] == weights.max():
                diagnostics = diagnose(searches[index], draws, settings)
    report_progress(1.0)
    preferred = preference({c.reads: float(w) for c, w in zip(choices, weights, strict=True)})
    summary = "; ".join(filter(None, [preferred["summary"], diagnostics["summary"]]))
    diagnostics |= preferred | {"summary": summary, "form": "given", "representation": "local"}
    boxes = np.array([each.bounds for each in task.experiments])
    return Fit(pack(**arrays) | ({"boxes": boxes} if len(boxes) > 1 else {}), diagnostics)


def _timing(records: Records, hypothesis: Hypothesis, settings: GpSettings) -> _Timing:
    """A logger notes a switch at its next sample, and a controller switches at the sample."""
    is_series = len(records.model.coordinates) == 1
    survey = SeriesSurvey.of(records) if is_series else SpatialSurvey(records)
    surveys = [survey]
    if is_series and settings.switches != "exact" and has_switches(records):
        other = replace(survey, records=between_samples(records))
        surveys = [other] if settings.switches == "between" else [survey, other]
    found = [_Timing(each, search(each, hypothesis, settings)) for each in surveys]
    return max(found, key=lambda each: log_odds(each.found.best, found[0].found.best))
