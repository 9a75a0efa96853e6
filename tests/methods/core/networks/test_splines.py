"""The features that are local in time, and the long records that they let the networks follow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline

from methods import METHODS
from methods.base import reason_to_skip
from methods.core.networks.settings import NetworkSettings
from methods.core.networks.splines import CENTRES, GAINS, resolution, spline_start, splines_at
from problems.model import Model
from problems.model.task import Observations, Task

MODEL = Model(
    coordinates=["t"], fields=["x"], equations=["x_tt = -x + s"], corrections={"s": ["x", "x_t"]}
)


def task_of(t, values, noise=0.02):
    seen = values + noise * np.random.default_rng(0).standard_normal(len(t))
    return Task(MODEL, {"t": (t[0], t[-1])}, {"x": Observations(t[:, None], seen)})


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(6, 60), st.integers(0, 4), st.floats(0.1, 10))
def test_the_local_basis_is_that_of_the_whole_spline(count, order, half_width):
    random = np.random.default_rng(count)
    times, coefficients = np.r_[-1, 1, random.uniform(-1, 1, 9)], random.standard_normal(count)
    knots = half_width * (2 * np.arange(-5, count + 1) / (count - 5) - 1)
    places, basis = splines_at(times, count, [(0,) * order], half_width)
    expected = BSpline(knots, coefficients, 5)(half_width * times, order)
    assert (basis[(0,) * order] * coefficients[places]).sum(1) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("cycles", [10, 300])
def test_the_resolution_follows_the_cycles_and_not_the_rows(cycles):
    for rows in (20 * cycles, 200 * cycles):
        t = np.linspace(0, 2 * np.pi * cycles, rows)
        assert 2 * cycles < resolution(task_of(t, np.sin(t))) < 6 * cycles


def test_a_short_record_gets_no_splines_and_a_gap_leaves_its_splines_free():
    t = np.linspace(0, 300, 1500)
    assert not spline_start(task_of(t, np.sin(t / 100)), NetworkSettings()).scales
    t = t[np.abs(t - 150) > 30]
    start = spline_start(task_of(t, np.sin(t)), NetworkSettings())
    gains = start.scales[GAINS][:, 0]
    assert gains[len(gains) // 2] == pytest.approx(1)
    assert gains[len(gains) // 4] < 0.05
    assert np.abs(start.scales[CENTRES]).max() < 4
    assert start.rates == pytest.approx([1], rel=0.05)


def test_a_method_declines_a_record_that_it_cannot_hold():
    t = np.linspace(0, 2 * np.pi * 1200, 9000)
    task = task_of(t, np.sin(t))
    for name in ("bpinn", "lvm-gp-laplace"):
        assert "fit a shorter part of the record" in reason_to_skip(METHODS[name], task)
    assert reason_to_skip(METHODS["ensemble"], task) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lvm-gp", "ensemble", "vi", "dropout"])
def test_the_networks_learn_a_term_from_forty_cycles(name):
    t = np.arange(0, 200, 0.15)
    x = solve_ivp(
        lambda _, y: [y[1], -y[0] - 0.4 * y[0] ** 3], (0, 200), [1.6, 0], t_eval=t, rtol=1e-9
    ).y[0]
    method, task = METHODS[name], task_of(t, x)
    changes = {"members": 2} if name == "ensemble" else {}
    fit = method.fit(task, method.settings("standard", ("own-data.ode",), **changes), 0)
    draws = method.sample(task, fit, t[:, None], 20)
    assert np.linalg.norm(draws["s"].mean(0) + 0.4 * x**3) < 0.15 * np.linalg.norm(0.4 * x**3)
    assert np.abs(draws["x"].mean(0) - x).mean() < 0.015


def test_linear_fields_get_their_splines_from_a_few_measurements_of_an_output():
    model, t = MODEL.replace(outputs={"y": "2*x"}), np.linspace(0, 3, 5)[:, None]
    task = Task(model, {"t": (0, 3)}, {"y": Observations(t, np.sin(t[:, 0]), 0.1)})
    start = spline_start(task, METHODS["bpinn"].settings("standard", ("own-data.ode",)))
    assert start.scales[CENTRES].shape == (40, 1)


def test_linear_fields_get_their_splines_where_only_a_source_is_measured():
    model = Model(coordinates=["t"], fields=["x"], equations=["x_t = f"], sources=["f"])
    t = np.linspace(0, 3, 20)[:, None]
    task = Task(model, {"t": (0, 3)}, {"f": Observations(t, np.sin(t[:, 0]), 0.1)})
    start = spline_start(task, METHODS["bpinn"].settings("standard", ("own-data.ode",)))
    assert start.scales[CENTRES].shape == (40, 1)


@pytest.mark.slow
def test_a_periodic_field_joins_up_with_splines_too():
    t = np.linspace(0, 24 * np.pi, 300)
    task, method = task_of(t, np.cos(t)), METHODS["dropout"]
    task = Task(MODEL.replace(periodic=["t"]), task.domain, task.observations)
    fit = method.fit(task, method.settings("standard", ("own-data.ode",)), 0)
    draws = method.sample(task, fit, t[:, None], 10)["x"]
    assert f"scales.{CENTRES}" in fit.arrays
    assert np.allclose(draws[:, 0], draws[:, -1], atol=1e-9)
    assert np.abs(draws.mean(0) - np.cos(t)).max() < 0.05


@pytest.mark.parametrize("name", ["lvm-gp", "bpinn", "ensemble", "dnn-viscosity"])
def test_the_paper_preset_has_no_splines(name):
    t = np.linspace(0, 300, 1500)
    assert not spline_start(task_of(t, np.sin(t)), METHODS[name].settings("paper")).scales
