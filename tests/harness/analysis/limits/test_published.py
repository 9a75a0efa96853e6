"""The published limits pass real fits, and fail each kind of wrong answer."""

import tomllib
from functools import cache

import pytest

import harness
from harness.notation.seeds import parse_seeds
from harness.running.plan import plan
from harness.scoring.trivial import trivial_errors
from harness.storage.thresholds import PUBLISHED, Threshold
from methods import METHODS
from methods.base import reason_to_skip
from problems import PROBLEMS
from tests.limits import (
    LIMITS,
    OF_PAPER,
    OF_SUITES,
    assert_holds_and_can_fail,
    breached,
    runs_of,
    suite_of,
    watched,
)


@cache
def published(name):
    return harness.load(PUBLISHED.with_name(name))


CORRECTED = [each for each in OF_PAPER if each.physics == "corrected"]


@pytest.mark.parametrize(
    "limit",
    [each for each in CORRECTED if each.preset in ("standard", "smoke")],
    ids=lambda each: f"{each.preset}-{each.problem}-{each.regime}-{each.method}",
)
def test_edited_metrics_breach(limit):
    """The smoke runs that are published are those of the tuning seeds."""
    runs = runs_of(published("standard" if limit.preset == "standard" else "tuning"), limit)
    terms = set(watched(limit))
    trivial = {"u": 1.0} | trivial_errors(PROBLEMS[limit.problem])
    for metric, edit in [
        ("rel_l2", lambda name, value: trivial[name]),
        ("width95", lambda name, value: 20 * value),
        ("coverage95", lambda name, value: 0.0),
    ]:
        edited = [
            run.updated(
                metrics=run.metrics
                | {n: run.metrics[n] | {metric: edit(n, run.metrics[n][metric])} for n in terms}
            )
            for run in runs
        ]
        assert not terms & breached(runs, limit, metric), metric
        assert terms <= breached(edited, limit, metric), metric


@pytest.mark.parametrize(
    "limit", OF_SUITES, ids=lambda each: f"{each.preset}-{suite_of(each)}-{each.method}"
)
def test_the_published_suites_hold_their_limits_and_breach_when_edited(limit):
    folder = suite_of(limit) if limit.preset == "standard" else "tuning"
    assert_holds_and_can_fail(published(folder), limit)


def test_continuous_integration_samples_every_suite():
    sampled = {suite_of(each) for each in OF_SUITES if each.preset == "smoke" and each.rel_l2}
    assert sampled == set(harness.catalogue().suites) - {"paper"}


def test_every_published_ceiling_is_at_most_half_the_trivial_error():
    for limit in LIMITS:
        trivial = trivial_errors(PROBLEMS[limit.problem]) if limit in OF_PAPER else {}
        for name, ceiling in limit.rel_l2.items():
            assert ceiling <= trivial.get(name, 1.0) / 2, (limit.key, name)


def test_the_published_limits_come_from_tuning_seeds_and_judge_others():
    for limit in LIMITS:
        assert set(parse_seeds(limit.from_seeds)) <= set(range(100, 200))
        assert max(parse_seeds(limit.seeds)) < 100


def test_no_published_limit_is_looser_than_the_tuning_runs_propose():
    text = harness.propose_thresholds(PUBLISHED.with_name("tuning"), variants=True)
    proposed = [Threshold.model_validate(entry) for entry in tomllib.loads(text)["case"]]
    for limit, proposal in zip(LIMITS, proposed, strict=True):
        assert (limit.key, limit.changes) == (proposal.key, proposal.changes)
        for metric, values in proposal.limits.items():
            stricter = max if metric == "coverage95" else min
            for name, value in values.items():
                own = limit.limits[metric][name]
                assert stricter(own, value) == own, (limit.key, metric, name)


@pytest.mark.parametrize("preset", ["smoke", "standard"])
def test_every_method_has_published_limits_on_every_problem_that_it_supports(preset):
    limits = [each for each in OF_PAPER if each.preset == preset]
    supported = {
        (job.run.problem, job.run.method)
        for job in plan(PROBLEMS, METHODS)
        if not reason_to_skip(job.method, job.task)
    }
    assert {
        (each.problem, each.method)
        for each in limits
        if each.rel_l2 and each.coverage95 and each.width95
    } == supported
