import numpy as np
import pytest

import harness
from harness.registry import plugins
from harness.registry.catalogue import select_problems
from harness.running.plan import plan
from harness.storage.store import Store
from methods import METHODS
from problems import PROBLEMS, SUITES


def names(problem, suite):
    return [each.name for each in select_problems(problem, suite)]


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    monkeypatch.setattr(plugins, "_FROM_FILES", {})

    def load(text):
        (tmp_path / "mine.py").write_text(f"import harness\n{text}")
        return harness.load_plugin(tmp_path / "mine.py")

    return load


def ode_plugin(name, more=""):
    return (
        f"class Mine(harness.OdeProblem):\n  name = '{name}'\n  equations = ['x_t = s']\n"
        f"  missing = '-x'\n  starts = [1], [2]\n  {more}\n"
    )


def test_all_keeps_its_meaning_and_a_suite_can_be_narrowed():
    assert names("all", None) == names(None, "paper") == list(harness.catalogue().problems)
    assert names("all", None) == ["ode", "reaction-diffusion", "channel", "cavity"]
    assert [len(names(None, each)) for each in ("odes", "pdes", "measured", "all")] == [
        32,
        10,
        5,
        72,
    ]
    assert names("all", "pdes") == list(SUITES["pdes"])
    assert names("kdv,sir", None) == names("kdv,sir", "odes,pdes") == ["kdv", "sir"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give --problem, or --suite with one of paper, odes, pdes, measured"),
        (["--suite", "ode"], "Did you mean 'odes'?"),
        (["--suite", "odes", "--problem", "kdv"], "Unknown odes problem 'kdv'"),
    ],
)
def test_bad_requests(arguments, message, command):
    code, _, err = command("run", *arguments)
    assert (code, message in err) == (2, True)


def test_each_method_has_one_setting_across_a_suite(plugin):
    plugin(ode_plugin("channel-like"))
    jobs = plan("sir,lorenz,channel-like", "all", suite="odes", regime="all")
    assert len({(job.run.method, job.settings) for job in jobs}) == len(METHODS)
    own = next(job for job in jobs if job.run.method == "ensemble")
    assert own.settings == own.method.settings("standard", ("odes",)) != own.method.settings()


def test_a_plugin_keeps_a_name_that_is_now_built_in(plugin):
    method = "class Vi(harness.Method):\n  name = 'vi'\n  settings_type = harness.Settings\n"
    found = plugin(ode_plugin("lorenz", "suite = ''") + method + "  fit = sample = print\n")
    known = harness.catalogue()
    assert [known.every_problem["lorenz"], known.methods["vi"]] == found
    assert names("all", None) == [*PROBLEMS, "lorenz"]
    assert "lorenz" not in known.suites["odes"]


def test_a_run_that_lacked_its_data_hides_no_finished_one(tmp_path):
    (job,), store = plan("sir", "gp"), Store(tmp_path)
    store.create()
    store.save(job.run, job.task, {})
    store.save(job.run.updated(name="later", status="skipped"), job.task, {})
    assert [run.status for run in store.current()] == ["ok"]


def test_the_second_experiment_can_be_exported(tmp_path):
    *_, path = harness.data("rc-circuit", out=tmp_path)
    t, x = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert x == pytest.approx(0.84 + 2.7 * np.exp(-t / 2.772))
