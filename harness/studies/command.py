"""`harness fit`."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.results import Results
from harness.runs.arguments import Changes, Seeds
from harness.runs.plan import Methods, plan_study, safe_name
from harness.runs.record import Run
from harness.runs.runner import DEFAULT_FOLDER, carry_out
from harness.studies.verdicts import comparisons
from problems.errors import InputError
from problems.model import Model

FOLDS = 5


@dataclass(frozen=True)
class Fitted:
    results: Results
    folder: Path
    report: Path | None

    @property
    def ok(self) -> bool:
        """Whether a method fitted the model, and no run failed."""
        return self.results.ok and any(run.status == "ok" for run in self.results.runs)

    @property
    def best(self) -> Run:
        """The corrected run, on the lowest seed, of the method with the least held-out error."""
        series = comparisons(self.results.runs)[0].corrected
        return (series.succeeded or series.runs)[0]

    @property
    def correction_needed(self) -> str:
        """By the best method: `yes`, `no`, `unclear` or `untested`."""
        return comparisons(self.results.runs)[0].needed

    def __str__(self) -> str:
        return str(self.results)


def fit(
    model: str | Path | Mapping[str, Any] | Model,
    data: Any = None,
    methods: Methods = "gp",
    *,
    seeds: Seeds = 0,
    preset: str = "standard",
    settings: Changes = (),
    folds: int = FOLDS,
    jobs: int | None = None,
    out: str | Path | None = None,
    report: bool = True,
    progress: bool = True,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Fitted:
    """Fit a model file's equations to its data, with and without the corrections.

    `model` may also be a dictionary of the file's entries, or a `Model`. `data` is a path or a
    DataFrame, in place of the file that the model names. With `folds=0` nothing is held out.
    """
    from harness.reports.command import report as write_report
    from harness.studies.assessment import study_tasks
    from harness.studies.measurements import read_measurements
    from harness.studies.model_file import read_model

    if folds != 0 and not 2 <= folds <= 20:
        raise InputError(f"--folds must be from 2 to 20, or 0 to hold nothing out; not {folds}.")
    file = read_model(model)
    experiments, notes = read_measurements(file, data)
    print(*notes, sep="\n", file=sys.stderr)
    planned = plan_study(
        file.name, study_tasks(file.name, experiments, folds), methods, seeds, preset, settings
    )
    folder = DEFAULT_FOLDER / (safe_name(file.name) or "model") if out is None else Path(out)
    results = carry_out(planned, jobs, folder, progress, scheduler, timeout)
    return Fitted(results, folder, Path(write_report(folder)) if report else None)
