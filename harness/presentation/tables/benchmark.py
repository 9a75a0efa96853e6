"""The report's tables, in no particular format."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from harness.analysis.comparison import (
    CRITERIA,
    FEWEST_SEEDS,
    MOST_COMPARED,
    SIGNIFICANCE,
    Criterion,
    Pairing,
    contenders,
    interval,
    leading_cases,
    pair,
    pair_errors,
    ranked_quantities,
    ranking,
)
from harness.analysis.leaderboard.boards import boards
from harness.analysis.results import RunSet, Series, flag_notes
from harness.analysis.studies import latest_studies
from harness.analysis.sweeps import sweeps_of
from harness.notation.numbers import MISSING, fixed, number
from harness.notation.seeds import seeds_text
from harness.presentation.tables.findings import findings, winner
from harness.presentation.tables.leaderboard import leaderboard_tables
from harness.presentation.tables.marks import OURS_NOTE, SPREAD_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.presentation.tables.studies import study_tables
from harness.presentation.tables.sweeps import sweep_table
from harness.presentation.tables.variants import comparison_table, qualified
from harness.storage.csv_text import csv_text
from harness.storage.record import Case, grouped

_SCORES = ("rel_l2", "coverage95", "error_over_std", "calibration_error", "crps")
_COSTS = ("fit_seconds", "compile_seconds", "predict_seconds", "peak_mb")


def answer(results: RunSet) -> PlainTable:
    rows = [
        [case.short, *(_best(all_series, criterion) for criterion in CRITERIA)]
        for case, all_series in leading_cases(results).items()
    ]
    return PlainTable(
        "Which method is best",
        ["case", *(f"best for {criterion}" for criterion in CRITERIA)],
        rows,
        labels=4,
        note="Each score is a median over the seeds, and lower is better. "
        "Accuracy is the geometric mean of the relative "
        "errors of the learned term and the solution, calibration the mean of their calibration "
        "errors, and cost the fit time without compilation. A run that failed, or whose "
        "diagnostics did, counts as the worst. A baseline with no equations is not ranked. The "
        "best calibrated method may still be overconfident: see its coverage95. " + OURS_NOTE,
    )


def _best(all_series: Sequence[Series], criterion: Criterion) -> str:
    best, score, caveat = winner(all_series, criterion)
    if not best:
        return caveat
    text = f"{qualified(best)}: {number(score, 2)}{' s' if criterion == 'cost' else ''}"
    if best.flagged:
        text += f", flagged on {best.flagged} of {len(best.runs)} seeds"
    return f"{text} ({caveat})" if caveat else text


def _estimate(series: Series, quantity: str, metric: str) -> str:
    def show(value: float) -> str:
        return (
            fixed(value, 2) if metric.startswith(("coverage", "calibration")) else number(value, 2)
        )

    low, high = interval(list(series.values(quantity, metric).values()), metric)
    centre = show(series.centre(quantity, metric))
    return centre if math.isnan(low) else f"{centre} [{show(low)}, {show(high)}]"


def scores(case: Case, all_series: Sequence[Series]) -> PlainTable:
    rows, remarks = [], []
    metrics = [all_series[0].coverage_metric if each == "coverage95" else each for each in _SCORES]
    for series in all_series:
        start = [qualified(series), series.finished]
        if not series.succeeded:
            rows.append([*start, *[MISSING] * (1 + len(_SCORES))])
        remarks += series.preferences()
        remarks += [f"{series.label} gives {estimate}." for estimate in series.constants()]
        for name in series.quantities:
            if series.values(name, "rmse") and not series.values(name, "rel_l2"):
                remarks.append(
                    f"The true {name} is zero; {series.label}'s rmse is "
                    f"{_estimate(series, name, 'rmse')}."
                )
            if series.values(name, "crps"):
                rows.append(
                    [*start, name, *(_estimate(series, name, metric) for metric in metrics)]
                )
                start = ["", ""]
    note = (
        "Each value is the median over the finished seeds, or the mean for coverage95. The "
        "brackets give a 95% bootstrap interval, which for fewer than 6 seeds is about their "
        "range. "
        f"{SPREAD_NOTE}"
    )
    if any(series.flagged for series in all_series):
        remarks += ["A flagged run is one whose diagnostics failed.", *flag_notes(all_series)]
    remarks += [OURS_NOTE] * any(series.ours for series in all_series)
    header = ["method", "seeds", "quantity", *metrics]
    return PlainTable(
        f"{case.short}: accuracy and calibration", header, rows, 3, " ".join([note, *remarks])
    )


def costs(case: Case, all_series: Sequence[Series]) -> PlainTable:
    rows = [
        [
            series.marked,
            series.first.engine or MISSING,
            _estimate(series, "run", _COSTS[0]),
            *(number(series.centre("run", metric), 2) for metric in _COSTS[1:]),
        ]
        for series in all_series
        if series.succeeded
    ]
    return PlainTable(
        f"{case.short}: cost",
        ["method", "engine", *_COSTS],
        rows,
        2,
        "Each value is a median over the seeds. compile_seconds is the largest instead, since the "
        "seeds share one compilation.",
    )


def _paired(found: Pairing, first: str, second: str) -> list[str]:
    finding = "cannot be told apart"
    if found.distinct:
        finding = f"{first if found.first_ahead else second} is better"
    elif found.seeds < FEWEST_SEEDS:
        finding += ": too few seeds"
    wins = f"{found.wins} of {found.seeds}"
    return [finding, wins, number(found.ratio, 2), number(found.p_value, 2)]


def gains(case: Case, all_series: Sequence[Series]) -> PlainTable:
    """Each method against the baseline, on the quantities that the baseline can predict."""
    baselines = [series for series in all_series if series.is_baseline and series.succeeded]
    rows = [
        [name, series.label, *_paired(found, series.label, baseline.label)]
        for baseline in baselines[:1]
        for name in ranked_quantities(all_series)
        for series in contenders(all_series)
        if not series.is_baseline
        and (sound := Series(tuple(r for r in series.runs if not r.failed_diagnostics))).runs
        and (found := pair_errors(sound, baseline, name)).seeds
    ]
    return PlainTable(
        f"{case.short}: what the physics adds",
        ["quantity", "method", "finding", "wins", "gain", "p"],
        rows,
        3,
        "The gain is the error of the baseline with no equations, divided by the method's error, "
        "as a median over the seeds. "
        "Below 1, regression of the observations alone is more accurate. Flagged runs are left "
        "out.",
    )


def comparisons(case: Case, all_series: Sequence[Series]) -> PlainTable:
    rows = [
        [criterion, a.label, b.label, *_paired(pair(a, b), a.label, b.label)]
        for criterion in CRITERIA
        for a, b in combinations(ranking(all_series, criterion)[:MOST_COMPARED], 2)
        if math.isfinite(a.median)
    ]
    return PlainTable(
        f"{case.short}: paired comparisons",
        ["for", "A", "B", "finding", "A wins", "B / A", "p"],
        rows,
        labels=4,
        note="The methods are compared on "
        f"{', '.join(ranked_quantities(all_series)) or 'no shared quantity'}. "
        "Methods see the same data for each seed, and a flagged run loses to a sound one. "
        f"The test is Wilcoxon's signed-rank test at the level {SIGNIFICANCE}, which needs "
        f"{FEWEST_SEEDS} seeds or more. Its p is not adjusted for the number of comparisons."
        + f" Only the best {MOST_COMPARED} are compared."
        * (len(all_series) > MOST_COMPARED),
    )


def sampler(case: Case, all_series: Sequence[Series]) -> PlainTable:
    digits = {"acceptance": 2, "divergences": 0, "r_hat": 2, "ess": 0}
    rows = [
        [run.label, str(run.seed), "yes" if run.diagnostics.get("mixed") else "NO"]
        + [
            MISSING if run.diagnostics.get(key) is None else fixed(run.diagnostics[key], places)
            for key, places in digits.items()
        ]
        for series in all_series
        for run in series.runs
        if "r_hat" in run.diagnostics
    ]
    header = ["method", "seed", "mixed", "acceptance", "divergences", "R-hat", "ESS"]
    note = "R-hat and the effective sample size (ESS) are the worst over the predictions."
    return PlainTable(f"{case.short}: sampler diagnostics", header, rows, 3, note)


def settings(case: Case, all_series: Sequence[Series]) -> PlainTable:
    rows = [
        [
            series.label,
            ", ".join(f"{name}={value}" for name, value in series.first.settings.items()),
        ]
        for series in all_series
        if series.first.settings and series.first.status != "skipped"
    ]
    return PlainTable(f"{case.short}: settings", ["method", "settings"], rows, 2)


def troubles(results: RunSet) -> PlainTable:
    rows = [
        [case.short, note]
        for case, all_series in results.by_case().items()
        for series in all_series
        for note in series.notes()
    ]
    return PlainTable("Failed and skipped runs, and warnings", ["case", "what happened"], rows, 2)


def machines(results: RunSet) -> PlainTable:
    def listed(entries: dict[str, object]) -> str:
        return ", ".join(f"{name} {value}" for name, value in entries.items())

    alike = grouped(
        (run for run in results.runs if run.hardware),
        lambda run: (listed(run.hardware), listed({**run.versions, "code": run.code})),
    )
    rows = [[*key, str(len(runs))] for key, runs in alike.items()]
    return PlainTable(
        "Hardware and versions",
        ["hardware", "versions", "runs"],
        rows,
        2,
        "Each run used one thread.",
    )


def all_tables(results: RunSet) -> Iterator[PlainTable]:
    """Those of the Markdown and LaTeX reports."""
    tables = [table for runs in latest_studies(results.runs) for table in study_tables(runs)]
    tables += leaderboard_tables(boards(results))
    tables += [findings(results.benchmarks), answer(results.benchmarks)]
    tables.append(comparison_table(results.benchmarks.runs))
    tables += [sweep_table(sweep) for sweep in sweeps_of(results.runs)]
    for case, all_series in results.benchmarks.by_case().items():
        tables += [make(case, all_series) for make in (scores, gains, costs, comparisons)]
    return (table for table in [*tables, troubles(results), machines(results)] if table.rows)


def summary_csv(results: RunSet) -> str:
    """A row for each metric of each method on each case."""
    rows: list[list[object]] = []
    for case, all_series in results.by_case().items():
        for series in all_series:
            keys = [
                *case,
                series.label,
                seeds_text(run.seed for run in series.runs),
                len(series.succeeded),
                series.failures,
            ]
            measured = dict.fromkeys(
                (name, metric)
                for run in series.succeeded
                for name, metrics in run.metrics.items()
                for metric in metrics
            )
            for name, metric in measured or [("", "")]:
                bounds = interval(list(series.values(name, metric).values()), metric)
                rows.append([*keys, name, metric, series.centre(name, metric), *bounds])
    return csv_text(
        [
            *Case._fields,
            "method",
            "seeds",
            "finished",
            "failed",
            "quantity",
            "metric",
            "value",
            "low",
            "high",
        ],
        rows,
    )
