import tomllib

import pytest

import harness
from harness.analysis.limits.judging import judge, threshold_jobs
from harness.storage.metrics_csv import write_metrics
from harness.storage.thresholds import Threshold
from problems import SUITES
from problems.errors import NO_DATA

PDES = list(SUITES["pdes"])


@pytest.fixture
def runs_of(make_runs):
    def make(errors, **entries):
        own = {"quantities": ("s", "forecast")} | entries
        return [
            run for n, e in errors.items() for run in make_runs("gp", [e] * 3, problem=n, **own)
        ]

    return make


def limit(**entries):
    return Threshold(regime="noisy", method="gp", **{"rel_l2": {"s": 0.021}} | entries)


def test_a_limit_holds_the_geometric_mean_of_its_problems(runs_of):
    limits = [limit(problem="sir,lorenz")]
    held = judge(harness.Results(runs_of({"sir": 0.01, "lorenz": 0.04, "seir": 0.9})), limits)
    assert held.ok
    assert "s rel_l2 is 0.0200" in held.passes[0]
    assert [text.split()[2] for text in held.unjudged] == ["seir,"]
    assert not judge(harness.Results(runs_of({"sir": 0.01, "lorenz": 0.05})), limits).ok


def test_part_of_a_suite_cannot_pass_for_the_whole(runs_of):
    limits = [limit(suite="pdes")]
    assert judge(harness.Results(runs_of(dict.fromkeys(PDES, 0.01))), limits).ok
    for errors in (dict.fromkeys(PDES[1:], 0.01), dict.fromkeys(PDES, 0.01) | {"kdv": None}):
        found = judge(harness.Results(runs_of(errors)), limits)
        assert (found.ok, found.passes) == (False, ())


def test_a_lost_forecast_counts_as_a_trivial_one(runs_of):
    runs = runs_of({"sir": 0.01}) + runs_of({"seir": 0.01}, quantities=("s",))
    limits = [limit(problem="sir,seir", rel_l2={"forecast": 0.05})]
    (breach,) = judge(harness.Results(runs), limits).breaches
    assert "forecast rel_l2 is 0.100" in breach


def test_missing_data_is_said_and_is_no_breach(make_runs):
    absent = make_runs("gp", [None], problem="emps", reason=f"{NO_DATA}. Get it")
    runs = [absent[0].updated(status="skipped"), *make_runs("gp", [0.01], quantities=("s",))]
    found = judge(harness.Results(runs), [limit(problem="emps"), limit(problem="ode")])
    assert found.ok
    assert "Get it" in found.unjudged[0]


@pytest.mark.parametrize(
    ("problems", "key"), [(PDES, {"suite": "pdes"}), (PDES[:2], {"problem": "burgers,kdv"})]
)
def test_a_suites_runs_propose_one_pooled_limit(problems, key, runs_of, tmp_path):
    runs = runs_of(dict.fromkeys(problems, 0.01))
    write_metrics(runs, tmp_path / "metrics.csv")
    (entry,) = tomllib.loads(harness.propose_thresholds(tmp_path, 9))["case"]
    assert key.items() <= entry.items()
    assert entry["rel_l2"] == {"s": 0.015, "forecast": 0.015}
    assert judge(harness.Results(runs), [Threshold(**entry)]).ok


def test_a_pooled_limit_runs_each_of_its_problems():
    jobs = threshold_jobs(limit(problem="sir,seir", seeds=0))
    assert [job.run.problem for job in jobs] == ["sir", "seir"]
    with pytest.raises(ValueError, match="either a problem or a suite"):
        limit(problem="sir", suite="odes")


@pytest.mark.parametrize(("wide", "has_ceiling"), [(0, True), (2, True), (3, False)])
def test_no_ceiling_is_proposed_on_a_width_that_its_own_seeds_would_breach(
    wide, has_ceiling, make_runs, tmp_path
):
    runs = make_runs("gp", [0.01] * 10, problem="sir", quantities=("s", "forecast"))
    widths = [1e4] * wide + [0.1] * (10 - wide)
    edited = [
        run.updated(
            seed=100 + run.seed,
            metrics=run.metrics | {"forecast": run.metrics["forecast"] | {"width95": width}},
        )
        for run, width in zip(runs, widths, strict=True)
    ]
    write_metrics(edited, tmp_path / "metrics.csv")
    text = harness.propose_thresholds(tmp_path)
    (entry,) = tomllib.loads(text)["case"]
    assert ("forecast" in entry["width95"]) == has_ceiling
    assert ("width of forecast, which varies too much" in text) != has_ceiling
    assert "s" in entry["width95"]
