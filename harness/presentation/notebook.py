"""Tables and figures as a notebook shows them. Whatever a cell holds stays text."""

from collections.abc import Callable, Iterable
from html import escape
from typing import TYPE_CHECKING

from harness.analysis.results import RunSet
from harness.analysis.studies import comparisons, latest_studies
from harness.analysis.sweeps import sweeps_of
from harness.presentation.tables import benchmark
from harness.presentation.tables.markup import PlainTable
from harness.presentation.tables.studies import error_tables, learned_tables, notes, verdicts
from harness.presentation.tables.sweeps import sweep_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure

_MOST_ROWS, _MOST_CASES = 60, 12
_PADDING = "padding: .2em .6em"


def paragraph(text: str, is_bold: bool = False) -> str:
    inner = f"<b>{escape(text)}</b>" if is_bold else escape(text)
    return f'<p style="max-width: 50em">{inner}</p>' if text else ""


def html_table(table: PlainTable) -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        sides = ["left"] * table.labels + ["right"] * len(table.header)
        pairs = zip(cells, sides, strict=False)
        inner = (
            f'<{tag} style="text-align: {side}; {_PADDING}">{escape(c)}</{tag}>'
            for c, side in pairs
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(row(each, "td") for each in table.rows[:_MOST_ROWS])
    grid = f"<table><thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
    cut = f"The first {_MOST_ROWS} of {len(table.rows):,} rows are shown." * (
        len(table.rows) > _MOST_ROWS
    )
    return "".join(
        [paragraph(table.title, True), grid * bool(body), paragraph(cut), paragraph(table.note)]
    )


def block(parts: Iterable[str]) -> str:
    """The classes keep MathJax from reading a `$` in a name."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def results_html(results: RunSet) -> str:
    parts: list[str] = []
    for runs in latest_studies(results.runs):
        parts += map(html_table, learned_tables(runs))
        for _, headline, reasons in verdicts(comparisons(runs)):
            items = "".join(f"<li>{escape(each)}</li>" for each in reasons)
            parts += [paragraph(headline, True), f"<ul>{items}</ul>" * bool(items)]
        parts += [*map(html_table, error_tables(runs)), *map(paragraph, notes(comparisons(runs)))]
    parts += [html_table(sweep_table(each)) for each in sweeps_of(results.runs)]
    cases = list(results.benchmarks.by_case().items())
    for case, all_series in cases[:_MOST_CASES]:
        parts += [
            html_table(make(case, all_series)) for make in (benchmark.scores, benchmark.costs)
        ]
    if len(cases) > _MOST_CASES:
        parts.append(
            paragraph(
                f"The first {_MOST_CASES} of {len(cases)} cases are shown. The report has all."
            )
        )
    if (troubles := benchmark.troubles(results.benchmarks)).rows:
        parts.append(html_table(troubles))
    return block(parts or [paragraph("There are no runs.")])


def displayed(draw: Callable[[], "Figure"]) -> "Figure":
    """A figure in the project's style, which a notebook shows whether or not pyplot is in use."""
    from harness.presentation.figures.drawing import png, styled

    def picture() -> bytes:
        with styled():
            return png(figure)

    with styled():
        figure = draw()
    figure._repr_png_ = picture  # type: ignore[attr-defined]
    return figure
