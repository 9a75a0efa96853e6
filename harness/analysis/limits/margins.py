"""Thresholds from the spread of results over seeds."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from harness.analysis.limits.pooling import pooled_by_suite
from harness.analysis.results import RunSet, Series
from harness.registry.catalogue import catalogue
from harness.scoring.trivial import ZERO_PREDICTION, trivial_errors

FEWEST_SEEDS = 3
DEVIATIONS = 2.5
# A few seeds can agree by chance, and another processor's rounding moves a fit as a seed does.
SMALLEST_LOG_SPREAD = 0.15
SMALLEST_COVERAGE_SPREAD = 0.05
SHARE_OF_TRIVIAL = 0.5
"""No ceiling on an error lies above this share of the trivial answer's error."""
WIDEST = 5.0
"""No ceiling on a width lies above this multiple of the median width."""
MOST_ABOVE = 0.25
"""No ceiling on a width is proposed that more than this share of its own runs lie above."""


def _rounded(value: float, rounding: str) -> float:
    return float(Context(prec=2, rounding=rounding).create_decimal_from_float(value))


def ceiling(errors: Sequence[float]) -> float:
    """exp(median + 2.5 standard deviations) of the logarithms, rounded up."""
    logs = [math.log(error) for error in errors]
    spread = max(statistics.stdev(logs), SMALLEST_LOG_SPREAD)
    return _rounded(math.exp(statistics.median(logs) + DEVIATIONS * spread), ROUND_CEILING)


def error_ceiling(errors: Sequence[float], trivial: float) -> float | None:
    """None if the errors leave no margin below a ceiling that the trivial answer clearly fails."""
    highest = _rounded(SHARE_OF_TRIVIAL * trivial * (1 + 1e-9), ROUND_FLOOR)
    if statistics.median(errors) * math.exp(DEVIATIONS * SMALLEST_LOG_SPREAD) > highest:
        return None
    return min(ceiling(errors), highest)


def width_ceiling(widths: Sequence[float]) -> float:
    return min(ceiling(widths), _rounded(WIDEST * statistics.median(widths), ROUND_FLOOR))


def is_erratic(widths: Sequence[float]) -> bool:
    """Draws that run away give widths over orders of magnitude, which no ceiling can hold."""
    limit = width_ceiling(widths)
    return statistics.fmean(each > limit for each in widths) > MOST_ABOVE


def coverage_floor(coverages: Sequence[float]) -> float:
    """The mean less 2.5 standard deviations, but at least a third of the mean; rounded down."""
    mean = statistics.fmean(coverages)
    spread = max(statistics.stdev(coverages), SMALLEST_COVERAGE_SPREAD)
    lowest = max(mean - DEVIATIONS * spread, mean / 3)
    return math.floor(100 * lowest) / 100 or math.floor(1000 * lowest) / 1000


def _without(series: Series, seeds: Sequence[int]) -> Series:
    others = Series(tuple(run for run in series.succeeded if run.seed not in seeds))
    return others if len(others.runs) >= FEWEST_SEEDS else Series(tuple(series.succeeded))


def _samples(series: Series, metric: str) -> Iterator[tuple[str, list[float]]]:
    # A constant is one point: its error is near zero on lucky seeds, and its coverage 0 or 1.
    for name in (name for name in series.quantities if not series.values(name, "mean")):
        values = list(series.values(name, metric).values())
        is_usable = all(0 < each < math.inf or metric.startswith("coverage") for each in values)
        if len(values) >= FEWEST_SEEDS and is_usable and not any(map(math.isnan, values)):
            yield name, values


@dataclass(frozen=True)
class Proposal:
    """The limits that one method's runs on one case support."""

    series: Series
    limits: dict[str, dict[str, float]]
    """By metric, then by quantity."""
    refused: dict[str, tuple[float, float]]
    """For each quantity that gets no ceiling, its median error and the trivial answer's."""
    knows_problem: bool
    is_independent: bool
    """Whether the runs are on other seeds than those that will be judged."""
    erratic: tuple[str, ...] = ()
    """The quantities that get no ceiling on their width."""

    @property
    def can_fail(self) -> bool:
        return bool(self.limits["rel_l2"]) or not self.refused


def proposals(results: RunSet, judged: Sequence[int], variants: bool) -> list[Proposal]:
    return [
        _proposal(_without(series, judged), judged)
        for all_series in RunSet(tuple(pooled_by_suite(results.runs))).by_case().values()
        for series in all_series
        if len(series.succeeded) >= FEWEST_SEEDS
        and all(
            variants and isinstance(each, int | float | str)
            for each in series.first.changes.values()
        )
    ]


def _proposal(series: Series, judged: Sequence[int]) -> Proposal:
    known, name = catalogue(), series.first.problem
    problem, is_pooled = known.every_problem.get(name), name in known.suites or "," in name
    trivial, errors, refused = trivial_errors(problem) if problem else {}, {}, {}
    for name, values in _samples(series, "rel_l2"):
        if limit := error_ceiling(values, bar := trivial.get(name, ZERO_PREDICTION)):
            errors[name] = limit
        else:
            refused[name] = statistics.median(values), bar
    widths = dict(_samples(series, "width95"))
    erratic = tuple(name for name, each in widths.items() if is_erratic(each))
    limits = {
        "rel_l2": errors,
        "coverage95": {n: coverage_floor(each) for n, each in _samples(series, "coverage95")},
        "width95": {n: width_ceiling(each) for n, each in widths.items() if n not in erratic},
    }
    if "coverage95" not in {metric for own in series.first.metrics.values() for metric in own}:
        observed = _samples(series, "coverage95_observed")
        limits["coverage95_observed"] = {name: coverage_floor(each) for name, each in observed}
    is_independent = not {run.seed for run in series.runs} & set(judged)
    is_known = is_pooled or problem is not None
    return Proposal(series, limits, refused, is_known, is_independent, erratic)
