"""Whether our runs bear out the paper's numbers and claims."""

import math
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from harness.analysis.comparison import FEWEST_SEEDS, Pairing, pair_errors
from harness.analysis.paper.experiments import Covered, Experiment, Lower
from harness.analysis.results import Series
from harness.notation.numbers import MISSING

BETTER, CONSISTENT, NOT_REPRODUCED = "better", "consistent", "not reproduced"
WEAKER, INCONCLUSIVE = "weaker", "inconclusive"
MARGIN = 1.25
SMALLEST_COVERAGE = 0.9

Judge = Callable[[float, Sequence[float]], str]
"""From the paper's number and ours on each seed to a verdict."""


def error_verdict(paper: float, ours: Sequence[float]) -> str:
    if paper > MARGIN * max(ours):
        return BETTER
    return CONSISTENT if paper >= min(ours) / MARGIN else NOT_REPRODUCED


def rate_verdict(paper: float, spread: float, ours: Sequence[float]) -> str:
    return (
        CONSISTENT if min(ours) - 2 * spread <= paper <= max(ours) + 2 * spread else NOT_REPRODUCED
    )


def two_sided_verdict(paper: float, ours: Sequence[float]) -> str:
    """For a number that is no better for being lower."""
    return CONSISTENT if error_verdict(paper, ours) == CONSISTENT else NOT_REPRODUCED


def gain_verdict(paper: float | None, gains: Sequence[float], is_significant: bool) -> str:
    """The square root of the paper's gain is half its effect, on the logarithmic scale."""
    least = max(MARGIN, math.sqrt(paper or 1.0))
    if not gains or not statistics.median(gains) >= least:
        return NOT_REPRODUCED
    verdict = WEAKER if paper and paper > MARGIN * max(gains) else CONSISTENT
    if len(gains) < FEWEST_SEEDS:
        return f"{verdict}, on too few seeds to test" if min(gains) >= least else INCONCLUSIVE
    return verdict if is_significant else NOT_REPRODUCED


def unless_unsound(verdict: str, *all_series: Series) -> str:
    if failures := sum(series.failures for series in all_series):
        return f"{NOT_REPRODUCED}: {failures} failed"
    flagged = sum(series.flagged for series in all_series)
    return f"{NOT_REPRODUCED}: {flagged} flagged" if flagged and verdict != MISSING else verdict


def error_metric(series: Series, quantity: str) -> str:
    return "rel_l2" if series.values(quantity, "rel_l2") else "rmse"


def coverage_verdict(claim: Covered, found: Mapping[str, Series]) -> str:
    series = found[claim.scenario]
    holds = series.centre(claim.quantity, "coverage95") >= SMALLEST_COVERAGE
    return unless_unsound(CONSISTENT if holds else NOT_REPRODUCED, series)


class Gain(NamedTuple):
    """How many times lower one scenario's error is than another's."""

    verdict: str
    paper: float | None
    by_seed: list[float]
    pairing: Pairing


def judged_gain(claim: Lower, experiment: Experiment, found: Mapping[str, Series]) -> Gain:
    labels, quantity = (claim.scenario, claim.than), claim.quantity
    series, other = (found[label] for label in labels)
    metric = error_metric(series, quantity)
    low, high = (each.values(quantity, metric) for each in (series, other))
    gains = [high[seed] / max(low[seed], 1e-300) for seed in low if seed in high]
    stated = [experiment.scenarios[label].errors.get(quantity, 0.0) for label in labels]
    paper = stated[1] / stated[0] if all(stated) else None
    pairing = pair_errors(series, other, quantity, metric)
    verdict = gain_verdict(paper, gains, pairing.distinct and pairing.first_ahead)
    if any(gain < claim.least_gain for gain in gains):
        verdict = NOT_REPRODUCED
    return Gain(unless_unsound(verdict, series, other), paper, gains, pairing)


class Cell(NamedTuple):
    """One number of a scenario: the paper's, and ours on each seed."""

    quantity: str
    metric: str
    verdict: str
    paper: float | None
    ours: list[float]


def judged_cells(experiment: Experiment, label: str, series: Series) -> Iterator[Cell]:
    scenario = experiment.scenarios[label]

    def cell(quantity: str, metric: str, paper: float | None, judge: Judge) -> Cell:
        ours = list(series.values(quantity, metric).values())
        verdict = judge(paper, ours) if paper and ours else MISSING
        return Cell(quantity, metric, unless_unsound(verdict, series), paper, ours)

    if series.values("lam", "mean"):
        rate, spread = scenario.rate or (None, None)
        yield cell("lam", "mean", rate, lambda paper, ours: rate_verdict(paper, spread or 0, ours))
        yield cell("lam", "std", spread, two_sided_verdict)
    judge = two_sided_verdict if scenario.shows_failure else error_verdict
    for name in experiment.quantities:
        found = cell(name, error_metric(series, name), scenario.errors.get(name), judge)
        if found.ours or series.failures:
            yield found
