"""`harness fit`."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.analysis.studies import comparisons
from harness.commands.load import Results
from harness.commands.report import page_of, write_page
from harness.commands.run import DEFAULT_FOLDER, fit_plan
from harness.notation.seeds import Seeds
from harness.reading.changes import Changes
from harness.reading.measurements import Measurements, read_measurements
from harness.reading.model_file import ModelFile, read_model
from harness.running.plan import Methods, safe_name
from harness.running.runner import Resources
from harness.running.studies import plan_study, study_tasks
from harness.storage.latest_fit import note_latest_fit
from harness.storage.record import Run
from harness.storage.store import Store
from problems.errors import InputError
from problems.model import Model

if TYPE_CHECKING:
    import xarray as xr

    from harness.presentation.notebook import Figure

_log = logging.getLogger(__name__)

FOLDS = 5

ModelLike = str | Path | Mapping[str, Any] | Model


@dataclass(frozen=True)
class Fitted:
    """What `fit` found. Printing it gives the tables that `harness fit` prints."""

    results: Results
    """Every run, with and without the corrections."""
    folder: Path
    """Where the runs are stored. `predict`, `forecast` and `discover` accept it."""
    report: Path | None
    """The web page, unless `report=False` was given."""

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
    def trust(self) -> str:
        """The verdict on the best method's fit: `good`, `doubtful` or `failed`."""
        return comparisons(self.results.runs)[0].trust.verdict

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons for that verdict, each with what to try. A good fit has none."""
        return comparisons(self.results.runs)[0].trust.reasons

    @property
    def correction_needed(self) -> str:
        """By the best method: `yes`, `no`, `unclear` or `untested`."""
        return comparisons(self.results.runs)[0].needed

    @property
    def corrections_needed(self) -> dict[str, str]:
        """The same for each correction. One of several is judged by the evidence of `gp`."""
        return comparisons(self.results.runs)[0].each_needed

    def __str__(self) -> str:
        return str(self.results)

    def _repr_html_(self) -> str:
        return self.results._repr_html_()

    def plot(self, what: str = "predictions") -> "Figure":
        """The best fit through the data, or with `"corrections"`, what it learned."""
        return self.results.plot(what)

    def to_xarray(
        self, at: Any = None, *, draws: int | None = None, experiment: str | None = None
    ) -> "xr.Dataset":
        """The best fit's draws of every quantity, on a grid or at the points `at`.

        `experiment` is a label, by default the first.
        """
        return self.results.to_xarray(at, run=self.best, draws=draws, experiment=experiment)

    def to_arviz(
        self, at: Any = None, *, draws: int | None = None, experiment: str | None = None
    ) -> Any:
        """ArviZ's data with `to_xarray()` as its posterior, and the observed data."""
        return self.results.to_arviz(at, run=self.best, draws=draws, experiment=experiment)


def fit(
    model: ModelLike,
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
    check_folds(folds)
    file, found = read_study(model, data)
    for note in found.notes:
        _log.info(note)
    tasks = study_tasks(file, found, folds)
    planned = plan_study(file.name, tasks, methods, seeds, preset, settings)
    folder = DEFAULT_FOLDER / (safe_name(file.name) or "model") if out is None else Path(out)
    store, resources = Store(folder), Resources(jobs, scheduler, timeout)
    if report:
        page_of(store)
    store.create()
    note_latest_fit(folder, (job.run for job in planned))
    results = fit_plan(planned, store, resources, progress)
    return Fitted(results, folder, write_page(store) if report else None)


def check_folds(folds: int) -> None:
    if folds != 0 and not 2 <= folds <= 20:
        raise InputError(f"--folds must be from 2 to 20, or 0 to hold nothing out; not {folds}.")


def read_study(model: ModelLike, data: Any) -> tuple[ModelFile, Measurements]:
    file = read_model(model)
    found = read_measurements(file, data)
    if found.excess:
        raise InputError(found.excess)
    return file, found
