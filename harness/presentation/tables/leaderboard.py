"""The leaderboard's tables."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from harness.analysis.comparison import RIGHT_WIDTH
from harness.analysis.leaderboard.boards import GOOD_SKILL, Board, Entry, regime_of
from harness.analysis.leaderboard.ranks import rank_interval
from harness.analysis.leaderboard.readings import coverage_of
from harness.analysis.results import Series, flag_notes
from harness.notation.numbers import MISSING, fixed, number
from harness.notation.seeds import seeds_text
from harness.presentation.tables.advice import advice, some_of
from harness.presentation.tables.findings import listed
from harness.presentation.tables.marks import OURS_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.storage.csv_text import csv_text
from harness.storage.record import Run, grouped
from problems.measured.problem import MeasuredProblem

LEGEND = (
    "Methods are ranked on each data set by the error of the learned term, or on measured data by "
    "that of the simulation. A run that failed, and a problem that a method was not tried on, take "
    "the last place. The mean rank weights all problems alike, and has a 95% confidence interval "
    "over them. The other columns cover only the problems that a method was tried on. Error, R² "
    "and seconds are medians, and coverage is the mean share of the truth in the 95% band. A "
    "band is too narrow if "
    f"the error is over {RIGHT_WIDTH:g} times its standard deviation, and too wide if it is under "
    f"1/{RIGHT_WIDTH:g} of it. "
    "A flagged run is one whose method gave a warning about its fit; it is still ranked. "
    + OURS_NOTE
)


def name_of(board: Board) -> str:
    return board.suite + f", {board.preset} preset" * (board.preset != "standard")


def basis(board: Board) -> str:
    """What the board rests on."""

    def design(problem: str) -> str:
        firsts = (next(iter(each.values())) for each in board.runs[problem])
        seeds: dict[str, list[str]] = {}
        for regime, own in grouped(firsts, lambda run: run.regime).items():
            seeds.setdefault(seeds_text(run.seed for run in own), []).append(regime)
        return ", ".join(f"{listed(regimes)} on {text}" for text, regimes in seeds.items())

    alike: dict[str, list[str]] = {}
    for name in board.problems:
        alike.setdefault(design(name), []).append(name)
    designs = (f"{some_of(own)} with " * (len(alike) > 1) + each for each, own in alike.items())
    count = len(board.problems)
    share = f" of the suite's {board.size}" * (count < board.size)
    text = f"These standings rest on {count}{share} problems: {'; '.join(designs)}."
    if board.unshared:
        text += (
            f" {listed(board.unshared)} cannot be ranked, since no regime and seed was run by all "
            "the methods; run the same ones."
        )
    return text


def _share(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:.0%}"


def _error(value: float) -> str:
    return "failed" if value == math.inf else number(value, 2)


def _row(entry: Entry, methods: int) -> list[str]:
    series, skill = entry.series, entry.median("skill")
    low, high = rank_interval(entry.ranks, methods)
    return [
        series.marked,
        f"{entry.mean_rank:.1f} [{low:.1f}, {high:.1f}]",
        _error(entry.median("error")),
        fixed(entry.mean("coverage"), 2),
        _share(entry.too_narrow),
        _share(entry.too_wide),
        "< −1" if skill < -1 else fixed(skill, 3),
        _share(entry.good_forecasts),
        fixed(entry.mean("forecast_coverage"), 2),
        _share(entry.forecasts_too_wide),
        f"{series.failures} of {len(series.runs)}",
        str(series.flagged),
        str(entry.untried),
        number(entry.median("seconds"), 2),
    ]


def standings(board: Board) -> PlainTable:
    header = [
        "method",
        "mean rank",
        "error",
        "coverage",
        "too narrow",
        "too wide",
        "forecast R²",
        f"R² > {GOOD_SKILL}",
        "forecast coverage",
        "forecast too wide",
        "failed",
        "flagged",
        "not tried",
        "seconds",
    ]
    rows = [_row(each, len(board.entries)) for each in board.entries]
    note = " ".join(
        [advice(board), basis(board), *flag_notes(e.series for e in board.entries)]
    ).strip()
    return PlainTable(f"Leaderboard: {name_of(board)}", header, rows, 1, note)


def by_regime(board: Board) -> PlainTable:
    """Empty unless there are regimes to compare."""
    measures: dict[str, Callable[[Entry], str]] = {
        "mean rank": lambda entry: f"{entry.mean_rank:.1f}",
        "error": lambda entry: _error(entry.median("error")),
        "coverage": lambda entry: fixed(entry.mean("coverage"), 2),
        f"R² > {GOOD_SKILL}": lambda entry: _share(entry.good_forecasts),
    }
    regimes = {name: {e.label: e for e in own.entries} for name, own in board.regimes.items()}
    rows = [
        [
            measure * (at == 0),
            regime,
            *(cell(own[each.label]) if each.label in own else MISSING for each in board.entries),
        ]
        for measure, cell in measures.items()
        for at, (regime, own) in enumerate(regimes.items())
        if len(regimes) > 1
    ]
    header = ["measure", "regime", *(entry.series.marked for entry in board.entries)]
    note = "Each regime is ranked alone here, on the problems that have it."
    return PlainTable(f"{name_of(board)}: standings in each regime", header, rows, 2, note)


def by_problem(board: Board) -> PlainTable:
    def cell(entry: Entry, problem: str) -> str:
        own = entry.readings.get(problem)
        return _error(statistics.median(each.error for each in own)) if own else MISSING

    rows = [[name, *(cell(entry, name) for entry in board.entries)] for name in board.problems]
    header = ["problem", *(entry.series.marked for entry in board.entries)]
    note = "Each cell is the median relative error over the regimes and the seeds."
    return PlainTable(f"{name_of(board)}: error on each problem", header, rows, 1, note)


def beside_published(board: Board) -> PlainTable:
    """The test records' errors in their own units."""
    rows = []
    for name, problem in board.problems.items():
        runs = [each for each in board.runs[name] if regime_of(each) == "test"]
        if not isinstance(problem, MeasuredProblem) or not runs:
            continue
        own = [Series(tuple(each[n] for each in runs)) for n in runs[0]]
        for record in (n for n in problem.headline[1:] if any(s.values(n, "rmse") for s in own)):
            start = [f"{name}, {record}" if record != "test" else name, problem.unit]
            for series in sorted(own, key=lambda each: _rmse(each, record)):
                finished = [run.metrics.get(record, {}) for run in series.succeeded] or [{}]
                coverage = statistics.fmean(map(coverage_of, finished))
                error = _rmse(series, record)
                cells = ["failed" if error == math.inf else number(error), fixed(coverage, 2)]
                rows.append([*start, series.marked, *cells])
                start = ["", ""]
            rows += [
                ["", "", f"published: {each.model} ({each.source})", number(each.rmse), MISSING]
                for each in problem.published
                if each.record == record
            ]
    return PlainTable(
        f"{name_of(board)}: the test records",
        ["record", "unit", "method", "RMS error", "coverage"],
        rows,
        3,
        "Each test record is simulated freely from its start. Coverage is the share of its "
        "measurements that lie in the 95% band, which includes the noise. "
        "A row marked as published is the score that others report, and was not run here.",
    )


