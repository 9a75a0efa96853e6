"""The published limits pass real fits, and fail each kind of wrong answer."""

import os
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.analysis.limits.judging import judge, threshold_for
from harness.notation.seeds import parse_seeds
from harness.scoring.moments import Moments
from harness.scoring.score import score
from harness.scoring.trivial import trivial_answer, trivial_errors
from harness.storage.predictions import OnGrid
from harness.storage.thresholds import PUBLISHED, Threshold, read_thresholds
from methods import METHODS
from problems import PROBLEMS

LIMITS = read_thresholds(PUBLISHED)
TERMS = {"ode": ["phi"], "reaction-diffusion": ["phi"], "channel": ["s"], "cavity": ["sx", "sy"]}


def cases(preset):
    chosen = [each for each in LIMITS if each.preset == preset and each.physics == "corrected"]
    names = [
        f"{each.problem}-{each.regime}-{each.method}{'-variant' * bool(each.changes)}"
        for each in chosen
    ]
    return pytest.mark.parametrize("limit", chosen, ids=names)


def watched(limit):
    """The learned term; for a method that has none, the solution."""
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


def test_the_errors_of_a_zero_correction():
    """On the ode, ‖0.2 cos u − 1.5 u (1 − u)‖ over ‖1.5 u (1 − u)‖."""
    assert trivial_errors(PROBLEMS["ode"])["phi"] == pytest.approx(0.425, abs=5e-4)
    assert trivial_errors(PROBLEMS["channel"])["s"] == 1
    assert {"sx": 1, "sy": 1}.items() <= trivial_errors(PROBLEMS["cavity"]).items()


def test_the_uncorrected_transfer_solves_the_uncorrected_equation():
    t, u = PROBLEMS["ode"].grid()[:, 0], trivial_answer(PROBLEMS["ode"])["u_transfer"]
    slope = 0.5 * np.sin(2 * np.pi * t) + 0.2 * np.cos(u)
    assert u[0] == 0.05
    assert np.allclose(np.gradient(u, t, edge_order=2), slope, atol=5e-4)


def test_every_published_ceiling_is_at_most_half_the_trivial_error():
    for limit in LIMITS:
        trivial = trivial_errors(PROBLEMS[limit.problem])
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
