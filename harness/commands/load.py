"""`harness.load`, and the results that every command returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.analysis.choice import find_run, sole_run
from harness.analysis.results import RunSet
from harness.commands import exports
from harness.presentation.notebook import displayed, results_html
from harness.presentation.terminal import as_text, results_table
from harness.storage.loading import load_runs
from harness.storage.metrics_csv import COLUMNS, metric_rows
from harness.storage.record import Run
from harness.storage.store import Store
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from harness.presentation.notebook import Figure


@dataclass(frozen=True)
class Results(RunSet):
    """Some runs. Printing them gives the table that `harness run` prints."""

    _loaded_from: Path | None = field(default=None, repr=False, compare=False)

    @property
    def metrics(self) -> "pd.DataFrame":
        """The rows of metrics.csv."""
        import pandas as pd

        return pd.DataFrame(metric_rows(self.runs), columns=list(COLUMNS))

    def __str__(self) -> str:
        return as_text(results_table(self))

    def _repr_html_(self) -> str:
        return results_html(self)

    def plot(self, what: str = "predictions") -> "Figure":
        """A figure of the report, for the first case or the best fit.

        For a benchmark, `what` is `predictions`, `errors`, `reliability` or `cost`. For a fit of
        your own data it is `predictions` or `corrections`.
        """
        from harness.presentation.figures.chosen import results_figure

        return displayed(lambda: results_figure(self, what))

    def to_xarray(
        self,
        at: Any = None,
        *,
        run: Run | None = None,
        draws: int | None = None,
        experiment: str | None = None,
    ) -> "xr.Dataset":
        """One run's draws of every quantity, on a grid or at the points `at`.

        `run` is one of `runs`, and is needed unless there is only one, or a best fit. `experiment`
        is a label, by default the first.
        """
        return exports.to_xarray(run or self._only_run(), at, draws, experiment)

    def to_arviz(
        self,
        at: Any = None,
        *,
        run: Run | None = None,
        draws: int | None = None,
        experiment: str | None = None,
    ) -> Any:
        """ArviZ's data with `to_xarray()` as its posterior, and the observed data."""
        return exports.to_arviz(run or self._only_run(), at, draws, experiment)

    def _only_run(self) -> Run:
        if self._loaded_from and any(run.study for run in self.runs):
            return find_run(self._loaded_from)
        if not (found := sole_run(self.runs)):
            raise InputError(
                f"There are {sum(run.status == 'ok' for run in self.runs)} finished runs. Name "
                "one, as in run=results.runs[0]."
            )
        return found


def load(folder: str | Path) -> Results:
    """The runs in a results folder. One that has only a metrics.csv gives metrics and no fits."""
    return Results(load_runs(Store(Path(folder))), Path(folder))
