"""A user's model and data have no reference, so a fit is judged on held-out observations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from harness.scoring.confounding import confounded, is_sure, unidentified
from harness.scoring.doubts import doubts_of
from harness.scoring.evidence import fitted_as
from harness.scoring.held_out import held_out, shortened
from harness.scoring.learned import learned_values
from harness.scoring.missing_terms import missing_term_doubts
from harness.solving.likelihood import log_likelihood
from harness.storage.experiments import separate
from harness.storage.opened import OpenRun
from harness.storage.record import Doubt, Run
from harness.storage.refitting import refitted
from methods.base import Fit, Method, noise_key
from methods.draws import checked_draws
from problems.model import Model
from problems.model.joint import joint_name
from problems.model.task import Task, covered_grid


@dataclass(frozen=True)
class Assessment:
    metrics: dict[str, dict[str, float]]
    diagnostics: dict[str, Any]


def assess(
    run: Run, method: Method[Any], task: Task, fit: Fit, refit: Callable[[Task, int], Fit]
) -> Assessment:
    """The parameters' intervals, the noise levels, and the held-out errors."""
    assert run.study is not None
    grid = covered_grid(task)
    probes = grid[:: len(grid) // 20 or 1]
    draws = checked_draws(method, task, fit, probes, run.draws, run.seed, _estimated(task))
    metrics: dict[str, dict[str, float]] = {}
    for name in (name for name in task.model.unknowns if name in draws):
        values, unknown = draws[name][:, 0], task.model.unknowns[name]
        mean, std = float(values.mean()), float(values.std(ddof=1))
        # The quantiles of a few members would understate their spread.
        ends = (
            np.quantile(values, [0.025, 0.975])
            if len(values) >= 100
            else mean + 1.96 * std * np.array([-1, 1])
        )
        low, high = np.clip(ends, unknown.min, unknown.max).tolist()
        metrics[name] = {"mean": mean, "std": std, "low95": low, "high95": high}
    for name in (name for name in task.observations if noise_key(name) in draws):
        metrics[name] = {"noise": float(np.median(draws[noise_key(name)]))}

    model = Model(**run.study.model)
    first = (experiments := separate(method, task, run.study))[0]
    own = checked_draws(first.method, first.task, fit, probes, run.draws, run.seed)
    warnings = fit.diagnostics.get("warnings", ())
    tangled = dict(confounded(model, len(experiments), own)) if method.uses_equations else {}
    others = unidentified([n for n in fit.diagnostics.get("unidentified", ()) if n not in tangled])
    diagnostics: dict[str, Any] = {"warnings": [*warnings, *tangled.values(), *others]}
    # A formula settles the split, since it has no term for which a parameter can stand in.
    structures = fit.diagnostics.get("structures", ())
    has_formula = bool(structures and structures[0]["formulas"])
    if folds := run.study.folds:
        found = held_out(method, task, refit, folds, run.seed)
        metrics |= {name: metrics.get(name, {}) | each for name, each in found.metrics.items()}
        diagnostics |= {"heldout_blocks": found.blocks, "heldout_unconverged": found.unconverged}
    count = len(run.study.experiments)
    for (name, logarithm), index in product(run.study.logarithms.of.items(), range(count)):
        name, logarithm = (joint_name(model, each, index, count) for each in (name, logarithm))
        if logarithm in metrics:
            metrics[name] = metrics.pop(logarithm) | {"relative": 1.0}
    doubts = [
        *doubts_of(experiments, fit, tuple(run.study.logarithms.of), metrics, run.seed),
        *(
            Doubt(
                check="spread",
                text=f"{method.name} gives {name} no spread, so its interval says nothing of its "
                "error; fit gp for an interval",
            )
            for name in model.unknowns
            if name in own and not np.ptp(own[name])
        ),
        # A wide interval already tells the truth about a parameter that the data do not fix.
        *(
            Doubt(check="confounding", text=text)
            for n, text in tangled.items()
            if n in own and is_sure(own[n]) and not has_formula
        ),
    ]
    opened = OpenRun(run.updated(diagnostics=dict(fit.diagnostics)), fit, experiments)
    # Each of these fits costs as much as the first, which a long record cannot afford.
    if (
        run.study.seeks_terms
        and run.physics == "corrected"
        and not doubts
        and shortened(task) is task
    ):
        again = partial(refitted, opened, method=method, fit=lambda own: refit(own, folds))
        doubts += missing_term_doubts(opened, again)
    diagnostics["correction_values"] = learned_values(opened)
    if structures and run.physics == "corrected" and not model.corrections:
        # The likeliest component whose equations are exact, and whose errors are independent.
        mode = next((each for each in structures if each["noise"] == "plain"), structures[0])
        value = log_likelihood(opened.tasks, opened.relative, mode["parameters"], {})
        diagnostics |= {} if value is None else {"log_likelihood": value}
    absences = fit.diagnostics.get("absences", {})
    diagnostics["absences"] = {
        name: absences[inner]
        for name in model.functions()
        for inner in (fitted_as(run, name), joint_name(model, fitted_as(run, name), 0, count))
        if inner in absences
    }
    return Assessment(metrics, diagnostics | {"doubts": [each.model_dump() for each in doubts]})


def _estimated(task: Task) -> set[str]:
    return {*task.model.unknowns, *task.observations}
