"""The report as one HTML file that needs no network."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

from harness.reports import figures, tables
from harness.reports.drawing import png, styled
from harness.results import Results, Series
from harness.runs.store import DamagedRunError

_FIGURES = {
    "Error against time: a mark for each seed. Lower left is better.": figures.error_against_time,
    "Reliability. Under the diagonal, the bands are too narrow.": figures.reliability,
    "Predictions, for each method's lowest seed.": figures.predictions,
    "Errors of those predictions: mean minus truth.": figures.errors,
    "Loss (for a sampler, potential energy), for up to five seeds.": figures.losses,
}


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str = ""
    inches: float = 0.0


def _pictures(all_series: Sequence[Series]) -> Iterator[Picture]:
    for caption, draw in _FIGURES.items():
        try:
            with styled():
                if figure := draw(all_series):
                    yield Picture(
                        caption, base64.b64encode(png(figure)).decode(), figure.get_figwidth()
                    )
        except DamagedRunError as error:
            yield Picture(f"A figure is left out: {error}")


def html(results: Results) -> str:
    cases = [
        {
            "name": tables.case_name(case),
            "description": str(case),
            "tables": [
                make(case, all_series) for make in (tables.scores, tables.costs, tables.comparisons)
            ],
            "pictures": list(_pictures(all_series)),
            "details": [make(case, all_series) for make in (tables.sampler, tables.settings)],
        }
        for case, all_series in results.by_case().items()
    ]
    environment = Environment(
        loader=PackageLoader("harness.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        answer=tables.answer(results),
        counts={
            status: sum(run.status == status for run in results.runs)
            for status in ("ok", "failed", "skipped")
        },
        cases=cases,
        troubles=tables.troubles(results),
        machines=tables.machines(results),
    )
