"""The report as one HTML file that needs no network."""

import base64
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from harness.fitted import OpenRun
from harness.reports import figures, tables
from harness.reports.drawing import png, styled
from harness.results import Results, Series
from harness.runs.record import Run
from harness.studies import figures as study_figures
from harness.studies.tables import notes, study_tables
from harness.studies.verdicts import Comparison, comparisons, latest_studies
from problems.errors import InputError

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


_STUDY_FIGURES = {
    "each correction against what it depends on.": study_figures.corrections,
    "the fit through the data.": study_figures.fields,
}


def _picture(caption: str, draw: Callable[[], Figure | None]) -> Iterator[Picture]:
    try:
        with styled():
            if figure := draw():
                yield Picture(
                    caption, base64.b64encode(png(figure)).decode(), figure.get_figwidth()
                )
    except (InputError, FloatingPointError) as error:
        yield Picture(f"A figure is left out: {error}")


def _pictures(all_series: Sequence[Series]) -> Iterator[Picture]:
    for caption, draw in _FIGURES.items():
        yield from _picture(caption, partial(draw, all_series))


def _study(runs: Sequence[Run]) -> dict[str, object]:
    ranked = comparisons(runs)

    def drawn(draw: Callable[..., Figure | None], each: Comparison) -> Figure | None:
        without = each.uncorrected.succeeded[:1] if each.uncorrected else []
        return draw(
            OpenRun.of(each.corrected.succeeded[0]), OpenRun.of(without[0]) if without else None
        )

    return {
        "name": runs[0].problem,
        "equations": study.model["equations"]
        if ranked and (study := ranked[0].corrected.first.study)
        else [],
        "verdict": ranked[0].verdict if ranked else "",
        "notes": list(notes(ranked)),
        "tables": study_tables(runs),
        "pictures": [
            picture
            for each in ranked
            if each.corrected.succeeded
            for caption, draw in _STUDY_FIGURES.items()
            for picture in _picture(
                f"{each.corrected.label}: {caption}", partial(drawn, draw, each)
            )
        ],
    }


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
        for case, all_series in results.benchmarks.by_case().items()
    ]
    environment = Environment(
        loader=PackageLoader("harness.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        studies=[_study(runs) for runs in latest_studies(results.runs)],
        answer=tables.answer(results.benchmarks),
        counts={
            status: sum(run.status == status for run in results.runs)
            for status in ("ok", "failed", "skipped")
        },
        cases=cases,
        troubles=tables.troubles(results.benchmarks),
        machines=tables.machines(results),
    )
