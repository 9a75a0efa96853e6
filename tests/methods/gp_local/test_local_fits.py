"""The local representation on records that a global series cannot follow."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from methods import METHODS
from methods.base import Fit
from problems.errors import InputError
from problems.model import Model
from problems.model.inputs import Input
from problems.model.joint import joint_task
from problems.model.task import Observations, Task

GP = METHODS["gp"]
POSITIVE = {"guess": 1, "min": 0}


def solved(rhs, start, t, **options):
    return solve_ivp(rhs, t[[0, -1]], start, "LSODA", t, rtol=1e-10, atol=1e-12, **options).y


def task_of(equations, t, seen, noise, stated=None, inputs=None, hidden=(), **parts):
    """`noise` is a level, or the noise itself."""
    random = np.random.default_rng(100)
    model = Model(
        coordinates=["t"],
        fields=[*seen, *hidden],
        equations=equations,
        inputs=dict.fromkeys(inputs or (), "steps"),
        **parts,
    )
    observations = {
        name: Observations(
            t[:, None], values + noise if np.ndim(noise) else random.normal(values, noise), stated
        )
        for name, values in seen.items()
    }
    given = {name: Input.of(t[:, None], each, "steps") for name, each in (inputs or {}).items()}
    return Task(model, {"t": (t[0], t[-1])}, observations, inputs=given)


def fitted(task, t):
    fit = GP.fit(task, GP.settings("standard", ("own-data",)), 0)
    assert fit.diagnostics["representation"] == "local"
    return fit.diagnostics, GP.sample(task, fit, t[:, None], 1000)


def assert_learned(draws, truth, error):
    errors = draws.mean(axis=0) - truth
    assert np.linalg.norm(errors) < error * np.linalg.norm(truth + 0 * errors)
    assert np.mean(np.abs(errors) < 2.5 * draws.std(axis=0)) > 0.8


def test_a_kink_is_missed_by_no_more_than_the_band_allows():
    t = np.linspace(0, 25, 250)

    def stop(x):
        return -3 * np.maximum(x - 0.5, 0)

    x, _ = solved(lambda _, z: [z[1], stop(z[0]) - z[0] - 0.12 * z[1]], [1.5, 0], t, max_step=0.05)
    ratios = []
    for noise in np.random.default_rng(100).normal(0, 0.015, (6, len(t))):
        task = task_of(["x_tt = -x - 0.12*x_t + s"], t, {"x": x}, noise, corrections={"s": ["x"]})
        draws = GP.sample(task, GP.fit(task, GP.settings(formulas=0), 0), t[:, None], 200)["s"]
        ratios.append(np.mean((draws.mean(axis=0) - stop(x)) ** 2) / draws.var(axis=0).mean())
    assert np.sqrt(np.mean(ratios)) < 1.2


def test_a_linear_model_has_the_posterior_of_least_squares():
    t = np.linspace(0, 3, 40)
    task = task_of(
        ["x_tt = g"], t, {"x": 1 + t - 2 * t**2}, 0.1, 0.1, parameters={"g": {"guess": -30}}
    )
    design = np.column_stack([t**0, t, t**2 / 2])
    covariance = 0.01 * np.linalg.inv(design.T @ design)
    mean = np.linalg.lstsq(design, task.observations["x"].values)[0]
    fit = GP.fit(task, GP.settings(), 0)
    averaged = GP.sample(task, fit, t[:1, None], 1000)["g"]
    assert averaged.mean() == pytest.approx(mean[2], abs=0.5 * averaged.std())
    plain = [each for each in fit.diagnostics["structures"] if each["noise"] == "plain"]
    fit = Fit(fit.arrays, fit.diagnostics | {"structures": plain})
    draws = GP.sample(task, fit, t[:, None], 1000)
    assert draws["g"].mean() == pytest.approx(mean[2], abs=2e-3)
    assert draws["g"].std() == pytest.approx(np.sqrt(covariance[2, 2]), rel=0.1)
    assert draws["x"].mean(axis=0) == pytest.approx(design @ mean, abs=2e-3)
    stds = np.sqrt(np.diag(design @ covariance @ design.T))
    assert draws["x"].std(axis=0) == pytest.approx(stds, rel=0.15)


@pytest.mark.slow
def test_a_chaotic_record_with_a_hidden_field():
    t = np.linspace(0, 25, 800)
    x, y, z = solved(
        lambda _, u: [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]],
        [-6, -4, 27],
        t,
    )
    equations = ["x_t = a*(y - x)", "y_t = 28*x - y + s", "z_t = x*y - 8/3*z"]
    parts = {"parameters": {"a": POSITIVE}, "corrections": {"s": ["x", "z"]}}
    found, draws = fitted(task_of(equations, t, {"x": x, "z": z}, 0.3, hidden=["y"], **parts), t)
    assert not found["warnings"]
    assert_learned(draws["s"], -x * z, 0.01)
    assert_learned(draws["y"], y, 0.02)


def test_a_stiff_system_needs_no_short_steps_once_it_has_settled():
    t = np.linspace(0, 6, 60)
    a, b = solved(lambda _, u: [1e5 * (u[1] - u[0]), 1e5 * (u[0] - u[1]) - u[1] ** 2], [2, 2], t)
    equations = ["a_t = 1e5*(b - a)", "b_t = 1e5*(a - b) + s"]
    task = task_of(equations, t, {"a": a, "b": b}, 0.005, corrections={"s": ["b"]})
    found, draws = fitted(task, t[1:])
    assert found["intervals"] < 200
    assert_learned(draws["s"], -(b[1:] ** 2), 0.05)


@pytest.mark.parametrize("guess", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize("bounds", [{"min": 0}, {}])
def test_a_guess_may_be_wrong_by_many_orders_of_magnitude(guess, bounds):
    t = np.linspace(0, 0.1, 100)
    parameters = {"k": {"guess": guess} | bounds}
    _, draws = fitted(
        task_of(["x_tt = -k*x"], t, {"x": np.cos(300 * t)}, 0.02, parameters=parameters), t
    )
    assert_learned(draws["k"], 9e4, 0.002)


def test_a_tank_may_run_dry_under_a_root():
    t = np.linspace(0, 8, 81)
    level = np.maximum(1 - 0.2 * t, 0) ** 2
    task = task_of(["h_t = -k*sqrt(h)"], t, {"h": level}, 0.01, parameters={"k": POSITIVE})
    assert task.observations["h"].values.min() < 0
    assert_learned(fitted(task, t)[1]["k"], 0.4, 0.01)


def test_an_input_may_jump_at_every_sample():
    t, u = np.arange(300.0), np.random.default_rng(1).uniform(0, 2, 300)
    x = lfilter([0, 0.7 * (1 - np.exp(-0.5)) / 0.5], [1, -np.exp(-0.5)], u)
    parameters = {"b": POSITIVE, "k": POSITIVE}
    task = task_of(["x_t = b*u - k*x"], t, {"x": x}, 0.02, inputs={"u": u}, parameters=parameters)
    found, draws = fitted(task, t)
    assert not found["warnings"]
    assert_learned(draws["b"], 0.7, 0.02)


def test_correlated_noise_widens_the_bands_as_theory_says():
    """For a slow signal, AR(1) noise raises variances by (1 + φ) / (1 − φ), which is 19 here."""
    t = np.linspace(0, 10, 4000)
    white = np.random.default_rng(100).normal(0, 0.05, len(t))

    def spread(noise):
        task = task_of(
            ["x_t = -k*x"], t, {"x": np.exp(-0.2 * t)}, noise, parameters={"k": POSITIVE}
        )
        found, draws = fitted(task, t[:1])
        return found["memories"].get("x", 0), draws["k"].std()

    plain, correlated = spread(white), spread(lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white))
    assert plain[0] < 0.3
    assert correlated[0] == pytest.approx(-1 / np.log(0.9), rel=0.2)
    assert correlated[1] / plain[1] == pytest.approx(np.sqrt(19), rel=0.35)


def test_a_gap_of_many_cycles_is_crossed_by_the_solution():
    t = np.linspace(0, 120, 600)
    x, kept = np.exp(-0.01 * t) * np.cos(t), (t < 40) | (t > 85)
    parameters = {"k": {"guess": 2, "min": 0}}
    task = task_of(["x_tt = -k*x - 0.02*x_t"], t[kept], {"x": x[kept]}, 0.03, parameters=parameters)
    found, draws = fitted(task, t[~kept])
    assert not found["warnings"]
    assert_learned(draws["x"], x[~kept], 0.02)


@pytest.mark.slow
def test_a_steep_correction_gets_a_rough_prior():
    t = np.linspace(0, 60, 600)
    x, v = solved(
        lambda s, u: [u[1], np.sin(0.7 * s) - 2 * u[0] - 0.3 * np.tanh(15 * u[1])], [1, 0], t
    )
    task = task_of(["x_tt = sin(0.7*t) - 2*x + s"], t, {"x": x}, 0.001, corrections={"s": ["x_t"]})
    assert_learned(fitted(task, t)[1]["s"], -0.3 * np.tanh(15 * v), 0.03)


def test_each_experiment_has_its_own_times_parameter_and_noise():
    rates, levels, tasks = [0.5, 2.0, 30.0], [0.002, 0.02, 0.002], []
    for rate, level in zip(rates, levels, strict=True):
        t, own = np.linspace(1, 1 + 3 / rate, 80), {"k": POSITIVE | {"per_experiment": True}}
        tasks.append(
            task_of(["x_t = -k*x"], t, {"x": np.exp(rate * (1 - t))}, level, parameters=own)
        )
    task = joint_task(tasks)
    assert task.experiments[2].observations["x"].points[:, 0] == pytest.approx(t)
    _, draws = fitted(task, task.bounds[1])
    for index, (rate, level) in enumerate(zip(rates, levels, strict=True), 1):
        assert_learned(draws[f"k_{index}"], rate, 0.03)
        assert_learned(draws[f"x_{index}"], np.exp(-3), 0.1)
        assert draws[f"x_{index}.noise"].mean() == pytest.approx(level, rel=0.25)


def test_asking_for_it_where_it_cannot_serve_names_the_cause():
    t = np.linspace(0, 1, 9)
    task = task_of(["x_t = y", "x_t = 2*y", "y_t = 1"], t, {"x": t, "y": t}, 0.1)
    with pytest.raises(InputError, match="one equation for the highest derivative of each field"):
        GP.fit(task, GP.settings(representation="local"), 0)
