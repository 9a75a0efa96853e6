import pytest

from harness.notation.seeds import parse_seeds
from harness.storage.record import grouped
from methods import METHODS
from problems import PROBLEMS
from tools.tuning import __main__ as tuning
from tools.tuning.trials import PLAN, RECORD, Trial, choices, jobs_of, recorded


def test_the_search_sees_only_tuning_seeds_and_no_test_record():
    for _, regime, seeds in (run for each in PLAN["scopes"].values() for run in each["runs"]):
        assert set(parse_seeds(seeds)) <= set(range(100, 200))
        assert regime != "test"


def test_every_value_that_the_search_may_try_is_valid():
    for scope in ("odes", "ode"):
        for name in PLAN["methods"]:
            for setting, values in choices(scope, name).items():
                assert all(METHODS[name].settings(**{setting: each}) for each in values)


def test_each_preset_is_the_best_of_its_recorded_trials():
    for (scope, name), trials in grouped(recorded(), lambda trial: trial[:2]).items():
        best, own = min(trials, key=lambda trial: trial.score), PLAN["scopes"][scope]["runs"][0]
        settings = (
            jobs_of(scope, name, {})[0].settings
            if own[0] in PROBLEMS
            else METHODS[name].settings("standard", (scope,))
        )
        assert {each: getattr(settings, each) for each in best.settings} == best.settings, (
            scope,
            name,
        )


@pytest.mark.parametrize(("suite", "skips"), [("odes", None), ("pdes", "ude"), ("measured", None)])
def test_every_method_has_had_the_whole_budget_of_each_suite(suite, skips):
    trials = grouped((each for each in recorded() if each.scope == suite), lambda each: each.method)
    assert set(trials) == set(PLAN["methods"]) - {skips}
    assert [name for name, own in trials.items() if not tuning.is_spent(suite, own)] == []


def test_the_search_descends_spends_its_budget_and_resumes(tmp_path, monkeypatch):
    def tried(scope, method, values, store):
        return Trial(scope, method, 1 + abs(values["degree"] - 5), 10, values), []

    monkeypatch.setattr(tuning, "tried", tried)
    (path := tmp_path / "trials.csv").write_text(
        RECORD.read_text("utf-8").partition("\n")[0] + "\n"
    )
    assert tuning.search("odes", "sindy", [{"degree": 2}], path, None).score == pytest.approx(
        3, abs=1
    )
    assert len(list(recorded(path))) == 2
    assert tuning.search("odes", "sindy", [], path, None).score == 1
    trials = list(recorded(path))
    assert len(trials) == 6 * PLAN["scopes"]["odes"]["minutes"]
    assert len({str(each.settings) for each in trials}) == len(trials)
