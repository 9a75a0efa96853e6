"""A leaderboard in sentences: which method to use for what, and where this project's own lose."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harness.analysis.leaderboard.boards import GOOD_SKILL, Board, Entry
from harness.notation.numbers import number
from harness.presentation.tables.findings import listed
from harness.scoring.trivial import ZERO_PREDICTION

# Bands are not recommended if they hold the truth at fewer of the points than this.
_LEAST_COVERAGE = 0.8
_MOST_NAMED = 4
_MOST_LOSSES_NAMED = 10
_BEST_BANDS = "the best bands"


def some_of(names: Sequence[str]) -> str:
    is_long = len(names) > _MOST_NAMED + 1
    return listed([*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"] if is_long else names)


def _is_sound(entry: Entry) -> bool:
    """Whether most of a method's runs neither fail nor give a warning."""
    return 2 * (entry.series.failures + entry.series.flagged) <= len(entry.series.runs)


def _wrong_widths(entry: Entry) -> float:
    return entry.too_narrow + entry.too_wide


def _has_usable_bands(entry: Entry) -> bool:
    """Coverage alone would pass bands that are so wide as to hold anything.

    So would their width, around an answer that is worse than the trivial one.
    """
    mostly_wrong = _wrong_widths(entry) > 0.5 or entry.median("error") >= ZERO_PREDICTION
    return entry.mean("coverage") >= _LEAST_COVERAGE and not mostly_wrong


def _like_with_like(entries: Sequence[Entry]) -> list[Entry]:
    """The entries, cut down to the problems that all of them were tried on."""
    return [
        replace(
            entry,
            readings={
                name: own
                for name, own in entry.readings.items()
                if all(name in other.readings for other in entries)
            },
        )
        for entry in entries
    ]


def _uses(board: Board) -> Iterator[tuple[Entry, str]]:
    """The best method for each purpose, among those that were tried on most of the problems.

    The best bands are those that are least often too narrow or too wide.
    """
    able = [each for each in board.entries if _is_sound(each)]
    if not able:
        return
    is_measured = not any(each.has_reference for each in board.problems.values())
    yield able[0], f"the least error in {'a simulation' if is_measured else 'the learned term'}"
    able = [each for each in able if 2 * each.untried < len(each.ranks)]
    if banded := [each for each in able if _has_usable_bands(each)]:
        yield min(banded, key=_wrong_widths), _BEST_BANDS
    if not is_measured and (skilled := [each for each in able if each.good_forecasts > 0]):
        best = max(skilled, key=lambda each: (each.good_forecasts, each.median("skill")))
        yield best, "the best forecasts"
    if timed := [each for each in _like_with_like(able) if math.isfinite(each.median("seconds"))]:
        yield min(timed, key=lambda each: each.median("seconds")), "the quickest fit"


def _recommendation(board: Board) -> Iterator[str]:
    purposes: dict[str, list[str]] = {}
    for entry, purpose in _uses(board):
        purposes.setdefault(entry.label, []).append(purpose)
    if not purposes:
        yield "No method can be recommended, since most runs of each fail or give a warning."
        return
    yield from (f"Use {label} for {listed(own)}." for label, own in purposes.items())
    if not any(_BEST_BANDS in own for own in purposes.values()):
        yield "No method gives bands that are reliably of the right width."
    first, *others = board.entries
    if not _is_sound(first):
        yield f"{first.label} ranks first, but most of its runs fail or give a warning."
    tied = [each.label for each in others if each.mean_rank - first.mean_rank < board.least_gap]
    if tied:
        rivals = "the other methods" if len(tied) == len(others) > 1 else listed(tied)
        yield (
            f"With {len(board.problems)} problems, the lead of {first.label} over {rivals} is not "
            "statistically significant."
        )


def _lost_cases(board: Board, ours: Sequence[str], others: Sequence[str]) -> Iterator[str]:
    """A long list gives way to the counts, and to the cases that are lost by the most."""
    has_regimes = len(board.cases) > len(board.problems)
    lost: dict[str, list[str]] = defaultdict(list)
    factors: dict[str, float] = {}
    for (problem, regime), placings in board.cases.items():
        own = min(placings[label] for label in ours)
        winner = min(others, key=lambda label: placings[label].mean_rank)
        if (other := placings[winner]).mean_rank < own.mean_rank:
            case = f"{problem} ({regime})" if has_regimes else problem
            lost[winner].append(case)
            if 0 < other.median_error < own.median_error:
                factors[case] = own.median_error / other.median_error
    count = sum(map(len, lost.values()))
    subject = f"Another method does better than this project's own ({listed(ours)}) on"
    total = (
        f"the {len(board.cases)} {'pairs of a problem and a regime' if has_regimes else 'problems'}"
    )
    by_size = sorted(lost.items(), key=lambda each: -len(each[1]))
    if not lost:
        yield f"No method does better than this project's own ({listed(ours)}) on any of {total}."
    elif count <= _MOST_LOSSES_NAMED:
        places = "; ".join(f"{label} on {some_of(cases)}" for label, cases in by_size)
        yield f"{subject} {count} of {total}: {places}."
    else:
        counts = listed([f"{label} on {len(cases)}" for label, cases in by_size])
        yield f"{subject} {count} of {total}: {counts}."
        if worst := sorted(factors, key=lambda case: -factors[case])[:_MOST_NAMED]:
            yield f"The gap in error is widest on {listed(worst)}."


def _losses(board: Board) -> Iterator[str]:
    ours = [each for each in board.entries if each.series.ours]
    others = [each for each in board.entries if not each.series.ours]
    if not (ours and others):
        return
    yield from _lost_cases(board, [e.label for e in ours], [e.label for e in others])
    own, other = _like_with_like(
        [max(side, key=lambda each: np.nan_to_num(each.good_forecasts)) for side in (ours, others)]
    )
    if other.good_forecasts > own.good_forecasts:
        yield (
            f"{other.good_forecasts:.0%} of the forecasts of {other.label} reach R² > "
            f"{GOOD_SKILL}, against {own.good_forecasts:.0%} of those of {own.label}."
        )
    own, other = _like_with_like(
        [
            min(side, key=lambda each: np.nan_to_num(each.median("seconds"), nan=np.inf))
            for side in (ours, others)
        ]
    )
    if 0 < 2 * other.median("seconds") < own.median("seconds"):
        factor = number(own.median("seconds") / other.median("seconds"), 2)
        yield f"{other.label} fits {factor} times as fast as {own.label}."


def advice(board: Board) -> str:
    if len(board.entries) < 2:
        return ""
    return " ".join([*_recommendation(board), *_losses(board)])
