import jax
import numpy as np
import pytest

from methods import METHODS
from methods.core.networks.layers import flat
from methods.core.networks.pinn import correction_stds
from methods.ude import flow
from methods.ude.fitting import Objective
from methods.ude.layout import Shooting
from problems.model import Model
from problems.model.inputs import Input
from problems.model.task import Observations, Task

UDE = METHODS["ude"]
TIMES = np.linspace(0, 6, 40)


def task_of(values, noise, **parts):
    model = Model(**{"coordinates": ["t"], "fields": ["x"]} | parts)
    seen = Observations(TIMES[:, None], values, noise)
    return Task(model, {"t": (0, 6)}, {"x": seen})


@pytest.mark.slow
def test_the_jacobians_match_differences():
    task = task_of(
        np.cos(TIMES),
        0.1,
        equations=["x_tt = -k*sin(x) + s"],
        parameters={"k": {"guess": 1, "min": 0}},
        corrections={"s": ["x", "x_t"]},
        conditions=[{"at": {"t": 0.4}, "equation": "x_t = -0.4"}],
    )
    shooting, random = Shooting(task, UDE.settings(solver_steps=70)), np.random.default_rng(0)
    stds = correction_stds(shooting.layout, [3])
    course = flow.Course(shooting.times[:, :-1], shooting.step, {}, shooting.scales, stds)
    equations, prior = flow.Equations(shooting.layout, shooting.highest), flat(stds)
    objective = Objective(equations, course, shooting.readings, np.array([0.1, 0.2]), 0, prior)
    vector, move = random.standard_normal((2, len(prior)))
    starts, shift = random.standard_normal((2, len(shooting.times), 2))
    with jax.enable_x64():
        by_starts, by_weights = objective.jacobians(vector, starts)
        ahead, behind = (
            np.concatenate(objective.misfits(vector + h * move, starts + h * shift)[:-1])
            for h in (1e-6, -1e-6)
        )
    expected = pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-5)
    assert by_starts @ shift.ravel() + by_weights @ move == expected


@pytest.mark.slow
def test_its_members_are_the_exact_posterior_of_a_linear_problem():
    """x′ = k u with u = cos t is the regression of x on sin t and a constant."""
    noise, fine = 0.3, np.linspace(0, 6, 79)
    values = 2 * np.sin(TIMES) + noise * np.random.default_rng(0).standard_normal(len(TIMES))
    task = Task(
        Model(
            coordinates=["t"],
            fields=["x"],
            equations=["x_t = k*u"],
            inputs={"u": "smooth"},
            parameters={"k": {"guess": 1}},
        ),
        {"t": (0, 6)},
        {"x": Observations(TIMES[:, None], values, noise)},
        inputs={"u": Input.of(fine[:, None], np.cos(fine), "smooth")},
    )
    design = np.column_stack([np.sin(TIMES), np.ones(len(TIMES))]) / noise
    covariance = np.linalg.inv(design.T @ design + np.diag([1 / 4, 0]))
    mean, std = (covariance @ (design.T @ values / noise + [1 / 4, 0]))[0], covariance[0, 0] ** 0.5
    fit = UDE.fit(task, UDE.settings(members=100, solver_steps=1), 0)
    draws = UDE.sample(task, fit, np.zeros((1, 1)), 100)["k"]
    assert len(draws) == 100
    assert draws.mean() == pytest.approx(mean, abs=0.35 * std)
    assert draws.std() == pytest.approx(std, rel=0.25)


@pytest.mark.slow
def test_it_follows_many_cycles_and_estimates_the_noise():
    values = np.cos(7 * TIMES) + 0.02 * np.random.default_rng(0).standard_normal(len(TIMES))
    task = task_of(values, None, equations=["x_tt = -30*x + s"], corrections={"s": ["x"]})
    draws = UDE.sample(task, UDE.fit(task, UDE.settings(members=3), 0), TIMES[:, None], 3)
    assert draws["s"].mean(axis=0) == pytest.approx(-19 * np.cos(7 * TIMES), abs=3)
    assert draws["x.noise"].mean() == pytest.approx(0.02, rel=0.7)


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"equations": ["x_t^2 = s"]}, "highest derivative"),
        ({"equations": ["x_t = s"], "corrections": {"s": ["x_t"]}}, "from lower ones"),
        ({"conditions": [{"at": {"t": 0}, "equation": "x_t = x"}]}, "each condition"),
    ],
)
def test_it_says_why_it_skips(parts, reason):
    entries = {"equations": ["x_tt = s"], "corrections": {"s": ["x"]}}
    assert UDE.supports(task_of(TIMES, 0.1, **entries)) is None
    assert reason in UDE.supports(task_of(TIMES, 0.1, **entries | parts))
