"""What a reader came for: a few sentences on each case."""

import math
from collections.abc import Sequence

from harness.analysis.comparison import (
    FEWEST_SEEDS,
    MOST_COMPARED,
    RIGHT_WIDTH,
    Criterion,
    contenders,
    joint_error,
    lead,
    leading_cases,
    learned_terms,
    ranked_quantities,
    spread_ratio,
)
from harness.analysis.results import RunSet, Series
from harness.notation.numbers import number
from harness.presentation.tables.marks import OURS_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.presentation.tables.variants import qualified

_LEAST_COVERAGE = 0.85


def winner(all_series: Sequence[Series], criterion: Criterion) -> tuple[Series | None, float, str]:
    """The best method, its score, and what qualifies its lead or explains that there is none."""
    if not (found := lead(all_series, criterion)):
        flagged = any(series.flagged for series in contenders(all_series))
        return None, math.nan, f"no method {'passed its diagnostics' if flagged else 'finished'}"
    if not found.pairings:
        caveat = (
            "the only method that passed its diagnostics"
            if found.contenders > 1
            else "the only method"
        )
    elif max(each.seeds for each in found.pairings.values()) < FEWEST_SEEDS:
        caveat = "too few seeds to be sure"
    else:
        caveat = f"cannot be told apart from {', '.join(found.tied_with)}" * bool(found.tied_with)
    return found.series, found.score, caveat


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _errors(series: Series, quantities: Sequence[str]) -> str:
    return listed([f"{number(series.centre(name, 'rel_l2'), 2)} in {name}" for name in quantities])


def _bands(series: Series, quantities: Sequence[str]) -> str:
    coverage = sum(series.centre(name, "coverage95") for name in quantities) / len(quantities)
    if math.isnan(coverage):
        return ""
    text = f"Its 95% band holds the true {listed(quantities)} at {coverage:.0%} of the points"
    ratio = spread_ratio(series, quantities)
    if ratio > RIGHT_WIDTH:
        return f"{text}, and is {number(ratio, 2)} times too narrow."
    if 0 < ratio < 1 / RIGHT_WIDTH and coverage >= _LEAST_COVERAGE:
        return f"{text}, but is {number(1 / ratio, 2)} times too wide."
    if coverage < _LEAST_COVERAGE:
        return f"{text}, which is too few."
    return f"{text}." if math.isnan(ratio) else f"{text}, and is about the right width."


def _rival(best: Series, all_series: Sequence[Series], terms: Sequence[str]) -> str:
    """The ranking counts the solution too, so another sound method may lead on the learned term."""
    sound = [each for each in contenders(all_series) if not (each.failures or each.flagged)]
    rival = min([best, *sound], key=lambda series: joint_error(series, terms))
    if _errors(rival, terms) == _errors(best, terms):
        return ""
    errors = _errors(rival, terms)
    return f"On the learned term alone, {qualified(rival)} has the least error: {errors}."


def finding(all_series: Sequence[Series]) -> str:
    best, _, caveat = winner(all_series, "accuracy")
    sentences = [f"{caveat.capitalize()}."]
    if best:
        terms = learned_terms(all_series)
        shown = list(dict.fromkeys([*terms, *ranked_quantities(all_series)]))
        sentences = [
            f"{qualified(best)} is the most accurate, with a relative error of "
            f"{_errors(best, shown)}{f' ({caveat})' if caveat else ''}.",
            _bands(best, terms),
            _rival(best, all_series, terms),
        ]
        for baseline in (each for each in all_series if each.is_baseline and each is not best):
            if own := [name for name in shown if baseline.values(name, "rel_l2")]:
                sentences.append(
                    f"With no equations, {baseline.label} has an error of {_errors(baseline, own)}."
                )
    flagged = [series for series in all_series if series.flagged]
    sentences += [
        f"{series.label} failed its diagnostics on {series.flagged} of {len(series.runs)} "
        f"{'seed' if len(series.runs) == 1 else 'seeds'}, and ranks last on those."
        for series in flagged[:MOST_COMPARED]
    ]
    return " ".join(filter(None, sentences))


def findings(results: RunSet) -> PlainTable:
    rows = [[case.short, finding(each)] for case, each in leading_cases(results).items()]
    return PlainTable("Findings", ["case", "finding"], rows, 2, OURS_NOTE)
