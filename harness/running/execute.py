"""One run from start to finish: fit, predict, score."""

import json
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from harness.running.plan import Job
from harness.running.sweeps import split_regime
from harness.scoring.assessment import assess
from harness.scoring.doubts import doubts_of
from harness.scoring.forecasts import scored_forecasts
from harness.scoring.moments import moments
from harness.scoring.score import Scores, score
from harness.solving.transfer import transfer_draws
from harness.storage.checkpoint import Checkpoints
from harness.storage.experiments import separate
from harness.storage.opened import OpenRun
from harness.storage.record import Run
from methods.base import Fit
from methods.monitor import Monitor, monitored
from methods.packing import pack
from problems.errors import InputError
from problems.model.joint import leading_quantities
from problems.model.task import Task, evaluation_grid

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run
    files: dict[str, Arrays] = field(default_factory=dict)
    """The arrays to store, by file."""


@dataclass(frozen=True)
class _Share(Monitor):
    """For one of a run's several fits."""

    whole: Monitor
    index: int
    count: int

    def progress(self, share: float) -> None:
        self.whole.progress(min((self.index + share) / self.count, 1.0))

    def checkpoint(self, stage: str, arrays: Sequence[NDArray[Any]]) -> None:
        self.whole.checkpoint(f"{self.index} {stage}", arrays)

    def resume(self, stage: str) -> Sequence[NDArray[Any]] | None:
        return self.whole.resume(f"{self.index} {stage}")


def failed(run: Run, reason: str, **diagnostics: Any) -> Outcome:
    failure = run.updated(status="failed", reason=reason, diagnostics=diagnostics)
    return Outcome(failure.updated(metrics={"run": {"flagged": 1.0}}))


def pickled(job: Job) -> bytes | Outcome:
    """The job as a worker receives it, or its failure if it cannot be sent.

    Classes from plugin files and from scripts travel with their code.
    """
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        return failed(job.run, f"{type(error).__name__}: {error}")


def execute(job: Job, monitor: Checkpoints) -> Outcome:
    """Whatever a method raises becomes a failed run."""
    try:
        return _execute(job, monitor)
    except Exception as error:
        return failed(job.run, f"{type(error).__name__}: {error}", traceback=traceback.format_exc())


def _execute(job: Job, monitor: Checkpoints) -> Outcome:
    run, task, method = job.run, job.task, job.method
    method.load_engine()
    started = time.perf_counter()
    fits = 1 + (run.study.folds if run.study else 0)
    with monitored(_Share(monitor, 0, fits)):
        if first := job.first_stage:
            fit = _storable(method.fit_from(first.fit, task, job.settings, run.seed))
        else:
            fit = _storable(method.fit(task, job.settings, run.seed))
    fitted = time.perf_counter()
    grid = (
        job.problem.grid() if job.problem and job.problem.has_reference else evaluation_grid(task)
    )
    experiments = separate(method, task, run.study)
    # A benchmark problem is scored on its first experiment.
    shown, view = (experiments[0].task, experiments[0].method) if job.problem else (task, method)
    prediction = moments(view, shown, fit, grid, run.draws, run.seed, leading_quantities(shown))
    if job.problem and method.uses_equations and (transfer := job.problem.transfer):
        for name, draws in transfer_draws(transfer, method, task, fit, grid, run.seed).items():
            prediction.mean[name], prediction.std[name] = draws.mean(0), draws.std(0, ddof=1)
    predicted = time.perf_counter()

    def refit(part: Task, fold: int) -> Fit:
        with monitored(_Share(monitor, fold + 1, fits)):
            return _storable(method.fit(part, job.settings, run.seed))

    diagnostics = dict(fit.diagnostics) | ({"resumed": True} if monitor.earlier_seconds else {})
    if job.problem:
        scores = score(job.problem, shown, run.physics, grid, prediction, run.seed)
        doubts = doubts_of(experiments, fit, (), {}, run.seed)
        diagnostics["doubts"] = [each.model_dump() for each in doubts]
        regime = split_regime(run.regime)[0]
        others = job.test_records or job.problem.held_out(regime) if method.uses_equations else ()
        if (form := fit.diagnostics.get("form", "")) in task.forms:
            others = job.problem.held_out_in_form(form)
            experiments = separate(method, task.in_form(form), None)
        if others:
            opened = OpenRun(run, fit, experiments)
            try:
                found = scored_forecasts(opened, others, not job.problem.has_reference, prediction)
                scores.metrics.update(found.metrics)
                scores.reliability.update(found.reliability)
            except (FloatingPointError, InputError) as error:
                if not job.problem.has_reference:
                    raise
                diagnostics["no_forecast"] = str(error)
    else:
        assessment = assess(run, method, task, fit, refit)
        scores, diagnostics = Scores(assessment.metrics), diagnostics | assessment.diagnostics
    compile_seconds = float(fit.diagnostics.get("compile_seconds", 0.0))
    earlier_seconds = monitor.earlier_seconds + (first.seconds if first else 0.0)
    costs = {
        "fit_seconds": fitted - started - compile_seconds + earlier_seconds,
        "compile_seconds": compile_seconds,
        "predict_seconds": predicted - fitted,
        # So that metrics.csv alone is enough to keep such a run from winning.
        "failed_diagnostics": float(len(fit.diagnostics.get("warnings") or ())),
        "flagged": float(bool(diagnostics["doubts"])),
    }
    on_grid = pack(
        mean=prediction.mean, std=prediction.std, noise=prediction.noise, reference=scores.reference
    ) | {"points": grid}
    return Outcome(
        run.updated(
            diagnostics=diagnostics,
            metrics=scores.metrics | {"run": costs},
            reliability=scores.reliability,
        ),
        {
            "fit": dict(fit.arrays),
            "predictions": {name: array.astype(np.float32) for name, array in on_grid.items()},
        },
    )


def _storable(fit: Fit) -> Fit:
    """The fit as it will be read back, so that what is scored is what is stored."""
    if not isinstance(fit, Fit):
        raise TypeError(f"fit() must return a Fit, not {type(fit).__name__}.")
    arrays = {name: np.asarray(array) for name, array in fit.arrays.items()}
    for name, array in arrays.items():
        if array.dtype.hasobject:
            raise TypeError(f"The fit's array {name!r} holds Python objects; store numbers.")
    text = json.dumps(
        dict(fit.diagnostics), default=lambda value: np.asarray(value, float).tolist()
    )
    # JSON has no infinity and no NaN.
    return Fit(arrays, json.loads(text, parse_constant=lambda _: None))
