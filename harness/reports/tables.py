"""The report's tables, in no particular format."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from harness.files.csv_text import csv_text
from harness.formatting import MISSING, fixed, number
from harness.reports.comparison import (
    CRITERIA,
    FEWEST_SEEDS,
    SIGNIFICANCE,
    Criterion,
    interval,
    pair,
    ranking,
    shared_quantities,
)
from harness.reports.markup import PlainTable
from harness.reports.sweeps import sweeps_of
from harness.results import OURS_NOTE, Results, Series, grouped, seeds_text
from harness.runs.record import Case
from harness.studies.tables import study_tables
from harness.studies.verdicts import latest_studies

MOST_COMPARED = 8
_SCORES = ("rel_l2", "coverage95", "calibration_error", "crps")
_COSTS = ("fit_seconds", "compile_seconds", "predict_seconds", "peak_mb")


def answer(results: Results) -> PlainTable:
    cases = results.by_case()
    contested = {case: each for case, each in cases.items() if len(ranking(each, "cost")) > 1}
    rows = [
        [case.short, *(_best(all_series, criterion) for criterion in CRITERIA)]
        for case, all_series in (contested or cases).items()
    ]
    return PlainTable(
        "Which method is best",
        ["case", *(f"best for {criterion}" for criterion in CRITERIA)],
        rows,
        labels=4,
        note="Medians over seeds; lower is better. Accuracy is the geometric mean of the relative "
        "errors of the headline quantities, calibration the mean of their calibration errors, and "
        "cost the fit time without compilation. A failed run counts as the worst. The best "
        "calibrated method may still be overconfident: see its coverage95. " + OURS_NOTE,
    )


def _best(all_series: Sequence[Series], criterion: Criterion) -> str:
    standings = ranking(all_series, criterion)
    if not standings or math.isinf(standings[0].median):
        return "no method finished"
    best, *others = standings
    name = next(series.marked for series in all_series if series.label == best.label)
    text = f"{name}: {number(best.median, 2)}{' s' if criterion == 'cost' else ''}"
    if any(series.warned for series in all_series if series.label == best.label):
        text += ", with warnings"
    pairings = {other.label: pair(best, other) for other in others[: MOST_COMPARED - 1]}
    if not others:
        return f"{text} (the only method)"
    if max(each.seeds for each in pairings.values()) < FEWEST_SEEDS:
        return f"{text} (too few seeds to be sure)"
    level = [label for label, each in pairings.items() if not (each.distinct and each.first_ahead)]
    return f"{text} (cannot be told apart from {', '.join(level)})" if level else text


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
    for series in all_series:
        start = [series.marked, series.finished]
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
                    [*start, name, *(_estimate(series, name, metric) for metric in _SCORES)]
                )
                start = ["", ""]
    note = "Median over the finished seeds (coverage95: mean), with a 95% bootstrap interval."
    remarks += [OURS_NOTE] * any(series.ours for series in all_series)
    header = ["method", "seeds", "quantity", *_SCORES]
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
        "Medians; compile_seconds is the largest, since seeds share a compilation.",
    )


def comparisons(case: Case, all_series: Sequence[Series]) -> PlainTable:
    rows = []
    for criterion in CRITERIA:
        for first, second in combinations(ranking(all_series, criterion)[:MOST_COMPARED], 2):
            found = pair(first, second)
            finding = "cannot be told apart"
            if found.distinct:
                finding = f"{(first if found.first_ahead else second).label} is better"
            elif found.seeds < FEWEST_SEEDS:
                finding += ": too few seeds"
            numbers = [
                f"{found.wins} of {found.seeds}",
                number(found.ratio, 2),
                number(found.p_value, 2),
            ]
            rows.append([criterion, first.label, second.label, finding, *numbers])
    return PlainTable(
        f"{case.short}: paired comparisons",
        ["for", "A", "B", "finding", "A wins", "B / A", "p"],
        rows,
        labels=4,
        note=f"On {', '.join(shared_quantities(all_series)) or 'no shared quantity'}. "
        "Methods see the same data for each seed. "
        f"Wilcoxon's signed-rank test at {SIGNIFICANCE}, which needs {FEWEST_SEEDS} seeds or "
        "more; p is not adjusted for the number of comparisons."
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


def troubles(results: Results) -> PlainTable:
    rows = [
        [case.short, note]
        for case, all_series in results.by_case().items()
        for series in all_series
        for note in series.notes()
    ]
    return PlainTable("Failed and skipped runs, and warnings", ["case", "what happened"], rows, 2)


def machines(results: Results) -> PlainTable:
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


def all_tables(results: Results) -> Iterator[PlainTable]:
    """Those of the Markdown and LaTeX reports."""
    tables = [table for runs in latest_studies(results.runs) for table in study_tables(runs)]
    tables.append(answer(results.benchmarks))
    tables += [sweep.table() for sweep in sweeps_of(results.runs)]
    for case, all_series in results.benchmarks.by_case().items():
        tables += [make(case, all_series) for make in (scores, costs, comparisons)]
    return (table for table in [*tables, troubles(results), machines(results)] if table.rows)


def summary_csv(results: Results) -> str:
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
