"""The published limits pass real fits, and fail each kind of wrong answer."""

import os
import tomllib
from dataclasses import replace
from functools import cache

import pytest

import harness
from harness.analysis.limits.judging import judge, threshold_for
from harness.analysis.limits.pooling import problems_of, runs_under
from harness.notation.seeds import parse_seeds
from harness.running.plan import plan
from harness.scoring.moments import Moments
from harness.scoring.score import score
from harness.scoring.trivial import trivial_answer, trivial_errors
from harness.storage.predictions import OnGrid
from harness.storage.thresholds import PUBLISHED, Threshold, read_thresholds
from methods import METHODS
from methods.base import reason_to_skip
from problems import PROBLEMS
from problems.errors import NO_DATA
from problems.paper.ode import Ode

LIMITS = read_thresholds(PUBLISHED)
OF_PAPER = [each for each in LIMITS if each.problem in PROBLEMS]
OF_SUITES = [each for each in LIMITS if each not in OF_PAPER]
TERMS = {"ode": ["phi"], "reaction-diffusion": ["phi"], "channel": ["s"], "cavity": ["sx", "sy"]}


# Its error is too near the trivial answer's for any ceiling to lie between them.
NO_CEILING = ("sindy", "ode", "noisy")


def cases(preset):
    chosen = [each for each in OF_PAPER if each.preset == preset and each.physics == "corrected"]
    names = [
        f"{each.problem}-{each.regime}-{each.method}{'-variant' * bool(each.changes)}"
        for each in chosen
    ]
    return pytest.mark.parametrize("limit", chosen, ids=names)


def watched(limit):
    """The learned term; for a method that has none, the solution."""
    if (limit.method, limit.problem, limit.regime) == NO_CEILING:
        return ["u"]
    return TERMS[limit.problem] if METHODS[limit.method].uses_equations else ["u"]


def runs_of(results, limit):
    return [run for run in results.runs if threshold_for(run, LIMITS) is limit]


def breached(runs, metric):
    """The quantities whose limit on this metric the runs breach."""
    words = (text.split(": ")[1].split() for text in judge(harness.Results(runs), LIMITS).breaches)
    return {each[0] for each in words if each[1] == metric}


@pytest.fixture(scope="module")
def smoke(tmp_path_factory):
    """`make test` has made these runs already, and names their folder."""
    out = os.environ.get("HARNESS_SMOKE_RUNS") or tmp_path_factory.mktemp("smoke")
    found = harness.check(preset="smoke", out=out, progress=False)
    assert found.ok, found.breaches
    return harness.load(out)


def rescored(run, spoil):
    grid, problem = OnGrid.of(run), PROBLEMS[run.problem]
    prediction = spoil(Moments(grid.mean, grid.std, grid.noise))
    scores = score(problem, grid.task, run.physics, problem.grid(), prediction, run.seed)
    return run.updated(metrics=scores.metrics)


def scaled_bands(factor):
    return lambda found: replace(found, std={n: factor * each for n, each in found.std.items()})


@pytest.mark.slow
@cases("smoke")
def test_spoiled_smoke_fits_breach(smoke, limit):
    runs, terms = runs_of(smoke, limit), set(watched(limit))
    trivial = {"u": 0.0} | trivial_answer(PROBLEMS[limit.problem])

    def zero_correction(found):
        means = {name: 0 * found.mean[name] + trivial[name] for name in terms}
        return replace(found, mean=found.mean | means)

    for spoil, metric in [
        (zero_correction, "rel_l2"),
        (scaled_bands(20), "width95"),
        (scaled_bands(0), "coverage95"),
    ]:
        assert not breached([rescored(run, scaled_bands(1)) for run in runs], metric)
        assert terms <= breached([rescored(run, spoil) for run in runs], metric), metric


@pytest.fixture(scope="module")
def published():
    return harness.load(PUBLISHED.with_name("standard"))


@cases("standard")
def test_edited_standard_metrics_breach(published, limit):
    runs, terms = runs_of(published, limit), set(watched(limit))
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
        assert terms <= breached(edited, metric), metric


def suite_of(limit):
    return harness.catalogue().every_problem[problems_of(limit)[0]].suite


@cache
def published_suite(name):
    return harness.load(PUBLISHED.with_name(name))


def suite_cases(preset):
    chosen = [each for each in OF_SUITES if each.preset == preset]
    names = [f"{suite_of(each)}-{each.method}" for each in chosen]
    return pytest.mark.parametrize("limit", chosen, ids=names)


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
        assert breached(edited, metric) == set(limit.limits[metric]), metric


@pytest.mark.slow
@suite_cases("smoke")
def test_the_samples_of_the_suites_hold_their_limits_and_breach_when_edited(smoke, limit):
    assert_holds_and_can_fail(smoke, limit)


@suite_cases("standard")
def test_the_published_suites_hold_their_limits_and_breach_when_edited(limit):
    assert_holds_and_can_fail(published_suite(suite_of(limit)), limit)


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


def sabotaged(**parts):
    class Sabotaged(Ode):
        models = {"corrected": Ode.models["corrected"].replace(**parts)}

    return Sabotaged()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "passes"),
    [
        ({}, True),
        (
            {"equations": ["u_t = f + lam*cos(u) + 0*s"], "outputs": {"phi": "lam*cos(u) + 0*s"}},
            False,
        ),
        ({"equations": ["-u_t = f + lam*cos(u) + s"]}, False),
    ],
    ids=["intact", "correction disabled", "sign flipped"],
)
def test_the_published_limits_catch_a_broken_model(tmp_path, command, parts, passes):
    harness.run(
        sabotaged(**parts), "ensemble,lvm-gp", regime="clean", preset="smoke", jobs=1, out=tmp_path
    )
    code, out, _ = command("check", tmp_path)
    assert code == (0 if passes else 1)
    for method in ("ensemble", "lvm-gp"):
        (line,) = (
            line for line in out.splitlines() if f" {method} " in line and "phi rel_l2" in line
        )
        assert line.startswith("ok" if passes else "BREACH")
