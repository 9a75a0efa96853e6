"""metrics.csv: one row for each number of each run."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from harness.files.csv_text import csv_text
from harness.files.writing import write_text
from harness.runs.record import Run

COLUMNS = (
    "run",
    "problem",
    "regime",
    "physics",
    "method",
    "preset",
    "seed",
    "status",
    "quantity",
    "metric",
    "value",
)


def metric_rows(runs: Iterable[Run]) -> Iterator[tuple[object, ...]]:
    """A run that failed or was skipped has one row, with no quantity, metric or value."""
    for run in runs:
        keys = (
            run.name,
            run.problem,
            run.regime,
            run.physics,
            run.method,
            run.preset,
            run.seed,
            run.status,
        )
        if not run.metrics:
            yield (*keys, "", "", math.nan)
        for quantity, metrics in run.metrics.items():
            yield from ((*keys, quantity, metric, value) for metric, value in metrics.items())


def write_metrics(runs: Iterable[Run], path: Path) -> Path:
    return write_text(path, csv_text(COLUMNS, metric_rows(runs)))
