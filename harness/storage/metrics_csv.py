"""metrics.csv: one row for each number of each run."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np

from harness.reading.tables.numbers import numbers_and_unit
from harness.reading.tables.request import Layout, Request, Wanted
from harness.reading.tables.sources import read_table
from harness.reading.tables.table import Table
from harness.storage.csv_text import csv_text, plain
from harness.storage.migrations import migrated
from harness.storage.record import Run, Status
from harness.storage.writing import write_output
from problems.arrays import Floats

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
    """A run that has no metrics has one row, with no quantity, metric or value."""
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


def metrics_text(runs: Iterable[Run]) -> str:
    return csv_text(COLUMNS, metric_rows(runs))


def write_metrics(runs: Iterable[Run], path: Path) -> Path:
    return write_output(path, metrics_text(runs))


def read_metrics(path: Path) -> list[Run]:
    """Runs that hold their metrics and nothing else. An empty or NaN value is read as NaN."""
    # Files from earlier releases end at `value`.
    wanted = (
        Wanted(name, (name,), "number" if name in ("seed", "value") else "label", name != "changes")
        for name in COLUMNS
    )
    table = read_table(
        path, Request(tuple(wanted), Layout(encoding="utf-8", decimal="."), may_be_empty=True)
    )
    texts = {name: list(map(plain, table.labels(name))) for name in table.columns}
    seeds, values = numbers_and_unit(table, "seed")[0], _values(table, texts["value"])
    entries: dict[tuple[object, ...], dict[str, Any]] = {}
    for row, seed in enumerate(seeds.tolist()):
        cells = {name: own[row] for name, own in texts.items()}
        if cells["status"] not in get_args(Status):
            raise table.error(
                row, f"the status {cells['status']!r} is none of ok, failed, skipped."
            )
        if not seed.is_integer():
            raise table.error(row, f"the seed {cells['seed']!r} is not a whole number.")
        keys: dict[str, Any] = {name: cells[name] for name in COLUMNS[1:8]}
        keys |= {"name": cells["run"], "seed": int(seed)}
        if (key := (*keys.values(), cells.get("changes"))) not in entries:
            changes = _changes(table, row, cells.get("changes") or "{}")
            entries[key] = keys | {"metrics": {}, "changes": changes}
        metrics = entries[key]["metrics"]
        if cells["metric"]:
            metrics.setdefault(cells["quantity"], {})[cells["metric"]] = float(values[row])
    return [migrated(Run(**entry)) for entry in entries.values()]


def _changes(table: Table, row: int, text: str) -> dict[str, Any]:
    try:
        changes = json.loads(text)
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict):
        raise table.error(
            row, f'the changes {text!r} are not a JSON object, such as {{"beta": 0.1}}.'
        )
    return changes


def _values(table: Table, texts: list[str]) -> Floats:
    """Unlike a measurement, a metric may be infinite."""
    values = np.array([{"inf": math.inf, "-inf": -math.inf}.get(t.lower(), 0.0) for t in texts])
    values[values == 0] = numbers_and_unit(table.take(values == 0), "value")[0]
    return values
