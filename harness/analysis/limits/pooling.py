"""Several problems of a suite as one, so that one limit can hold them all.

A single problem's error varies too much between seeds for hundreds of limits to be both tight and
safe. Their geometric mean varies little, and still rises if any one problem goes wrong.
"""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence

from harness.analysis.comparison import geometric_mean
from harness.registry.catalogue import catalogue, select_problems
from harness.scoring.trivial import ZERO_PREDICTION
from harness.storage.record import Run, grouped
from harness.storage.thresholds import Threshold
from problems.base import FORECAST
from problems.missing_term import TERM


def problems_of(threshold: Threshold) -> list[str]:
    return [
        each.name for each in select_problems(threshold.problem or None, threshold.suite or None)
    ]


def runs_under(threshold: Threshold, runs: Iterable[Run]) -> list[Run]:
    """Those of its method and case, on any of its problems."""
    (case, method), problems = threshold.key, problems_of(threshold)
    return [
        run
        for run in runs
        if run.problem in problems and (run.case[1:], run.method) == (case[1:], method)
    ]


def pooled(runs: Iterable[Run], problems: Sequence[str], name: str) -> Iterator[Run]:
    """For each method and seed that ran all the problems, one run of a problem with this name."""
    chosen = (run for run in runs if run.problem in problems and run.status != "skipped")
    for own in grouped(chosen, lambda run: (run.case[1:], run.label, run.seed)).values():
        if len(own) == len(problems) and all(run.status == "ok" for run in own):
            yield own[0].updated(problem=name, headline=(), metrics=_metrics(own), folder=None)


def _metrics(runs: Sequence[Run]) -> dict[str, dict[str, float]]:
    known, found = catalogue().every_problem, {}
    for quantity in (TERM, FORECAST):
        own = [
            run.metrics.get(quantity, {}) for run in runs if quantity in known[run.problem].headline
        ]
        # A forecast may run away or be missing, and is then no worse than one of the mean.
        errors = [min(ZERO_PREDICTION, each.get("rel_l2", math.inf)) for each in own]
        if not any(own):
            continue
        found[quantity] = {"rel_l2": geometric_mean(errors)}
        for metric in dict.fromkeys(name for each in own for name in each):
            if metric.startswith("coverage"):
                found[quantity][metric] = statistics.fmean(each.get(metric, 0.0) for each in own)
            elif metric in ("width95", "crps"):
                values = [each[metric] for each in own if metric in each]
                found[quantity][metric] = geometric_mean(values)
    return found


def pooled_by_suite(runs: Sequence[Run]) -> list[Run]:
    """With each method's runs on several problems of a suite replaced by pooled ones.

    Those are named after the suite if they cover it, and otherwise by a list of the problems.
    """
    known = catalogue()
    suites = {name: each.suite for name, each in known.every_problem.items()}
    found = [run for run in runs if not suites.get(run.problem)]
    for (suite, *_), own in grouped(
        (run for run in runs if suites.get(run.problem)),
        lambda run: (suites[run.problem], run.case[1:], run.label),
    ).items():
        names = list(dict.fromkeys(run.problem for run in own if run.status != "skipped"))
        if len(names) > 1:
            is_whole = set(names) == set(known.suites[suite])
            found += pooled(own, names, suite if is_whole else ",".join(names))
        else:
            found += own
    return found
