"""The tables of a study."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from harness.analysis.results import Series
from harness.analysis.studies import Comparison, comparisons, heldout_error
from harness.analysis.trust import Trust
from harness.notation.numbers import MISSING, fixed, number
from harness.presentation.tables.marks import OURS_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.storage.record import Run, Study
from problems.model import Model
from problems.model.variants import is_shared, numbered

_MOST_SHOWN = 24


def _error(series: Series | None) -> str:
    if series is None:
        return MISSING
    if not series.succeeded:
        return "failed" if series.failures else "skipped"
    error = heldout_error(series)
    text = MISSING if math.isinf(error) else number(error)
    return f"{text} ({series.failures} failed)" if series.failures else text


class Judged(NamedTuple):
    verdict: str
    headline: str
    reasons: tuple[str, ...]


def verdicts(ranked: Sequence[Comparison]) -> list[Judged]:
    """On each method that was not skipped, the best first."""
    said = {
        "good": "is good: it passed every check.",
        "doubtful": "is doubtful:",
        "failed": "failed:",
    }
    return [
        Judged(
            each.trust.verdict,
            f"The fit of {each.corrected.label} {said[each.trust.verdict]}",
            each.trust.reasons,
        )
        for each in ranked
        if each.corrected.succeeded or each.corrected.failures
    ]


def necessity(found: Comparison) -> str:
    """Whether the correction is needed, as a sentence."""
    if (needed := found.needed) == "untested" or not found.uncorrected:
        return "Whether the correction is needed was not tested." if found.uncorrected else ""
    with_it, without = (
        number(heldout_error(each), 2) for each in (found.corrected, found.uncorrected)
    )
    finding = {
        "yes": "The correction is needed",
        "no": "The correction is not needed",
        "unclear": "The correction may help, but the data cannot settle it",
    }[needed]
    if needed == "unclear" and (found.obstacle or found.has_strayed):
        obstacle = found.obstacle or "a fit with it to part of the data did not converge"
        finding = f"The correction may help, but {obstacle}"
    return (
        f"{finding}: {found.corrected.label}'s held-out error is {with_it} with it and "
        f"{without} without."
    )


def ranking(name: str, ranked: Sequence[Comparison]) -> PlainTable:
    rows = [
        [
            each.corrected.marked + " (!)" * bool(each.corrected.flagged),
            each.needed if each.uncorrected else MISSING,
            _error(each.corrected),
            _error(each.uncorrected),
            fixed(each.corrected.centre("run", "fit_seconds"), 1),
        ]
        for each in ranked
    ]
    notes = [
        necessity(ranked[0]),
        "The error is the RMS error on stretches of the data that a fit did not see, as a share "
        "of the measurements' spread.",
        "The best method is first." * (len(ranked) > 1),
        "(!) marks failed diagnostics, which rank a method after those without."
        * any(each.corrected.flagged for each in ranked),
        *(
            f"{each.corrected.label} uses no equations, so it is not ranked; an error below its "
            "own is what the physics adds."
            for each in ranked
            if each.corrected.is_baseline
        ),
        OURS_NOTE * any(each.corrected.ours for each in ranked),
    ]
    header = ["method", "correction needed", "error with it", "error without", "fit_seconds"]
    return PlainTable(f"{name}: held-out error", header, rows, 2, " ".join(filter(None, notes)))


def _both(ranked: Sequence[Comparison]) -> Iterator[tuple[str, Series]]:
    for each in ranked:
        alone = "none" if each.corrected.is_baseline else "as given"
        yield "corrected" if each.uncorrected else alone, each.corrected
        if each.uncorrected:
            yield "uncorrected", each.uncorrected


def _measured(series: Series, metric: str) -> list[str]:
    """The quantities that have a metric, without those of the later of many experiments."""
    study = series.first.study
    count, model = (len(study.experiments), Model(**study.model)) if study else (0, None)
    own = [name for name in model.quantities() if not is_shared(model, name)] if model else []
    later = {numbered(name, index) for name in own for index in range(_MOST_SHOWN, count)}
    found = (n for run in series.succeeded for n, each in run.metrics.items() if metric in each)
    return [name for name in dict.fromkeys(found) if name not in later]


def _whose(name: str, study: Study) -> str:
    named = [f"{numbered(name, i)} is that of {each!r}" for i, each in enumerate(study.experiments)]
    rest = ", and so on. The first are shown, and metrics.csv has all" * (len(named) > _MOST_SHOWN)
    return f"Experiments: {', '.join(named[:_MOST_SHOWN])}{rest}."


def parameters(name: str, ranked: Sequence[Comparison]) -> PlainTable:
    rows = [
        [
            series.label,
            model,
            each,
            *(number(series.centre(each, m), 4) for m in ("mean", "std", "low95", "high95")),
        ]
        for model, series in _both(ranked)
        for each in _measured(series, "low95")
    ]
    header = ["method", "model", "parameter", "mean", "std", "95% from", "to"]
    study, note = ranked[0].corrected.first.study, ""
    if study and len(study.experiments) > 1:
        own = [name for name, each in Model(**study.model).unknowns.items() if each.per_experiment]
        note = _whose(own[0], study) if own else ""
    return PlainTable(f"{name}: parameters", header, rows, 3, note)


def _level(series: Series, quantity: str, metric: str) -> str:
    value = series.centre(quantity, metric)
    is_share = bool(series.values(quantity, "relative")) and math.isfinite(value)
    return f"{number(100 * value)}%" if is_share else number(value)


def measurements(name: str, ranked: Sequence[Comparison]) -> PlainTable:
    rows = [
        [
            series.label,
            model,
            each,
            *(_level(series, each, metric) for metric in ("noise", "heldout_rmse")),
            fixed(series.centre(each, "heldout_coverage95"), 2),
        ]
        for model, series in _both(ranked)
        for each in dict.fromkeys([*_measured(series, "heldout_rmse"), *_measured(series, "noise")])
    ]
    note = (
        "In your units, or in percent for relative noise. The noise is given where it was "
        "estimated. The coverage is the share of held-out measurements in the 95% band, noise "
        "included."
    )
    first = ranked[0].corrected.first
    if rows and first.study and len(first.study.experiments) > 1:
        note += " " + _whose(rows[0][2].rpartition("_")[0], first.study)
    header = ["method", "model", "quantity", "noise", "held-out rmse", "coverage"]
    return PlainTable(f"{name}: measurements", header, rows, 3, note)


def notes(ranked: Sequence[Comparison]) -> Iterator[str]:
    """What the verdicts have not said."""
    for model, series in _both(ranked):
        doubts, texts = Trust.of(series.succeeded).doubts, series.notes()
        if model == "uncorrected":
            texts += [f"{series.label}: {each.text}" for each in doubts if each.check == "guess"]
            yield from (f"{text} ({model} model)." for text in texts)
        else:
            yield from (f"{t}." for t in texts if not any(t.endswith(d.text) for d in doubts))
            yield from series.preferences()


def study_tables(runs: Sequence[Run]) -> list[PlainTable]:
    ranked = comparisons(runs)
    tables = (
        make(runs[0].problem, ranked) for make in (ranking, parameters, measurements) if ranked
    )
    return [table for table in tables if table.rows]
