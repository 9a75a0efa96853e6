"""A fit in the local representation: search, finish, and draw."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from methods.base import Fit
from methods.gp.diagnostics import preference
from methods.gp.hypothesis import hypotheses
from methods.gp.local.diagnostics import described, diagnose
from methods.gp.local.draws import ensemble
from methods.gp.local.records import Records
from methods.gp.local.sampling import stored
from methods.gp.local.search import search
from methods.gp.local.series import SeriesSurvey
from methods.gp.local.spatial.survey import LEAST_NOISE, SpatialSurvey
from methods.gp.local.structures import formula_modes
from methods.gp.mixture import pairs_to_keep
from methods.gp.settings import GpSettings
from methods.monitor import report_progress
from methods.packing import pack
from problems.model.task import Task


def fit(task: Task, settings: GpSettings, seed: int) -> Fit:
    records = Records(list(task.experiments))
    if len(task.model.coordinates) > 1:
        floor = max(settings.min_noise, LEAST_NOISE)
        settings = settings.model_copy(update={"min_noise": floor})
    choices = hypotheses(records.tasks[0], settings.correction_inputs, len(records) > 1)
    survey = (
        SeriesSurvey.of(records) if len(task.model.coordinates) == 1 else SpatialSurvey(records)
    )
    searches = [search(survey, each, settings) for each in choices]
    report_progress(0.7)
    chosen = max(searches, key=lambda each: each.best.log_posterior)
    modes = [mode for each in searches for mode in each.modes]
    odds = softmax([mode.log_posterior for mode in modes])
    reads = np.array([mode.state.estimate.space.hypothesis.reads for mode in modes])
    preferred = preference({each.reads: float(odds[reads == each.reads].sum()) for each in choices})
    # The choices of what a process reads share its prior probability.
    modes = [replace(each, log_prior=each.log_prior - np.log(len(choices))) for each in modes]
    modes += formula_modes(chosen.modes, settings) if settings.formulas else []
    modes.sort(key=lambda each: -each.log_posterior)
    random = np.random.default_rng([seed, 3])
    structures = [described(mode, n) for n, mode in enumerate(modes)]
    drawn = {
        n: ensemble(modes[n], pairs, settings, random)
        for n, pairs in enumerate(pairs_to_keep(structures, settings.pairs))
        if pairs
    }
    arrays = {structures[n]["group"]: stored(modes[n], each) for n, each in drawn.items()}
    diagnostics = diagnose(replace(chosen, modes=modes), chosen.best, drawn[0], settings)
    diagnostics["structures"] = structures
    report_progress(1.0)
    summary = "; ".join(filter(None, [preferred["summary"], diagnostics["summary"]]))
    diagnostics |= preferred | {"summary": summary, "form": "given", "representation": "local"}
    boxes = np.array([each.bounds for each in task.experiments])
    return Fit(pack(**arrays) | ({"boxes": boxes} if len(boxes) > 1 else {}), diagnostics)
