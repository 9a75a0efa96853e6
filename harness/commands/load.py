"""`harness.load`, and the results that every command returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from harness.analysis.results import RunSet
from harness.presentation.terminal import as_text, results_table
from harness.storage.loading import load_runs
from harness.storage.metrics_csv import COLUMNS, metric_rows
from harness.storage.store import Store

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Results(RunSet):
    """Some runs. Printing them gives the table that `harness run` prints."""

    @property
    def metrics(self) -> "pd.DataFrame":
        """The rows of metrics.csv."""
        import pandas as pd

        return pd.DataFrame(metric_rows(self.runs), columns=list(COLUMNS))

    def __str__(self) -> str:
        return as_text(results_table(self))


def load(folder: str | Path) -> Results:
    """The runs in a results folder. One that has only a metrics.csv gives metrics and no fits."""
    return Results(load_runs(Store(Path(folder))))
