"""What must hold for every method, on an equation that is none of the benchmark's."""

import re
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import methods
from harness import catalogue
from harness.registry.contract import check_method, rod
from harness.running.plan import OWN_DATA, case_scopes, preset_scopes
from harness.storage.checkpoint import Checkpoints
from methods import METHODS
from methods.base import PRESETS
from methods.monitor import monitored
from problems import PROBLEMS, SUITES
from problems.errors import InputError
from problems.model import Model
from problems.model.joint import joint_task
from problems.model.task import Observations, Task

UNTRAINED = ("gp", "data-only", "sindy")
every_method = pytest.mark.parametrize("name", METHODS)
# These train in steps, which they can be interrupted between.
trained = pytest.mark.parametrize("name", [name for name in METHODS if name not in UNTRAINED])


def fit(name, task, seed=0):
    return METHODS[name].fit(task, METHODS[name].settings("smoke", ("noise-free",)), seed)


@cache
def fitted(name):
    """The contract's own fit, which is `fit(name, task)`."""
    return *rod(), check_method(METHODS[name])


@pytest.mark.slow
@every_method
def test_the_exported_contract_holds(name):
    assert fitted(name)[2].arrays


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in METHODS if name not in ("dnn-viscosity", "data-only")]
)
def test_a_shared_correction_is_one_function_in_each_draw(name):
    """Two rods, the second twice as long, with s = u² in both."""
    model = Model(
        coordinates=["x"], fields=["u"], equations=["u_x + s = 0"], corrections={"s": ["u"]}
    )
    rods = []
    for length in (1.0, 2.0):
        x = np.linspace(0, length, 25)
        rods.append(
            Task(model, {"x": (0, length)}, {"u": Observations(x[:, None], 1 / (x + length), 0.0)})
        )
    task, method, points = joint_task(rods), METHODS[name], np.array([[0.2], [0.5]])
    result = fit(name, task)
    draws, (learned,) = (
        method.sample(task, result, points, 20, 3),
        method.learned(task, result, 20, 3),
    )
    assert np.allclose(draws["s_2"].mean(0), 1 / (2 * points[:, 0] + 2) ** 2, atol=0.02)
    for copy in "12":
        again = learned.functions["s_1"].evaluate([draws[f"u_{copy}"][learned.rows]])
        assert np.allclose(again, draws[f"s_{copy}"][learned.rows], atol=2e-3)


@pytest.mark.slow
@trained
def test_an_interrupted_fit_resumes_and_ends_on_the_same_numbers(name, tmp_path):
    task, _, whole = fitted(name)

    def interrupt(share):
        if share > 0.6:
            raise KeyboardInterrupt

    with (
        pytest.raises(KeyboardInterrupt),
        monitored(Checkpoints(tmp_path / "state.npz", interrupt, interval=0)),
    ):
        fit(name, task)
    shares = []
    with monitored(Checkpoints(tmp_path / "state.npz", shares.append)):
        resumed = fit(name, task)
    assert shares == sorted(shares)
    assert shares[0] > 0.6
    assert shares[-1] == pytest.approx(1)
    assert all(np.array_equal(array, resumed.arrays[key]) for key, array in whole.arrays.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("ensemble", {"optimiser": "gauss-newton", "steps": 30}),
        ("bpinn", {"search_batch": 0.5, "preconditioning": 1, "preconditioner": "layerwise"}),
    ],
)
def test_running_losses_damping_and_preconditioners_are_resumed_too(name, changes, tmp_path):
    method, task = METHODS[name], rod()[0]
    settings = method.settings("smoke", ("noise-free",), importance=0.5, batch=8, **changes)

    def interrupt(share):
        if share > 0.65:
            raise KeyboardInterrupt

    whole, file = method.fit(task, settings, 0), tmp_path / "state.npz"
    with pytest.raises(KeyboardInterrupt), monitored(Checkpoints(file, interrupt, interval=0)):
        method.fit(task, settings, 0)
    with monitored(Checkpoints(file, lambda share: None)):
        resumed = method.fit(task, settings, 0)
    assert all(np.array_equal(array, resumed.arrays[key]) for key, array in whole.arrays.items())


