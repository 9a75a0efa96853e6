"""One trial of a method's settings on some tuning runs, and the record of all trials."""

import csv
import json
import math
import statistics
import tempfile
import time
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

import harness
from harness.analysis.leaderboard.readings import judged_terms
from harness.running.plan import Job, plan
from harness.running.runner import Observer, Resources, carry_out
from harness.storage.store import Store
from problems.base import FORECAST

RECORD = Path(__file__).parents[2] / "results/tuning/trials.csv"
PLAN = tomllib.loads(Path(__file__).with_name("plan.toml").read_text("utf-8"))
# No error counts for more than this, which is also what a failed run gets.
_WORST = 2.0

Values = dict[str, Any]


class Trial(NamedTuple):
    scope: str
    """A table of the `standard` preset: a suite, or one of the paper's problems or regimes."""
    method: str
    score: float
    """The geometric mean of `loss` over the tuning runs."""
    seconds: float
    settings: Values
    """Every setting that the search may change."""


def loss(run: harness.Run) -> float:
    """The geometric mean of the learned term's relative error, its relative CRPS, and the error of
    any forecast. Measured data has no true term, so the forecast stands in for it.

    A run that its own method disowns, such as one whose chains have not mixed, counts as failed.
    """
    if run.metrics["run"].get("failed_diagnostics"):
        return _WORST
    terms = [
        run.metrics.get(n) for n in judged_terms(harness.catalogue().every_problem[run.problem])
    ]
    errors = [
        value
        for each in terms
        for value in (
            (each["rel_l2"], each["crps"] * each["rel_l2"] / each["rmse"]) if each else [math.inf]
        )
    ]
    if FORECAST in run.metrics or "no_forecast" in run.diagnostics:
        errors.append(run.metrics.get(FORECAST, {}).get("rel_l2", math.inf))
    return statistics.geometric_mean(min(each, _WORST) for each in errors)


def jobs_of(scope: str, method: str, values: Values) -> list[Job]:
    changes = {f"{method}.{name}": each for name, each in values.items()}
    return [
        job
        for problem, regime, seeds in PLAN["scopes"][scope]["runs"]
        for job in plan(problem, method, regime=regime, seeds=seeds, settings=changes)
    ]


def tried(scope: str, method: str, values: Values, store: Store) -> tuple[Trial, list[harness.Run]]:
    """The store keeps the fits that the method builds on, so that all its trials share them."""
    started, jobs = time.monotonic(), jobs_of(scope, method, values)
    if obstacle := next((job.obstacle for job in jobs if job.obstacle), None):
        raise harness.InputError(f"A tuning run cannot be made: {obstacle}.")
    first = jobs_of(scope, base.name, {}) if (base := jobs[0].method.builds_on) else []
    resources = Resources(1, timeout=PLAN["scopes"][scope]["timeout"])
    runs = carry_out([*first, *jobs], store, resources, Observer())[len(first) :]
    made = [run for run in runs if run.status != "skipped"]
    score = statistics.geometric_mean(map(loss, made))
    return Trial(scope, method, score, time.monotonic() - started, values), made


def recorded(path: Path = RECORD) -> Iterator[Trial]:
    with path.open(encoding="utf-8", newline="") as file:
        for scope, method, score, seconds, settings in list(csv.reader(file))[1:]:
            yield Trial(scope, method, float(score), float(seconds), json.loads(settings))


def record(trial: Trial, path: Path = RECORD) -> None:
    """Several searches may run at once."""
    row = [*trial[:2], f"{trial.score:.4g}", f"{trial.seconds:.0f}", json.dumps(trial.settings)]
    lock = FileLock(Path(tempfile.gettempdir(), "misspecbench-trials.lock"))
    with lock, path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(row)


def choices(scope: str, method: str) -> Mapping[str, list[Any]]:
    """The values that each setting may take, in order. A table may have more for one suite."""
    suite = scope if scope in harness.catalogue().suites else "paper"
    tables = [PLAN["choices"][name] for name in PLAN["methods"][method]]
    merged = {
        name: each for table in tables for name, each in (table | table.get(suite, {})).items()
    }
    return {name: each for name, each in merged.items() if isinstance(each, list)}
