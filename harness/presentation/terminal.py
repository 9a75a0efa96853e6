"""Tables for a terminal of 100 columns."""

import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from harness.analysis.leaderboard.boards import boards
from harness.analysis.paper.variants import METHOD, VARIANTS, variant
from harness.analysis.results import OURS, RunSet, Series
from harness.analysis.studies import comparisons, latest_studies
from harness.analysis.sweeps import sweeps_of
from harness.notation.numbers import fixed, number
from harness.notation.seeds import seeds_text
from harness.presentation.tables.leaderboard import leaderboard_tables, setbacks
from harness.presentation.tables.marks import OURS_NOTE, SPREAD_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.presentation.tables.studies import error_tables, learned_tables, notes, verdicts
from harness.presentation.tables.sweeps import sweep_notes, sweep_table
from harness.registry.catalogue import Catalogue, catalogue
from harness.storage.record import Run
from problems.base import Problem
from problems.errors import NO_DATA

WIDTH = 100
_GAP, _LEAST_LABEL = 2, 12
_SCORES = ("rel_l2", "rmse", "coverage95", "error_over_std", "width95", "crps", "nll")


def as_text(content: RenderableType) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=WIDTH, color_system=None, force_jupyter=False).print(content)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines()).strip("\n")


def table(labels: Sequence[str], numbers: Sequence[str] = ()) -> Table:
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in labels:
        result.add_column(Text(name), overflow="fold")
    for name in numbers:
        result.add_column(Text(name), justify="right", no_wrap=True)
    return result


def add_row(target: Table, *cells: str) -> None:
    """Cells are `Text`, so that brackets in a name are not read as markup."""
    target.add_row(*map(Text, cells))


def results_table(results: RunSet) -> Group:
    parts: list[RenderableType] = []
    for runs in latest_studies(results.runs):
        parts += map(plain_table, learned_tables(runs))
        for _, headline, reasons in verdicts(comparisons(runs)):
            parts += [
                Text(headline, "bold"),
                *(Padding(Text(f"- {each}"), (0, 0, 0, 2)) for each in reasons),
            ]
        parts += [
            "",
            *map(plain_table, error_tables(runs)),
            *map(Text, notes(comparisons(runs))),
            "",
        ]
    for sweep in sweeps_of(results.runs):
        parts += [plain_table(sweep_table(sweep)), *map(Text, sweep_notes(sweep))]
    # A table for each of a suite's dozens of problems would bury the answer.
    results, summary = _summed_up(results.benchmarks)
    for case, all_series in results.by_case().items():
        seeds = seeds_text(run.seed for series in all_series for run in series.runs)
        # A list of changed settings would crowd out the numbers, so it goes in a footnote.
        footnotes = count(1)
        named = {
            series.first.method + (f" [{next(footnotes)}]" if series.first.changes else ""): series
            for series in all_series
        }
        parts += [Text(f"{case}, {seeds}", "bold"), "", _scores(named), ""]
        if any(series.succeeded for series in all_series):
            parts += [_costs(named), ""]
        if remarks := [
            Text(note) for name, series in named.items() for note in _notes(name, series)
        ]:
            parts += [*remarks, ""]
    if len({run.seed for run in results.runs}) > 1:
        parts.append(
            Text(
                "Each value is a median over the seeds, except that coverage95 is their mean and "
                "compile_seconds their largest."
            )
        )
    if any(run.status == "ok" for run in results.runs):
        parts.append(Text(SPREAD_NOTE))
    if any(variant(run) == VARIANTS["standard"] for run in results.runs):
        parts.append(
            Text(
                f"{METHOD} ran with the settings that were tuned here. '--preset paper' runs it as "
                "published, and 'harness report' shows both."
            )
        )
    if any(Series((run,)).ours for run in results.runs):
        parts.append(Text(OURS_NOTE))
    return Group(*parts, *[""] * bool(parts and summary), *summary)


def _summed_up(results: RunSet) -> tuple[RunSet, list[RenderableType]]:
    """The runs that get tables of their own, and the leaderboard of the others."""
    found = [each for each in boards(results) if each.suite != "paper"]
    labels = {(each.suite, each.preset): each.labels for each in found}
    suites = {name: each.suite for name, each in catalogue().every_problem.items()}

    def is_summed_up(run: Run) -> bool:
        if run.reason.startswith(NO_DATA):
            return True
        ranked = labels.get((suites.get(run.problem, ""), run.preset))
        is_shown = ranked and (run.label in ranked or not run.changes)
        return bool(is_shown) and run.physics == "corrected"

    summed, rest = ([run for run in results.runs if is_summed_up(run) == b] for b in (True, False))
    notes = list(setbacks(summed))
    if any(run.status == "ok" and Series((run,)).is_baseline for run in summed):
        notes.append("A method with no equations is not ranked; 'harness report' has its errors.")
    return RunSet(tuple(rest)), [*map(plain_table, leaderboard_tables(found)), *map(Text, notes)]


