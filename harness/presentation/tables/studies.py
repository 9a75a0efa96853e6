"""The tables of a fit to a user's data: what was learned, and how well that predicts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.analysis.results import Series
from harness.analysis.studies import Comparison, comparisons, heldout_error
from harness.analysis.trust import Trust
from harness.notation.numbers import MISSING, fixed, number
from harness.presentation.tables.findings import listed
from harness.presentation.tables.marks import OURS_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.scoring.metrics import half_width
from harness.storage.record import Run
from problems.model import Model
from problems.model.joint import owners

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
    """The verdict on each method that was not skipped, with the best first."""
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
    """Whether the corrections are needed, in a sentence or two."""
    together, each = _necessity_of_all(found), found.each_needed
    if len(each) < 2 or found.needed == "no" or "untested" in each.values():
        return together
    said = {"yes": "is needed", "no": "is not needed", "unclear": "may or may not be needed"}
    apart = listed([f"{name} {said[answer]}" for name, answer in each.items()])
    return f"{together} By the evidence for each correction alone, {apart}.".lstrip()


def _necessity_of_all(found: Comparison) -> str:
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
    if len(found.each_needed) > 1 and needed == "yes":
        finding = "At least one correction is needed"
    if needed == "unclear" and (found.obstacle or found.has_strayed):
        obstacle = found.obstacle or "a fit with it to part of the data did not converge"
        finding = f"The correction may help, but {obstacle}"
    if needed == "yes" and found.is_contradicted:
        finding += ", since the measurements contradict the equations without it"
    return (
        f"{finding}: the held-out error of {found.corrected.label} is {with_it} with it and "
        f"{without} without it."
    )


def ranking(name: str, ranked: Sequence[Comparison]) -> PlainTable:
    rows = [
        [
            each.corrected.marked + " (!)" * bool(each.corrected.flagged),
            each.needed if each.uncorrected and each.needed != "untested" else MISSING,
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
        "(!) marks a method whose diagnostics failed; it is ranked after the others."
        * any(each.corrected.flagged for each in ranked),
        *(
            f"{each.corrected.label} uses no equations, so it is not ranked. It shows how well "
            "the data can be predicted without physics."
            for each in ranked
            if each.corrected.is_baseline
        ),
        OURS_NOTE * any(each.corrected.ours for each in ranked),
    ]
    header = ["method", "correction needed", "error with it", "error without", "fit_seconds"]
    rows = rows if any(row[2] != MISSING for row in rows) else []
    return PlainTable(f"{name}: held-out error", header, rows, 2, " ".join(filter(None, notes)))


def _both(ranked: Sequence[Comparison]) -> Iterator[tuple[str, Series]]:
    for each in ranked:
        alone = "none" if each.corrected.is_baseline else "as given"
        yield "corrected" if each.uncorrected else alone, each.corrected
        if each.uncorrected:
            yield "uncorrected", each.uncorrected


def _rows(ranked: Sequence[Comparison], *metrics: str) -> Iterator[tuple[Series, str, list[str]]]:
    """Each stored quantity that has one of the metrics, with the labels of its row in a table."""
    for model, series in _both(ranked):
        study = series.first.study
        labels = list(study.experiments) if study else []
        numbered = owners(Model(**study.model), len(labels)) if study else {}
        stored = (
            n for m in metrics for r in series.succeeded for n, e in r.metrics.items() if m in e
        )
        for key in dict.fromkeys(stored):
            name, index = numbered.get(key, (key, 0))
            if index < _MOST_SHOWN:
                whose = labels[index] if key in numbered else "all" * bool(numbered)
                yield series, key, [series.label, model, name, whose or MISSING]


def _cut_note(ranked: Sequence[Comparison]) -> str:
    study = ranked[0].corrected.first.study
    is_cut = study is not None and len(study.experiments) > _MOST_SHOWN
    return f"The first {_MOST_SHOWN} experiments are shown, and metrics.csv has all." * is_cut


def corrections(name: str, best: Comparison) -> Iterator[PlainTable]:
    """A few values of each correction, in the best method's fit on its lowest seed."""
    z = half_width(0.95)
    for run in best.corrected.succeeded[:1]:
        for correction, columns in run.diagnostics.get("correction_values", {}).items():
            *arguments, _, _ = columns
            ends = (
                Model(**run.study.model).corrections[correction].ends if run.study else (None,) * 2
            )
            rows = [
                [number(e) for e in (*at, *np.clip([mean, mean - z * std, mean + z * std], *ends))]
                for *at, mean, std in zip(*columns.values(), strict=True)
            ]
            title = f"{name}: the correction {correction} that {run.label} learned"
            note = "These values lie on the fitted solution. 'harness discover' seeks a formula."
            yield PlainTable(title, [*arguments, correction, "95% from", "to"], rows, 0, note)


