"""What a leaderboard reads from one run."""

import math
import statistics
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from harness.analysis.comparison import geometric_mean, run_score
from harness.storage.record import Run
from problems.base import FORECAST, Problem


class Reading(NamedTuple):
    """NaN stands for what does not apply."""

    error: float
    """Infinite for a run that failed."""
    coverage: float
    error_over_std: float
    skill: float
    """R² of the forecast; minus infinity if there should be one, and there is none."""
    forecast_coverage: float
    forecast_error_over_std: float
    seconds: float


def judged_terms(problem: Problem) -> list[str]:
    """The learned terms, or else whatever the problem ranks its methods on."""
    model = problem.models.get("corrected") or next(iter(problem.models.values()))
    learned, listed = [*model.corrections, *model.outputs], problem.ranked_on or problem.headline
    return [name for name in listed if name in learned] or list(listed or learned or model.fields)


def coverage_of(metrics: dict[str, float]) -> float:
    """Of the truth, or of the measurements where no truth is known."""
    return metrics.get("coverage95", metrics.get("coverage95_observed", math.nan))


def _error_over_std(quantities: Sequence[dict[str, float]]) -> float:
    return geometric_mean([each.get("error_over_std", math.nan) for each in quantities])


@cache
def _transfer_variances(problem: Problem) -> dict[str, float]:
    found = problem.reference(problem.grid())
    return {name: float(each.var()) for name, each in found.items() if name.endswith("_transfer")}


def _forecast_variances(problem: Problem) -> dict[str, float]:
    """Of the quantities that hold a problem's forecast."""
    if problem.transfer:
        return _transfer_variances(problem)
    return {FORECAST: 1.0} if FORECAST in problem.headline else {}


def reading(run: Run, problem: Problem) -> Reading:
    terms, variances = judged_terms(problem), _forecast_variances(problem)
    own = [run.metrics.get(name, {}) for name in terms]
    skill = coverage = ratio = math.nan
    if variances:
        forecasts = [run.metrics.get(name, {}) for name in variances]
        errors = [each.get("rmse", math.inf) for each in forecasts]
        lost = statistics.fmean(e * e / v for e, v in zip(errors, variances.values(), strict=True))
        skill = -math.inf if math.isnan(lost) else 1 - lost
        coverage = statistics.fmean(map(coverage_of, forecasts))
        ratio = _error_over_std(forecasts)
    return Reading(
        run_score(run, "accuracy", terms),
        statistics.fmean(map(coverage_of, own)),
        _error_over_std(own),
        skill,
        coverage,
        ratio,
        run.metrics.get("run", {}).get("fit_seconds", math.nan),
    )
