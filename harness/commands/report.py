"""`harness report`."""

from collections.abc import Callable
from pathlib import Path

from harness.analysis.results import RunSet
from harness.presentation.tables import benchmark, markup
from harness.registry.catalogue import select_one
from harness.storage.loading import load_runs
from harness.storage.store import Store
from harness.storage.writing import make_folder, write_text
from problems.errors import InputError

_TEXT_FORMATS: dict[str, Callable[[RunSet], str]] = {
    "markdown": lambda results: markup.markdown(benchmark.all_tables(results)),
    "latex": lambda results: markup.latex(benchmark.all_tables(results)),
    "csv": benchmark.summary_csv,
}


def report(folder: str | Path, format: str = "html") -> Path | str:
    """Write `folder`/report.html and return its path; for the other formats, return the text."""
    select_one("format", format, dict.fromkeys(["html", *_TEXT_FORMATS]))
    store = Store(Path(folder))
    return write_page(store) if format == "html" else _TEXT_FORMATS[format](_runs(store))


def write_page(store: Store) -> Path:
    from harness.presentation.page import html

    results = _runs(store)
    make_folder(store.folder)
    return write_text(store.folder / "report.html", html(results))


def _runs(store: Store) -> RunSet:
    if not (runs := load_runs(store)):
        folder = store.folder
        raise InputError(f"{folder} holds no runs. Make some with 'harness run --out {folder}'.")
    return RunSet(runs)
