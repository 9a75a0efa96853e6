import numpy as np
import pytest

from harness.scoring.metrics import assess
from methods import METHODS
from problems import PROBLEMS
from problems.model import Model
from problems.model.task import Observations, Task

METHOD = METHODS["data-only"]
MODEL = Model(coordinates=["t"], fields=["u"], equations=["u_t = s"], corrections={"s": ["t"]})


def task_of(t, values, noise):
    return Task(MODEL, {"t": (-1, 1)}, {"u": Observations(t[:, None], values, noise)})


def draws_of(task, t, count=400, **changes):
    fit = METHOD.fit(task, METHOD.settings(**changes), 0)
    return fit, METHOD.sample(task, fit, t[:, None], count)


def test_the_draws_have_the_exact_posteriors_mean_and_variance():
    random, at = np.random.default_rng(0), np.linspace(-1.5, 1.5, 31)
    t = random.uniform(-1, 0.4, 25)
    y = np.sin(4 * t) + 0.05 * random.standard_normal(25)
    fit, draws = draws_of(task_of(t, y, 0.05), at, 40_000)
    smoothness, variance, length = fit.arrays["u.hyperparameters"]
    assert smoothness == np.inf

    def covariance(a, b):
        return y.var() * (variance * np.exp(-((a[:, None] - b) ** 2) / (2 * length**2)) + 1)

    gain = np.linalg.solve(covariance(t, t) + 0.05**2 * np.eye(25), covariance(t, at)).T
    std = np.sqrt(np.diag(covariance(at, at) - gain @ covariance(t, at)))
    assert np.all(np.abs(draws["u"].mean(0) - y.mean() - gain @ (y - y.mean())) < 0.03 * std)
    assert np.allclose(draws["u"].std(0), std, rtol=0.02)


def test_it_reads_no_equation():
    fits = [
        METHOD.fit(PROBLEMS["ode"].task("noisy", physics, 100), METHOD.settings(), 0).arrays
        for physics in ("corrected", "known")
    ]
    assert all(np.array_equal(each, fits[1][name]) for name, each in fits[0].items())


@pytest.mark.slow
def test_a_long_record_with_unknown_noise_and_many_cycles():
    random, at = np.random.default_rng(0), np.linspace(-1, 1, 1001)
    t = random.uniform(-1, 1, 6000)
    task = task_of(t, np.sin(200 * t) + 0.05 * random.standard_normal(len(t)), None)
    draws = draws_of(task, at)[1]
    found = assess(draws["u"].mean(0), draws["u"].std(0), np.sin(200 * at))[0]
    assert draws["u.noise"].mean() == pytest.approx(0.05, rel=0.15)
    assert found["rel_l2"] < 0.04
    assert 0.5 < found["error_over_std"] < 2


def test_too_few_inducing_points_widen_the_bands():
    t = np.linspace(-1, 1, 400)
    draws = draws_of(task_of(t, np.sin(60 * t), 0.01), t, inducing_points=10)[1]["u"]
    assert assess(draws.mean(0), draws.std(0), np.sin(60 * t))[0]["coverage95"] > 0.9


@pytest.mark.parametrize(
    ("t", "values", "noise"),
    [([0.0], [3.0], None), ([0.0, 0.0, 0.5], [3.0, 3.0, 3.0], 0.0), ([-1.0, 1.0], [3.0, 3.0], 0.1)],
)
def test_one_point_replicates_and_constants(t, values, noise):
    task = task_of(np.array(t), np.array(values), noise)
    assert np.allclose(draws_of(task, np.array(t))[1]["u"].mean(0), 3, atol=0.02)


def test_a_hidden_field_is_a_reason_to_skip():
    model = Model(coordinates=["t"], fields=["u", "w"], equations=["u_t = w", "w_t = -u"])
    task = Task(model, {"t": (0, 1)}, {"u": Observations(np.zeros((1, 1)), np.zeros(1))})
    assert METHOD.supports(task) == "it needs observations of w"