def _scores(named: dict[str, Series]) -> Table:
    coverage = next(iter(named.values())).coverage_metric
    result = table(["method", "quantity"], _SCORES)
    for label, series in named.items():
        label += OURS * series.ours
        if series.warned:
            label += " (!)"
        if series.failures and series.succeeded:
            label += f"\n({series.failures} of {len(series.runs)} failed)"
        if not series.succeeded:
            add_row(result, label, "failed" if series.failures else "skipped")
        for quantity in (name for name in series.quantities if series.values(name, "rmse")):
            values = {metric: series.centre(quantity, metric) for metric in _SCORES}
            values["coverage95"] = series.centre(quantity, coverage)
            cells = (
                fixed(value, 2) if metric == "coverage95" else number(value)
                for metric, value in values.items()
            )
            add_row(result, label, quantity, *cells)
            label = ""
    return result


def _costs(named: dict[str, Series]) -> Table:
    times = ["fit_seconds", "compile_seconds", "predict_seconds"]
    result = table(["method", "engine"], [*times, "peak_mb"])
    for label, series in named.items():
        if series.succeeded:
            seconds = (fixed(series.centre("run", name), 2) for name in times)
            add_row(
                result,
                label,
                series.first.engine,
                *seconds,
                fixed(series.centre("run", "peak_mb"), 0),
            )
    return result


def _notes(label: str, series: Series) -> Iterator[str]:
    if series.first.changes:
        yield f"{label} is {series.label}"
    yield from (f"{label} gives {estimate}" for estimate in series.constants())
    yield from series.notes()
    if series.succeeded and series.coverage_metric != "coverage95":
        yield f"{label}'s bands include the noise, and are scored on the measurements"
    for run in series.succeeded[:1]:
        if summary := run.diagnostics.get("summary"):
            yield f"{label}, seed {run.seed}: {summary}"


def plain_table(content: PlainTable) -> Group:
    """Columns of numbers that do not fit go on in a further table, with the labels repeated."""
    parts: list[RenderableType] = []
    for columns in _fitting_columns(content):
        part = table(content.header[: content.labels], [content.header[at] for at in columns])
        for row in content.rows:
            add_row(part, *row[: content.labels], *(row[at] for at in columns))
        parts += ["", part]
    note = Text(f"\n{content.note}\n" if content.note else "")
    return Group(Text(content.title, "bold"), *parts, note)


def _fitting_columns(content: PlainTable) -> list[list[int]]:
    columns = list(zip(content.header, *content.rows, strict=True))
    widths = [max(map(cell_len, cells)) for cells in columns]
    # A label can wrap, at best between its words, and a number cannot.
    room = WIDTH
    for width, cells in zip(widths, columns[: content.labels], strict=False):
        word = max(map(cell_len, " ".join(cells).split()), default=0)
        room -= min(width, max(word, _LEAST_LABEL), 2 * _LEAST_LABEL) + _GAP
    groups: list[list[int]] = [[]]
    for at in range(content.labels, len(widths)):
        if groups[-1] and sum(widths[each] + _GAP for each in [*groups[-1], at]) - _GAP > room:
            groups.append([])
        groups[-1].append(at)
    return groups


def problems_table(problems: Iterable[Problem]) -> Table:
    result = table(["problem", "regimes", "physics", "what it is"])
    result.columns[0].no_wrap = True
    for each in problems:
        add_row(result, each.name, ", ".join(each.regimes), ", ".join(each.physics), each.summary)
    return result


def catalogue_table(catalogue: Catalogue) -> Group:
    problems, suites = problems_table(catalogue.problems.values()), table(["suite", "problems"])
    for name, own in catalogue.suites.items():
        add_row(suites, name, ", ".join(own))
    methods = table(["method", "engine", "what it is"])
    for name, method in catalogue.methods.items():
        add_row(methods, name + OURS * method.ours, method.engine, method.summary)
    for each in (suites, methods):
        each.columns[0].no_wrap = True
    presets = Text(
        f"Presets: {', '.join(catalogue.presets)}. The first preset, regime and physics are the "
        "defaults."
    )
    return Group(problems, "", suites, "", methods, "", Text(OURS_NOTE), presets)


def settings_table(catalogue: Catalogue, methods: Sequence[str]) -> Table:
    result = table(["setting", "standard", "meaning"])
    result.columns[0].no_wrap = True
    for method in map(catalogue.methods.__getitem__, methods):
        values = method.settings().model_dump()
        for name, field in method.settings_type.model_fields.items():
            add_row(result, f"{method.name}.{name}", str(values[name]), field.description or "")
    return result


def tables_text(tables: Sequence[PlainTable], ending: str) -> str:
    return as_text(Group(*map(plain_table, tables), Text(ending)))
