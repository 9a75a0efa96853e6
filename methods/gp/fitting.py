"""A fit: find the modes, weigh them by their evidence, and draw from each (MacKay, 1992)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from methods.base import Fit
from methods.gp.choice import representation_for
from methods.gp.diagnostics import described, diagnose
from methods.gp.local.representation import Local
from methods.gp.mixture import pairs_to_keep
from methods.gp.mode import likeliest
from methods.gp.representation import Representation
from methods.gp.series.representation import Series
from methods.gp.settings import GpSettings
from methods.gp.structures import formula_modes
from methods.gp.weak.representation import Weak
from methods.monitor import report_progress
from methods.packing import pack
from problems.model.task import Task

_REPRESENTATIONS: dict[str, Callable[[Task, GpSettings], Representation[Any]]] = {
    "global": Series,
    "local": Local,
    "weak": Weak,
}


def fit(task: Task, settings: GpSettings, seed: int) -> Fit:
    kind = representation_for(task, settings)
    basis = _REPRESENTATIONS[kind](task, settings)
    choices = basis.hypotheses()
    modes = basis.search(choices)
    report_progress(0.7)
    flexible, odds = likeliest(modes), softmax([each.log_posterior for each in modes])
    reads = np.array([each.space.hypothesis.reads for each in modes])
    weights = {each.reads: float(odds[reads == each.reads].sum()) for each in choices}
    chosen = [e for e in modes if e.space.hypothesis.reads == flexible.space.hypothesis.reads]
    # The choices of what a process reads share its prior probability.
    modes = [replace(each, log_prior=each.log_prior - np.log(len(choices))) for each in modes]
    modes += formula_modes(basis, chosen, settings) if settings.formulas else []
    modes.sort(key=lambda each: -each.log_posterior)
    structures = [described(mode, number) for number, mode in enumerate(modes)]
    random, counts = np.random.default_rng([seed, 3]), pairs_to_keep(structures, settings.pairs)
    drawn = {
        structure["group"]: basis.draw(mode, pairs, random)
        for mode, structure, pairs in zip(modes, structures, counts, strict=True)
        if pairs
    }
    shortened = drawn[structures[0]["group"]].shortened
    diagnostics = diagnose(modes, flexible, weights, basis.report(modes), shortened, settings)
    arrays = {group: each.arrays for group, each in drawn.items()}
    report_progress(1.0)
    boxes = np.array([each.bounds for each in task.experiments])
    return Fit(
        pack(**arrays) | ({"boxes": boxes} if kind == "local" and len(boxes) > 1 else {}),
        diagnostics | {"structures": structures},
    )
