import os
import subprocess
import sys

import numpy as np
import pytest

import harness
from harness.registry import plugins
from tests.toys import Decay, Polynomial


@pytest.fixture(autouse=True)
def no_plugins_left_behind(monkeypatch):
    monkeypatch.setattr(plugins, "_FROM_FILES", {})


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "harness", *map(str, arguments)],
        capture_output=True,
        text=True,
        **options,
    )


@pytest.mark.slow
def test_the_examples_are_short_and_keep_the_contract(examples):
    files = [examples / "plugin_method.py", examples / "plugin_problem.py"]
    (method,), (problem,) = map(harness.load_plugin, files)
    assert max(len(each.read_text().splitlines()) for each in files) < 60
    harness.check_method(method)
    harness.check_problem(problem)


@pytest.mark.slow
def test_plugin_files_are_listed_run_and_reported(examples, tmp_path):
    both = ["--plugin", examples / "plugin_method.py", "--plugin", examples / "plugin_problem.py"]
    listed = command("list", *both).stdout
    assert "tiny-pinn" in listed
    assert "logistic" in listed
    done = command(
        "run", *both, "--problem", "logistic", "--methods", "tiny-pinn,gp", "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    runs = harness.load(tmp_path).runs
    assert [run.metrics["s"]["rel_l2"] < 0.1 for run in runs] == [True, True]
    assert "tiny-pinn" in harness.report(tmp_path, "markdown")
    with pytest.raises(harness.InputError, match="--plugin"):
        harness.predict(runs[1], [1.0])


@pytest.mark.slow
def test_an_entry_point_is_found_and_a_broken_one_is_left_out(examples, tmp_path):
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[misspecbench.plugins]\nbad = absent\ngood = plugin_problem:Logistic\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(examples)])}
    done = command(
        "run", "--problem", "logistic", "--methods", "gp", "--out", tmp_path, env=environment
    )
    assert done.returncode == 0, done.stderr
    assert "'bad' is left out" in done.stderr


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "defines no subclass"),
        ("\n1/0", "line 2: ZeroDivisionError"),
        ("def (", "SyntaxError"),
        ("import sys; sys.exit(3)", "SystemExit"),
        (
            "from tests.toys import Polynomial\nclass Mine(Polynomial):\n name = 'gp'",
            "'gp' is taken",
        ),
        ("import harness\nclass Mine(harness.Method):\n name = 'mine'", "abstract"),
    ],
)
def test_a_broken_plugin_gets_a_message(tmp_path, source, message):
    (tmp_path / "methods.py").write_text(source)
    with pytest.raises(harness.InputError, match=message):
        harness.load_plugin(tmp_path / "methods.py")


def test_a_plugin_that_raises_when_asked_fails_alone(tmp_path):
    class Touchy(Polynomial):
        name = "touchy"

        def supports(self, task):
            raise KeyError("u")

    runs = harness.run(Decay(), [Touchy(), Polynomial()], out=tmp_path, jobs=1, progress=False).runs
    assert [run.status for run in runs] == ["failed", "ok"]


def test_the_contract_catches_draws_that_are_not_whole_functions_and_a_wrong_reference():
    class Pointwise(Polynomial):
        def sample(self, task, fit, points, draws, seed=0):
            return dict.fromkeys(
                "us", np.random.default_rng(seed).standard_normal((draws, len(points)))
            )

    class Drifting(Decay):
        def reference(self, points):
            return {"u": points[:, 0] - points.mean()}

    task = Decay().task("noisy", "corrected", 0)
    harness.check_method(Polynomial(), task)
    with pytest.raises(harness.ContractError, match="whole function"):
        harness.check_method(Pointwise(), task)
    with pytest.raises(harness.ContractError, match="other points"):
        harness.check_problem(Drifting())
