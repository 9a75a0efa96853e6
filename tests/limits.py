"""The published limits, and ways to tell whether runs breach them."""

import pytest

import harness
from harness.analysis.limits.judging import judge, threshold_for
from harness.analysis.limits.pooling import problems_of, runs_under
from harness.storage.thresholds import PUBLISHED, read_thresholds
from methods import METHODS
from problems import PROBLEMS
from problems.errors import NO_DATA

LIMITS = read_thresholds(PUBLISHED)
OF_PAPER = [each for each in LIMITS if each.problem in PROBLEMS]
OF_SUITES = [each for each in LIMITS if each not in OF_PAPER]
TERMS = {"ode": ["phi"], "reaction-diffusion": ["phi"], "channel": ["s"], "cavity": ["sx", "sy"]}


# Its error is too near the trivial answer's for any ceiling to lie between them.
NO_CEILING = ("sindy", "ode", "noisy")


def watched(limit):
    """The learned term; for a method that has none, the solution."""
    if (limit.method, limit.problem, limit.regime) == NO_CEILING:
        return ["u"]
    return TERMS[limit.problem] if METHODS[limit.method].uses_equations else ["u"]


def runs_of(results, limit):
    return [run for run in runs_under(limit, results.runs) if threshold_for(run, LIMITS) is limit]


def breached(runs, limit, metric):
    """The quantities whose limit on this metric the runs breach."""
    words = (text.split(": ")[1].split() for text in judge(harness.Results(runs), [limit]).breaches)
    return {each[0] for each in words if each[1] == metric}


def suite_of(limit):
    return harness.catalogue().every_problem[problems_of(limit)[0]].suite


def assert_holds_and_can_fail(results, limit):
    runs = runs_under(limit, results.runs)
    if any(run.reason.startswith(NO_DATA) for run in runs):
        pytest.skip("The measured records are not in HARNESS_PUBLIC_DATA.")
    assert judge(harness.Results(runs), [limit]).ok
    for metric, edit in [
        ("rel_l2", lambda value: 1.0),
        ("width95", lambda value: 20 * value),
        ("coverage95", lambda value: 0.0),
        ("coverage95_observed", lambda value: 0.0),
    ]:
        edited = [
            run.updated(
                metrics={
                    name: {key: edit(each) if key == metric else each for key, each in own.items()}
                    for name, own in run.metrics.items()
                }
            )
            for run in runs
        ]
        assert breached(edited, limit, metric) == set(limit.limits[metric]), metric
