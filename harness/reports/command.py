"""`harness report`."""

from collections.abc import Callable
from pathlib import Path

from harness.files.writing import make_folder, write_text
from harness.registry import select_one
from harness.reports import markup, tables
from harness.results import Results, load
from problems.errors import InputError


def _html(results: Results) -> str:
    from harness.reports.page import html

    return html(results)


_FORMATS: dict[str, Callable[[Results], str]] = {
    "html": _html,
    "markdown": lambda results: markup.markdown(tables.all_tables(results)),
    "latex": lambda results: markup.latex(tables.all_tables(results)),
    "csv": tables.summary_csv,
}


def report(folder: str | Path, format: str = "html") -> Path | str:
    """Write `folder`/report.html and return its path; for the other formats, return the text."""
    render = select_one("format", format, _FORMATS)
    results = load(folder)
    if not results.runs:
        raise InputError(f"{folder} holds no runs. Make some with 'harness run --out {folder}'.")
    if format != "html":
        return render(results)
    make_folder(Path(folder))
    return write_text(Path(folder) / "report.html", render(results))