def _rmse(series: Series, record: str) -> float:
    values = series.values(record, "rmse")
    return statistics.median(values.get(run.seed, math.inf) for run in series.runs)


def setbacks(runs: Sequence[Run]) -> Iterator[str]:
    """Each method's failures and reasons for skipping, once for all the problems that share one."""
    unfinished = (run for run in runs if run.status != "ok" or "no_forecast" in run.diagnostics)

    def cause(run: Run) -> tuple[str, str, str]:
        if run.status == "ok":
            return run.label, "gave no forecast", run.diagnostics["no_forecast"]
        return run.label, run.status, run.reason

    by_cause = grouped(unfinished, cause)
    alike: dict[tuple[str, str, str], list[str]] = {}
    for (label, status, reason), own in by_cause.items():
        names = list(dict.fromkeys(run.problem for run in own))
        alike.setdefault((status, some_of(names), reason), []).append(label)
    for (status, problems, reason), labels in alike.items():
        yield f"{listed(labels)} {status} on {problems}{f': {reason}' * bool(reason)}"


def details(board: Board) -> list[PlainTable]:
    """The tables that follow the standings."""
    tables = (make(board) for make in (by_regime, by_problem, beside_published))
    return [each for each in tables if each.rows]


def leaderboard_tables(boards: Sequence[Board]) -> list[PlainTable]:
    """The standings first, with the legend under the last of them."""
    first = list(map(standings, boards))
    first[-1:] = [replace(each, note=f"{each.note} {LEGEND}") for each in first[-1:]]
    return [*first, *(table for board in boards for table in details(board))]


def leaderboard_csv(boards: Sequence[Board]) -> str:
    header = [
        *("suite", "preset", "method", "problems", "mean_rank", "rank_low", "rank_high"),
        *("critical_difference", "error", "coverage95", "too_narrow", "too_wide", "forecast_r2"),
        *("good_forecasts", "forecast_coverage95", "runs", "failed", "flagged", "not_tried"),
        *("fit_seconds", "forecasts_too_wide"),
    ]
    rows = [
        [
            *(board.suite, board.preset, each.label, len(board.problems), each.mean_rank),
            *(
                *rank_interval(each.ranks, len(board.entries)),
                board.critical_difference,
                each.median("error"),
            ),
            *(each.mean("coverage"), each.too_narrow, each.too_wide, each.median("skill")),
            *(each.good_forecasts, each.mean("forecast_coverage"), len(each.series.runs)),
            *(each.series.failures, each.series.flagged, each.untried, each.median("seconds")),
            each.forecasts_too_wide,
        ]
        for board in boards
        for each in board.entries
    ]
    return csv_text(header, rows)