def parameters(name: str, ranked: Sequence[Comparison]) -> PlainTable:
    rows = [
        [*labels, *(number(series.centre(key, m), 4) for m in ("mean", "std", "low95", "high95"))]
        for series, key, labels in _rows(ranked, "low95")
    ]
    header = ["method", "model", "parameter", "experiment", "mean", "std", "95% from", "to"]
    note = _cut_note(ranked) * any(row[3] != "all" for row in rows)
    for run in ranked[0].corrected.succeeded[:1]:
        if (value := run.diagnostics.get("log_likelihood")) is not None:
            note += (
                " With exact equations and independent errors, the log-likelihood at the best "
                f"parameters is {value:.2f}."
            )
    return PlainTable(f"{name}: parameters", header, rows, 4, note.strip())


def _level(series: Series, quantity: str, metric: str) -> str:
    value = series.centre(quantity, metric)
    is_share = bool(series.values(quantity, "relative")) and math.isfinite(value)
    return f"{number(100 * value)}%" if is_share else number(value)


def measurements(name: str, ranked: Sequence[Comparison]) -> PlainTable:
    rows = [
        [
            *labels,
            *(_level(series, key, metric) for metric in ("noise", "heldout_rmse")),
            fixed(series.centre(key, "heldout_coverage95"), 2),
        ]
        for series, key, labels in _rows(ranked, "heldout_rmse", "noise")
    ]
    notes = [
        "The values are in your units, or in percent for relative noise.",
        "The noise is shown where it was estimated." * any(row[4] != MISSING for row in rows),
        "The coverage is the share of held-out measurements that lie in the 95% band, which "
        "includes the noise." * any(row[-1] != MISSING for row in rows),
        _cut_note(ranked),
    ]
    header = ["method", "model", "quantity", "experiment", "noise", "held-out rmse", "coverage"]
    return PlainTable(f"{name}: measurements", header, rows, 4, " ".join(filter(None, notes)))


def notes(ranked: Sequence[Comparison]) -> Iterator[str]:
    """The warnings and preferences that the verdicts have not mentioned."""
    for model, series in _both(ranked):
        doubts, texts = Trust.of(series.succeeded).doubts, series.notes()
        if model == "uncorrected":
            texts += [f"{series.label}: {each.text}" for each in doubts if each.check == "guess"]
            yield from (f"{text} ({model} model)." for text in texts)
        else:
            yield from (f"{t}." for t in texts if not any(t.endswith(d.text) for d in doubts))
            yield from series.preferences()


def learned_tables(runs: Sequence[Run]) -> list[PlainTable]:
    """What was learned. If the best fit is in doubt, each title says so."""
    if not (ranked := comparisons(runs)):
        return []
    name, verdict = runs[0].problem, ranked[0].trust.verdict
    caveat = f", from a {verdict} fit" * (verdict != "good")
    tables = (*corrections(name, ranked[0]), parameters(name, ranked))
    return [replace(each.trimmed(), title=each.title + caveat) for each in tables if each.rows]


def error_tables(runs: Sequence[Run]) -> list[PlainTable]:
    ranked = comparisons(runs)
    tables = (make(runs[0].problem, ranked) for make in (ranking, measurements) if ranked)
    return [table.trimmed() for table in tables if table.rows]


def study_tables(runs: Sequence[Run]) -> list[PlainTable]:
    return [*learned_tables(runs), *error_tables(runs)]
