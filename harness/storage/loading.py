"""All the runs of a results folder, in the order in which tables list them."""

import logging
from collections.abc import Iterable
from pathlib import Path

from harness.registry.catalogue import catalogue
from harness.storage.latest_fit import latest_fit
from harness.storage.metrics_csv import read_metrics
from harness.storage.record import Run, grouped
from harness.storage.store import Store
from problems.errors import InputError

_log = logging.getLogger(__name__)

Folders = str | Path | Iterable[str | Path]


def load_runs(store: Store) -> tuple[Run, ...]:
    """The runs in a results folder. One that has only a metrics.csv gives metrics and no fits."""
    folder, known = store.folder, catalogue()
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the --out folder of 'harness run'.")
    runs = store.current()
    if not runs and (folder / "metrics.csv").exists():
        runs = _told_apart(read_metrics(folder / "metrics.csv"))
        headlines = {name: problem.headline for name, problem in known.every_problem.items()}
        runs = [run.updated(headline=headlines.get(run.problem, ())) for run in runs]
    return _in_order(runs)


def merged_runs(folders: Folders) -> tuple[Run, ...]:
    """Of one folder or of several. Of two runs that are alike, the first to be tried counts."""
    found: dict[object, Run] = {}
    for folder in map(Path, [folders] if isinstance(folders, str | Path) else folders):
        if not (runs := load_runs(Store(folder))):
            raise InputError(
                f"{folder} holds no runs. Make some with 'harness run --out {folder}'."
            )
        repeated = 0
        for run in runs:
            earlier = found.get(key := (run.case, run.label, run.seed))
            if earlier and earlier.status != "skipped":
                repeated += 1
            else:
                found[key] = run
        if repeated:
            _log.warning(
                "Left out %d runs of %s, which an earlier folder has too.", repeated, folder
            )
    return _in_order(found.values())


def _in_order(runs: Iterable[Run]) -> tuple[Run, ...]:
    known = catalogue()
    places = {name: place for place, name in enumerate([*known.every_problem, *known.methods])}

    def order(run: Run) -> tuple[object, ...]:
        problem, method = (places.get(name, len(places)) for name in (run.problem, run.method))
        return problem, run.case, method, run.label, run.seed

    return tuple(sorted(runs, key=order))


def _told_apart(runs: list[Run]) -> list[Run]:
    """A metrics.csv may lack the column `changes`, so runs that look alike are numbered."""
    return [
        run.updated(changes=run.changes | {"variant": index + 1}) if index else run
        for alike in grouped(runs, lambda run: (run.case, run.label, run.seed)).values()
        for index, run in enumerate(alike)
    ]


def without_earlier_fits(runs: Iterable[Run], folder: Path) -> tuple[Run, ...]:
    """Less the folder's other fits of the model that it was last fitted with."""
    if not (latest := latest_fit(folder)):
        return tuple(runs)
    others = (run for run in runs if not run.study or run.problem != latest[0].problem)
    return _in_order([*others, *latest])
