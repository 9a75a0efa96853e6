import math
import os
import tomllib
import zipfile

import pytest

import harness
from harness.storage.metrics_csv import write_metrics
from harness.storage.thresholds import read_thresholds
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
    changed = make_runs("ensemble", [0.5], changes={"members": 2})
    code, (breach,) = check(make_runs("ensemble", [0.01] * 3) + changed)
    assert code == 1
    assert "ensemble (members=2)" in breach


def test_a_variant_is_judged_by_its_own_entry_and_lends_it_to_no_other(check, make_runs):
    limits = LIMITS + LIMITS.replace("u = 0.1 }", "u = 0.4 }\nchanges = { members = 2 }")
    assert check(make_runs("ensemble", [0.3], changes={"members": 2}), limits)[0] == 0
    for changes in ({}, {"members": 3}, {"members": 2, "steps": 5}):
        (breach,) = check(make_runs("ensemble", [0.3], changes=changes), limits)[1]
        assert "ceiling 0.1 " in breach


@pytest.mark.slow
def test_variants_get_limits_when_asked_and_are_run_with_their_changes(tmp_path):
    limits, changes = tmp_path / "limits.toml", {"subset": 30}
    for settings in ([], ["data-only.subset=30"]):
        harness.run(
            "ode", "data-only", preset="smoke", seeds="100-104", settings=settings, out=tmp_path
        )
    limits.write_text(harness.propose_thresholds(tmp_path))
    assert [each.changes for each in read_thresholds(limits)] == [{}]
    limits.write_text(harness.propose_thresholds(tmp_path, 0, variants=True))
    assert [each.changes for each in read_thresholds(limits)] == [{}, changes]
    harness.check(thresholds=limits, out=tmp_path / "again")
    assert [run.changes for run in harness.load(tmp_path / "again").runs] == [{}, changes]


@pytest.mark.parametrize(("metric", "limit"), [("width95", 0.1), ("crps", 0.02)])
def test_a_ceiling_on_the_bands(check, make_runs, metric, limit):
    limits = f"{LIMITS}{metric} = {{ u = {limit} }}"
    assert check(make_runs("ensemble", [0.01] * 3), limits)[0] == 0
    code, (breach,) = check(make_runs("ensemble", [0.03] * 3, coverage=1.0), limits)
    assert code == 1
    assert f"u {metric} is" in breach


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def cut_inside(path, keep=-8):
    """The archive is sound, and an array in it is not."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content[:keep])


def overwritten(path):
    content = path.read_bytes()
    path.write_bytes(content[:200] + b"damage" + content[206:])


@pytest.mark.slow
def test_any_unreadable_array_file_is_a_breach_and_is_computed_again(tmp_path):
    results, limits = toys.run(tmp_path, seeds="0-2"), tmp_path / "limits.toml"
    limits.write_text(harness.propose_thresholds(tmp_path))
    run = results.runs[1]
    for file in ("observations", "fit", "predictions"):
        path = run.folder / f"{file}.npz"
        whole = path.read_bytes()
        for damage in (cut_short, cut_inside, lambda each: cut_inside(each, 3), overwritten):
            path.write_bytes(whole)
            damage(path)
            for judged in (tmp_path, results):
                (breach,) = harness.check(judged, thresholds=limits).breaches
                assert f"{run.name} is damaged" in breach
        path.write_bytes(whole)
    cut_inside(path)
    toys.run(tmp_path, seeds="0-2")
    assert harness.check(tmp_path, thresholds=limits).ok


@pytest.fixture
def propose(command, tmp_path):
    def call(runs, first_seed=100):
        moved = [run.updated(seed=run.seed + first_seed) for run in runs]
        write_metrics(moved, tmp_path / "metrics.csv")
        code, out, err = command("thresholds", tmp_path)
        return code, tomllib.loads(out).get("case"), err

    return call


def test_no_limit_is_proposed_that_a_zero_correction_would_pass(propose, make_runs):
    def ceilings(errors):
        return propose(make_runs("gp", errors, quantities=("u", "phi")))

    _, (case,), err = ceilings([0.05, 0.1, 0.2])
    assert (case["rel_l2"], case["from_seeds"], err) == ({"u": 0.5, "phi": 0.21}, "100-102", "")
    _, (case,), err = ceilings([0.3] * 3)
    assert list(case["rel_l2"]) == ["u"]
    assert "no ceiling on phi" in err
    assert "trivial answer's 0.425" in err
    code, cases, err = ceilings([0.9] * 3)
    assert (code, cases) == (2, None)
    assert "Lengthen the fits" in err


def test_the_judged_seeds_do_not_set_their_own_limits(propose, make_runs, check):
    runs = make_runs("ensemble", [0.3] * 3 + [0.01] * 3)
    _, (case,), err = propose(runs, first_seed=0)
    assert (case["rel_l2"], case["from_seeds"], err) == ({"u": 0.015}, "3-5", "")
    assert "seeds that they will judge" in propose(runs[:3], first_seed=0)[2]
    assert "not independent" in check(runs[:3], LIMITS + 'from_seeds = "2-9"')[1][0]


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
        (LIMITS.replace("0.5", "50"), "must be at most 1"),
        (LIMITS.split("rel_l2")[0], "give a limit"),
        (LIMITS + 'preset = "fast"', "Valid: standard"),
        (LIMITS * 2, "repeats"),
    ],
)
def test_a_wrong_thresholds_file_is_refused(check, make_runs, limits, message):
    code, err = check(make_runs("ensemble", [0.01]), limits)
    assert code == 2
    assert message in err


@pytest.mark.slow
def test_without_a_folder_the_cases_are_run(command, tmp_path):
    (tmp_path / "limits.toml").write_text(
        LIMITS.replace("0.1", "1e-9") + 'preset = "smoke"\nseeds = "4"'
    )
    code, out, _ = command("check", "--thresholds", tmp_path / "limits.toml", "--out", tmp_path)
    assert code == 1
    assert "ceiling 1e-09 (seed 4)" in out


def test_check_names_a_truncated_run(tmp_path):
    (run,) = toys.run(tmp_path).runs
    os.truncate(run.folder / "fit.npz", 100)
    assert f"the stored run {run.folder} is damaged" in harness.check(tmp_path).breaches
