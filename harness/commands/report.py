"""`harness report`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from harness.analysis.results import RunSet
from harness.presentation.tables import benchmark, markup
from harness.registry.catalogue import select_one
from harness.storage.loading import Folders, merged_runs, without_earlier_fits
from harness.storage.store import Store
from harness.storage.writing import make_folder, refuse_foreign, write_output

_TEXT_FORMATS: dict[str, Callable[[RunSet], str]] = {
    "markdown": lambda results: markup.markdown(benchmark.all_tables(results)),
    "latex": lambda results: markup.latex(benchmark.all_tables(results)),
    "csv": benchmark.summary_csv,
}


def report(folder: str | Path, format: str = "html", *, merge: Folders = ()) -> Path | str:
    """Write `folder`/report.html and return its path; for the other formats, return the text.

    The runs of the folders in `merge` are reported too, where `folder` does not have them.
    """
    select_one("format", format, dict.fromkeys(["html", *_TEXT_FORMATS]))
    others = [merge] if isinstance(merge, str | Path) else list(merge)
    if format == "html":
        return write_page(Store(Path(folder)), others)
    return _TEXT_FORMATS[format](_reported(Path(folder), others))


def _reported(folder: Path, others: Sequence[str | Path]) -> RunSet:
    return RunSet(without_earlier_fits(merged_runs([folder, *others]), folder))


def page_of(store: Store) -> Path:
    """Where a folder's report goes. It refuses a user's own file of that name."""
    refuse_foreign(path := store.folder / "report.html")
    return path


def write_page(store: Store, others: Sequence[str | Path] = ()) -> Path:
    from harness.presentation.page import html

    results, path = _reported(store.folder, others), page_of(store)
    make_folder(store.folder)
    return write_output(path, html(results))
