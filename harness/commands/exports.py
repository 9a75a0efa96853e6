"""A run's draws, for xarray and ArviZ."""

from typing import TYPE_CHECKING, Any

from harness.analysis.choice import open_run
from harness.presentation.datasets import fit_dataset, inference_data, observed_dataset
from harness.reading.points import check_cells, read_points
from harness.storage.experiments import Experiment
from harness.storage.opened import OpenRun
from harness.storage.record import Run
from problems.errors import unknown_name
from problems.model.task import evaluation_grid

if TYPE_CHECKING:
    import xarray as xr


def to_xarray(run: Run, at: Any, draws: int | None, experiment: str | None) -> "xr.Dataset":
    return _posterior(open_run(run), at, draws, experiment)


def to_arviz(run: Run, at: Any, draws: int | None, experiment: str | None) -> Any:
    opened = open_run(run)
    observed = observed_dataset(_named(opened, experiment))
    posterior = _posterior(opened, at, draws, experiment)
    return inference_data(posterior=posterior, observed_data=observed)


def _posterior(opened: OpenRun, at: Any, draws: int | None, label: str | None) -> "xr.Dataset":
    points = None if at is None else read_points(at, opened.tasks, opened.conventions).values
    experiment, count = _named(opened, label), opened.count(draws, opened.run.draws)
    rows = len(evaluation_grid(experiment.task) if points is None else points)
    check_cells(rows, count * len(opened.model.quantities()))
    return fit_dataset(opened, experiment, points, count)


def _named(opened: OpenRun, label: str | None) -> Experiment:
    found = {each.label: each for each in opened.experiments}
    if label is not None and str(label) not in found:
        raise unknown_name("experiment", str(label), found)
    return opened.experiments[0] if label is None else found[str(label)]
