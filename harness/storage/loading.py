"""All the runs of a results folder, in the order in which tables list them."""

from harness.registry.catalogue import catalogue
from harness.storage.metrics_csv import read_metrics
from harness.storage.record import Run, grouped
from harness.storage.store import Store
from problems.errors import InputError


def load_runs(store: Store) -> tuple[Run, ...]:
    """The runs in a results folder. One that has only a metrics.csv gives metrics and no fits."""
    folder, known = store.folder, catalogue()
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the --out folder of 'harness run'.")
    runs = store.current()
    if not runs and (folder / "metrics.csv").exists():
        runs = _told_apart(read_metrics(folder / "metrics.csv"))
        headlines = {name: problem.headline for name, problem in known.problems.items()}
        runs = [run.updated(headline=headlines.get(run.problem, ())) for run in runs]
    places = {name: place for place, name in enumerate([*known.problems, *known.methods])}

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