@pytest.mark.slow
@trained
def test_the_seed_changes_the_fit(name):
    task, _, first = fitted(name)
    key = "paths" if name == "ude" else "loss"
    assert not np.array_equal(first.arrays[key], fit(name, task, seed=1).arrays[key])


@every_method
def test_every_preset_is_valid_for_every_case(name):
    # A suite has one table, and none for any of its problems or regimes.
    method, used = METHODS[name], set(SUITES) - {"paper"}
    assert all(method.settings(preset, (suite,)) for preset in PRESETS for suite in used)
    own = {preset for preset in PRESETS if preset != "thorough" or name == "bpinn"}
    for problem in PROBLEMS.values():
        for regime in problem.regimes:
            for physics in problem.models:
                scopes = case_scopes(
                    problem.task(regime, physics, 0).noise_free, problem.name, regime, physics
                )
                used |= set(scopes)
                distinct = {method.settings(preset, scopes) for preset in PRESETS}
                # The paper has none of those, so they run as in `standard`.
                assert len(distinct) == len(own) - (name in (*UNTRAINED, "ude", "vi", "dropout"))
    for physics in ("corrected", "misspecified"):
        scopes = preset_scopes(
            PROBLEMS["ode"].task("clean", physics, 0), OWN_DATA, OWN_DATA, physics
        )
        used |= set(scopes)
        assert all(method.settings(preset, scopes) for preset in PRESETS)
    text = method.preset_file.read_text("utf-8")
    assert set(tomllib.loads(text)) == own
    assert set(re.findall(r"^\[\w+\.(.+)\]$", text, re.MULTILINE)) <= used


@trained
def test_wrong_settings_are_refused(name):
    with pytest.raises(InputError, match=r"Did you mean 'steps'\? Valid: .*width"):
        METHODS[name].settings(step=1)
    with pytest.raises(InputError, match="correction_gain"):
        METHODS[name].settings(correction_gain="nan")


def test_dnn_viscosity_says_why_it_skips():
    supports = METHODS["dnn-viscosity"].supports
    assert "viscosity" in supports(PROBLEMS["ode"].task("clean", "corrected", 0))
    assert "corrected" in supports(PROBLEMS["channel"].task("clean", "misspecified", 0))
    assert supports(PROBLEMS["channel"].task("clean", "corrected", 0)) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dnn-viscosity", "gp"])
def test_a_viscosity_of_the_shear_rate_gives_the_power_law_index(name):
    task, method = PROBLEMS["channel"].task("clean", "corrected", 100), METHODS[name]
    result = method.fit(task, method.settings("standard", ("channel",), form="shear-rate"), 0)
    assert method.sample(task, result, np.zeros((1, 1)), 20)["n"].mean() == pytest.approx(
        0.25, abs=0.08
    )


def test_no_method_names_a_problem():
    # A generated family is named after its difficulty, which a method may well speak of.
    names = catalogue().every_problem.keys() - catalogue().suites["generated"].keys()
    for path in Path(methods.__file__).parent.rglob("*.py"):
        assert not re.search("|".join(f'"{name}"' for name in names), path.read_text("utf-8")), path


def test_declining_a_task_imports_no_engine():
    """A skipped run is asked for again by every command, even if all the others are stored."""
    script = (
        "import sys; from methods import METHODS; from problems import PROBLEMS;"
        "task = PROBLEMS['ode'].task('noisy', 'corrected', 0); before = set(sys.modules);"
        "[each.supports(task) for each in METHODS.values()];"
        "print({n.split('.')[0] for n in set(sys.modules) - before} & {'scipy', 'jax', 'torch'})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
