"""What must hold for every method, on an equation that is none of the benchmark's."""

import json
import re
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import methods
from harness.runs.checkpoint import Checkpoints
from harness.runs.plan import preset_scopes
from methods import METHODS
from methods.base import PRESETS
from methods.monitor import monitored
from problems import PROBLEMS
from problems.errors import InputError
from problems.model import Model
from problems.task import Observations, Task

every_method = pytest.mark.parametrize("name", METHODS)
PHASES = np.linspace(0.2, 2.8, 9)


def rod(length=1.0, origin=0.0, size=1.0):
    """u = size · sin(phase) on a rod, so s = u / length²; with no noise, and in any units."""

    def model(equation, corrections, **parts):
        conditions = [{"at": {"x": origin}, "equation": "u = 0"}]
        return Model(
            coordinates=["x"],
            fields=["u"],
            equations=[equation],
            corrections=corrections,
            conditions=conditions,
            **parts,
        )

    phase = np.linspace(0, 3, 25)
    observed = Observations(origin + length * phase[:, None], size * np.sin(phase), 0.0)
    form = model(
        "u_xx + k*u = 0",
        {"k": {"arguments": ["x"], "positive_near": 2 / length**2}},
        outputs={"s": "k*u"},
    )
    task = Task(
        model("u_xx + s = 0", {"s": ["x", "u"]}),
        {"x": (origin, origin + 3 * length)},
        {"u": observed},
        {"viscosity": form},
    )
    return task, origin + length * PHASES[:, None]


def fit(name, task, seed=0):
    return METHODS[name].fit(task, METHODS[name].settings("smoke", ("noise-free",)), seed)


@cache
def fitted(name):
    task, points = rod()
    return task, points, fit(name, task)


@every_method
@pytest.mark.parametrize(
    "units", [{}, {"length": 40.0, "origin": 1900.0, "size": 1e-4}], ids=["plain", "awkward"]
)
def test_the_missing_term_is_found_in_any_units(name, units):
    task, points = rod(**units)
    draws = METHODS[name].sample(task, fit(name, task) if units else fitted(name)[2], points, 50)
    size, length = units.get("size", 1), units.get("length", 1)
    assert np.abs(draws["u"].mean(0) / size - np.sin(PHASES)).max() < 0.02
    error = draws["s"].mean(0) * length**2 / size - np.sin(PHASES)
    assert np.linalg.norm(error) < 0.2 * np.linalg.norm(np.sin(PHASES))


@every_method
def test_a_draw_is_a_whole_function(name):
    task, points, result = fitted(name)
    whole = METHODS[name].sample(task, result, points, 30, seed=5)
    part = METHODS[name].sample(task, result, points[[7, 2]], 30, seed=5)
    assert {"u", "s"} <= set(whole)
    for quantity, draws in whole.items():
        assert 2 <= len(draws) <= 30
        assert draws.std(axis=0).min() > 0
        assert np.allclose(part[quantity], draws[:, [7, 2]], rtol=1e-4, atol=1e-6)


@every_method
def test_a_fit_is_plain_data(name):
    result = fitted(name)[2]
    assert all(np.asarray(array).dtype.kind in "fi" for array in result.arrays.values())
    assert json.loads(json.dumps(result.diagnostics)).keys() == result.diagnostics.keys()


@every_method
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


@every_method
def test_the_seed_changes_the_fit(name):
    task, _, first = fitted(name)
    assert not np.array_equal(first.arrays["loss"], fit(name, task, seed=1).arrays["loss"])


@every_method
def test_every_preset_is_valid_for_every_case(name):
    method, used = METHODS[name], set()
    for problem in PROBLEMS.values():
        for regime in problem.regimes:
            for physics in problem.models:
                scopes = preset_scopes(
                    problem.task(regime, physics, 0), problem.name, regime, physics
                )
                used |= set(scopes)
                assert len({method.settings(preset, scopes) for preset in PRESETS}) == len(PRESETS)
    text = method.preset_file.read_text("utf-8")
    assert set(tomllib.loads(text)) == set(PRESETS)
    assert set(re.findall(r"^\[\w+\.(.+)\]$", text, re.MULTILINE)) <= used


@every_method
def test_wrong_settings_are_refused(name):
    with pytest.raises(InputError, match=r"Did you mean 'steps'\? Valid: .*width"):
        METHODS[name].settings(step=1)
    with pytest.raises(InputError, match="learning_rate"):
        METHODS[name].settings(learning_rate="nan")


def test_dnn_viscosity_says_why_it_skips():
    supports = METHODS["dnn-viscosity"].supports
    assert "viscosity" in supports(PROBLEMS["ode"].task("clean", "corrected", 0))
    assert "corrected" in supports(PROBLEMS["channel"].task("clean", "misspecified", 0))
    assert supports(PROBLEMS["channel"].task("clean", "corrected", 0)) is None


def test_no_method_names_a_problem():
    for path in Path(methods.__file__).parent.rglob("*.py"):
        assert not re.search("|".join(f'"{name}"' for name in PROBLEMS), path.read_text("utf-8")), (
            path
        )
