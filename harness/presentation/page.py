"""The report as one HTML file that needs no network."""

import base64
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from harness.analysis.comparison import (
    MOST_COMPARED,
    contenders,
    leading_cases,
    learned_terms,
    ranking,
)
from harness.analysis.leaderboard.boards import Board, boards
from harness.analysis.paper.variants import counterparts
from harness.analysis.results import RunSet, Series
from harness.analysis.studies import Comparison, comparisons, latest_studies
from harness.analysis.sweeps import Sweep, sweeps_of
from harness.presentation.figures import cases as figures
from harness.presentation.figures import leaderboard as board_figures
from harness.presentation.figures import overview
from harness.presentation.figures import studies as study_figures
from harness.presentation.figures.drawing import png, styled
from harness.presentation.tables import benchmark as tables
from harness.presentation.tables import leaderboard
from harness.presentation.tables.advice import advice
from harness.presentation.tables.findings import findings
from harness.presentation.tables.studies import necessity, notes, study_tables, verdicts
from harness.presentation.tables.sweeps import sweep_table
from harness.presentation.tables.variants import comparison_table, qualified
from harness.storage.opened import OpenRun
from harness.storage.predictions import OnGrid
from harness.storage.record import Case, Run
from problems.errors import InputError

# So that the page stays quick to write and to open, however many runs there are.
_MOST_ROWS, _MOST_SECTIONS = 200, 40
_MOST_DRAWN, _MOST_DRAWN_OF_MANY, _MANY_RUNS = 12, 4, 2000
_FIGURES = {
    "Error against time, for each seed. The lower left is best.": figures.error_against_time,
    "Reliability. Under the diagonal, the bands are too narrow.": figures.reliability,
    "Predictions, for each method's lowest seed.": figures.predictions,
    "The errors of those predictions, as the mean minus the truth.": figures.errors,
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


def _most_accurate(all_series: Sequence[Series]) -> Sequence[Series]:
    """As many as a figure has room for."""
    if len(all_series) <= MOST_COMPARED:
        return all_series
    best = [each.label for each in ranking(all_series, "accuracy")[:MOST_COMPARED]]
    return [series for series in all_series if series.label in best]


def _pictures(all_series: Sequence[Series]) -> Iterator[Picture]:
    if len(shown := _most_accurate(all_series)) < len(all_series):
        yield Picture(f"The figures show the {len(shown)} most accurate.")
    for caption, draw in _FIGURES.items():
        yield from _picture(caption, partial(draw, shown))


def _calibration(cases: Mapping[Case, Sequence[Series]], results: RunSet) -> list[Picture]:
    """The figure for a wide screen, then for a narrow one."""
    published = {case: [pair[0]] for case, pair in counterparts(results).items()}
    marked = {case: [*contenders(each), *published.get(case, ())] for case, each in cases.items()}
    ran = {case: each for case, each in marked.items() if each}
    return [
        picture
        for columns in (4, 2)
        for picture in _picture(
            "Error against calibration", partial(overview.error_against_calibration, ran, columns)
        )
    ]


def _learned_terms(case: Case, all_series: Sequence[Series]) -> dict[str, object]:
    """A small figure for each method, the most accurate first, on its lowest finished seed."""
    terms, by_label = learned_terms(all_series), {each.label: each for each in all_series}
    title, pictures, grids = f"{case.short}: {', '.join(terms)}", [], {}
    for series in (by_label[each.label] for each in ranking(all_series, "accuracy")):
        for run in (run for run in series.succeeded[:1] if run.folder and terms):
            flag = ", failed diagnostics" * run.failed_diagnostics
            try:
                grid = OnGrid.of(run)
            except InputError as error:
                pictures.append(Picture(f"A figure is left out: {error}"))
                continue
            if grid.points.shape[1] <= 2 and set(terms) <= set(grid.reference):
                grids[f"{qualified(series)}, seed {run.seed}{flag}"] = grid
    others = list(grids.values())
    for caption, grid in grids.items():
        pictures += _picture(caption, partial(overview.learned_term, grid, terms, others))
    if others and (cut := overview.strongest_cut(others[0], terms)):
        title += f", along {cut[0]} = {cut[1]:.4g}, where it is largest"
    return {"title": title, "pictures": pictures}


def _study(runs: Sequence[Run], is_drawn: bool) -> dict[str, object]:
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
        "verdicts": verdicts(ranked),
        "necessity": necessity(ranked[0]) if ranked else "",
        "notes": list(notes(ranked)),
        "tables": study_tables(runs),
        "pictures": [
            picture
            for each in ranked
            if is_drawn and each.corrected.succeeded
            for caption, draw in _STUDY_FIGURES.items()
            if draw is study_figures.fields or not each.corrected.is_baseline
            for picture in _picture(
                f"{each.corrected.label}: {caption}", partial(drawn, draw, each)
            )
        ],
    }


