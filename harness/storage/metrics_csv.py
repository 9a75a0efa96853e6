"""metrics.csv: one row for each number of each run."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

from harness.reading.rows import Row
from harness.reading.text_table import read_rows
from harness.storage.csv_text import csv_text, plain
from harness.storage.record import Run, Status
from harness.storage.writing import write_text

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
    "changes",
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
        changes = json.dumps(run.changes, sort_keys=True, ensure_ascii=False)
        if not run.metrics:
            yield (*keys, "", "", math.nan, changes)
        for quantity, metrics in run.metrics.items():
            yield from (
                (*keys, quantity, metric, value, changes) for metric, value in metrics.items()
            )


def write_metrics(runs: Iterable[Run], path: Path) -> Path:
    return write_text(path, csv_text(COLUMNS, metric_rows(runs)))


def read_metrics(path: Path) -> list[Run]:
    """Runs that hold their metrics and nothing else. An empty or NaN value is read as NaN."""
    entries: dict[tuple[object, ...], dict[str, Any]] = {}
    # Files from earlier releases end at `value`.
    for row in read_rows(path, COLUMNS[:-1], optional=COLUMNS[-2:]):
        cells = {name: plain(cell) for name, cell in row.cells.items()}
        if cells["status"] not in get_args(Status):
            raise row.error(f"the status {cells['status']!r} is none of ok, failed, skipped.")
        if not row.number("seed").is_integer():
            raise row.error(f"the seed {cells['seed']!r} is not a whole number.")
        keys: dict[str, Any] = {name: cells[name] for name in COLUMNS[1:8]}
        keys |= {"name": cells["run"], "seed": int(row.number("seed"))}
        if (key := (*keys.values(), cells.get("changes"))) not in entries:
            entries[key] = keys | {"metrics": {}, "changes": _changes(row)}
        metrics = entries[key]["metrics"]
        if cells["metric"]:
            metrics.setdefault(cells["quantity"], {})[cells["metric"]] = _value(row)
    return [Run(**entry) for entry in entries.values()]


def _changes(row: Row) -> dict[str, Any]:
    text = row.cells.get("changes") or "{}"
    try:
        changes = json.loads(text)
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict):
        raise row.error(f'the changes {text!r} are not a JSON object, such as {{"beta": 0.1}}.')
    return changes


def _value(row: Row) -> float:
    text = row.cells["value"].lower() or "nan"
    return float(text) if text in ("nan", "inf", "-inf") else row.number("value")
