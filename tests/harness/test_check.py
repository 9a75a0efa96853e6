import math
import statistics

import pytest

import harness
from harness.checks.margins import ceiling, floor
from harness.checks.thresholds import PUBLISHED, read_thresholds
from harness.files.metrics_csv import write_metrics
from harness.runs.plan import plan
from methods import METHODS
from problems import PROBLEMS
from problems.ode import Ode
from tests import toys

LIMITS = """
[[case]]
problem = "ode"
regime = "noisy"
method = "ensemble"
rel_l2 = { u = 0.1 }
coverage95 = { u = 0.5 }
"""


@pytest.fixture
def check(command, tmp_path):
    def call(runs, limits=LIMITS):
        (tmp_path / "limits.toml").write_text(limits)
        write_metrics(runs, tmp_path / "metrics.csv")
        code, out, err = command("check", tmp_path, "--thresholds", tmp_path / "limits.toml")
        return code, [line for line in out.splitlines() if line.startswith("BREACH")] or err

    return call


def test_errors_are_judged_by_their_median(check, make_runs):
    assert check(make_runs("ensemble", [0.05, 0.1, 9.0]))[0] == 0
    code, (breach,) = check(make_runs("ensemble", [0.001, 0.11, 0.11]))
    assert code == 1
    assert all(
        part in breach for part in ("ensemble", "ode, noisy", "u rel_l2 is 0.110", "ceiling 0.1")
    )


def test_coverage_is_judged_by_its_mean(check, make_runs):
    runs = (
        make_runs("ensemble", [0.05] * 2, coverage=0.6)
        + make_runs("ensemble", [0.05] * 3, coverage=0.0)[2:]
    )
    code, (breach,) = check(runs)
    assert code == 1
    assert "coverage95 is 0.400, floor 0.5" in breach


@pytest.mark.parametrize(
    ("error", "cause"),
    [(None, "seed 2 failed"), (math.nan, "not finite for seed 2"), (math.inf, "not finite")],
)
def test_one_bad_run_is_a_breach_whatever_the_median(check, make_runs, error, cause):
    code, (breach,) = check(make_runs("ensemble", [0.01, 0.01, error]))
    assert code == 1
    assert cause in breach


def test_a_missing_metric_a_skip_and_an_unlisted_failure_are_breaches(check, make_runs):
    good = make_runs("ensemble", [0.01])
    assert "phi rel_l2 is missing" in check(good, LIMITS.replace("{ u = 0.1", "{ phi = 0.1"))[1][0]
    assert "missing" in check([good[0].updated(status="skipped", metrics={})])[1][0]
    assert "bpinn" in check(good + make_runs("bpinn", [None]))[1][0]


def test_nothing_to_judge_is_a_breach(check, make_runs, command, tmp_path):
    assert command("check", tmp_path)[0] == 1
    for runs in ([], make_runs("bpinn", [0.01]), make_runs("ensemble", [0.01], preset="smoke")):
        code, (breach,) = check(runs)
        assert code == 1
        assert "nothing to judge" in breach
    assert command("check", tmp_path / "nowhere")[0] == 2


def test_changed_settings_cannot_hide_behind_good_runs(check, make_runs):
    changed = [run.updated(name="changed") for run in make_runs("ensemble", [0.5])]
    assert check(make_runs("ensemble", [0.01] * 3) + changed)[0] == 1


def test_a_misstated_or_damaged_run_is_a_breach(tmp_path):
    runs = toys.run(tmp_path, seeds="0-2").runs
    (tmp_path / "limits.toml").write_text(harness.propose_thresholds(tmp_path))
    assert harness.check(tmp_path, thresholds=tmp_path / "limits.toml").ok
    write_metrics([runs[0].updated(status="failed")], tmp_path / "metrics.csv")
    (breach,) = harness.check(tmp_path, thresholds=tmp_path / "limits.toml").breaches
    assert "differs from the stored run" in breach
    write_metrics(runs, tmp_path / "metrics.csv")
    (runs[1].folder / "run.json").write_text("{")
    (breach,) = harness.check(tmp_path, thresholds=tmp_path / "limits.toml").breaches
    assert runs[1].name in breach


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ("", "[[case]]"),
        ("[[case]\n", "line 1"),
        (LIMITS.replace("rel_l2", "rel_12"), "rel_12"),
        (LIMITS.replace("0.1", "nan"), "finite"),
        (LIMITS.replace("0.5", "50"), "less than or equal to 1"),
        (LIMITS.split("rel_l2")[0], "give a limit"),
        (LIMITS + 'preset = "fast"', "Valid: standard"),
        (LIMITS * 2, "repeats"),
    ],
)
def test_a_wrong_thresholds_file_is_refused(check, make_runs, limits, message):
    code, err = check(make_runs("ensemble", [0.01]), limits)
    assert code == 2
    assert message in err


def test_margins_grow_with_the_spread():
    assert ceiling([0.1, 0.1, 0.1]) == 0.15
    assert ceiling([0.05, 0.1, 0.2]) == pytest.approx(0.1 * 2**2.5, abs=0.01)
    coverages = [0.7, 0.8, 0.9]
    assert floor(coverages) == pytest.approx(0.8 - 2.5 * statistics.stdev(coverages), abs=0.011)
    assert floor([0.0, 0.3, 0.63]) == 0.1


@pytest.mark.parametrize("preset", ["smoke", "standard"])
def test_every_method_has_published_limits_on_every_problem_that_it_supports(preset):
    limits = [each for each in read_thresholds(PUBLISHED) if each.preset == preset]
    supported = {
        (job.run.problem, job.run.method)
        for job in plan(PROBLEMS, METHODS)
        if not job.method.supports(job.task)
    }
    assert {
        (each.problem, each.method) for each in limits if each.rel_l2 and each.coverage95
    } == supported


def sabotaged(**parts):
    class Sabotaged(Ode):
        models = {"corrected": Ode.models["corrected"].replace(**parts)}

    return Sabotaged()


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


def test_without_a_folder_the_cases_are_run(command, tmp_path):
    (tmp_path / "limits.toml").write_text(
        LIMITS.replace("0.1", "1e-9") + 'preset = "smoke"\nseeds = "4"'
    )
    code, out, _ = command("check", "--thresholds", tmp_path / "limits.toml", "--out", tmp_path)
    assert code == 1
    assert "ceiling 1e-09 (seed 4)" in out