def _board(board: Board) -> dict[str, object]:
    return {
        "name": leaderboard.name_of(board),
        "advice": advice(board),
        "table": replace(leaderboard.standings(board), note=leaderboard.basis(board)),
        "pictures": [
            picture
            for caption, draw in board_figures.FIGURES.values()
            if 1 < len(board.entries) <= _MOST_SECTIONS
            for picture in _picture(caption, partial(draw, board))
        ],
        "details": leaderboard.details(board),
    }


def _sweep(sweep: Sweep, is_drawn: bool) -> dict[str, object]:
    caption = f"Error and coverage against {sweep.name}. The line marks 95%."
    pictures = _picture(caption, partial(figures.sweep, sweep)) if is_drawn else ()
    return {"table": sweep_table(sweep), "pictures": list(pictures)}


def _case(case: Case, all_series: Sequence[Series], is_drawn: bool) -> dict[str, object]:
    shown = all_series
    if len(all_series) > _MOST_ROWS:
        best = {each.label for each in ranking(all_series, "accuracy")[:_MOST_ROWS]}
        shown = [series for series in all_series if series.label in best]
    return {
        "name": case.short,
        "description": str(case) + f": the best {len(shown)}" * (shown is not all_series),
        "tables": [
            make(case, shown)
            for make in (tables.scores, tables.gains, tables.costs, tables.comparisons)
        ],
        "pictures": list(_pictures(shown)) if is_drawn else [],
        "details": [make(case, shown) for make in (tables.sampler, tables.settings)],
    }


def html(results: RunSet) -> str:
    studies, sweeps = latest_studies(results.runs), sweeps_of(results.runs)
    drawn = _MOST_DRAWN if len(results.runs) <= _MANY_RUNS else _MOST_DRAWN_OF_MANY
    # Cases with most methods come first where not all can be shown, or drawn.
    cases = results.benchmarks.by_case()
    by_size = sorted(cases, key=lambda case: -len(cases[case]))
    places = {case: place for place, case in enumerate(by_size[:_MOST_SECTIONS])}
    leading = leading_cases(results.benchmarks)
    pictured = {
        c: _most_accurate(each) for c, each in leading.items() if places.get(c, drawn) < drawn
    }
    environment = Environment(
        loader=PackageLoader("harness.presentation"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        studies=[_study(each, n < drawn) for n, each in enumerate(studies[:_MOST_SECTIONS])],
        boards=list(map(_board, boards(results))),
        legend=leaderboard.LEGEND,
        sweeps=[_sweep(each, n < drawn) for n, each in enumerate(sweeps[:_MOST_SECTIONS])],
        is_cut=max(len(studies), len(sweeps), len(cases)) > drawn,
        most={"rows": _MOST_ROWS, "sections": _MOST_SECTIONS, "drawn": drawn},
        findings=findings(results.benchmarks),
        calibration=_calibration(pictured, results.benchmarks),
        learned=[_learned_terms(case, each) for case, each in pictured.items() if each],
        as_published=comparison_table(results.benchmarks.runs),
        answer=tables.answer(results.benchmarks),
        counts={
            status: sum(run.status == status for run in results.runs)
            for status in ("ok", "failed", "skipped")
        },
        cases=[_case(c, each, places[c] < drawn) for c, each in cases.items() if c in places],
        troubles=tables.troubles(RunSet(tuple(run for run in results.runs if not run.study))),
        machines=tables.machines(results),
    )
