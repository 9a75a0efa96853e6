import numpy as np
import pytest

from methods import METHODS
from problems import PROBLEMS, SUITES
from problems.model import Model
from problems.model.task import Observations, Task, uniform_grid

SINDY = METHODS["sindy"]


def fitted(task, **changes):
    return SINDY.fit(task, SINDY.settings(members=8, **changes), 0)


def learned(task, fit, *arguments):
    (found,) = SINDY.learned(task, fit, 8)
    return found.functions["s"].evaluate([np.tile(each, (8, 1)) for each in arguments]).mean(axis=0)


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_it_finds_a_cubic_spring_and_a_parameter_and_extrapolates(form):
    """x = sech t solves x″ = x − 2x³."""
    model = Model(
        coordinates=["t"],
        fields=["x"],
        equations=["x_tt = k*x + s"],
        parameters={"k": {"guess": 5}},
        corrections={"s": ["x"]},
    )
    t = np.linspace(-4, 4, 200)
    task = Task(model, {"t": (-4, 4)}, {"x": Observations(t[:, None], 1 / np.cosh(t), 0.0)})
    fit = fitted(task, form=form, trigonometric=0)
    assert SINDY.sample(task, fit, np.zeros((1, 1)), 8)["k"] == pytest.approx(1, rel=0.01)
    assert learned(task, fit, [-2, 3]) == pytest.approx([16, -54], rel=0.01)


def test_the_weak_form_integrates_odd_and_even_derivatives_by_parts_in_the_right_units():
    """u = e^(−t) sin(2x − 3t) solves u_t = −0.125 u_xxxx + 0.375 u_xxx + u."""
    model = Model(
        coordinates=["x", "t"],
        fields=["u"],
        equations=["u_t = -0.125*u_xxxx + 0.375*u_xxx + s"],
        corrections={"s": ["u"]},
    )
    points = uniform_grid(np.array([[100, 0], [105, 1.5]]), (40, 30))
    seen = Observations(points, np.exp(-points[:, 1]) * np.sin(points @ [2, -3]), 0.0)
    task = Task(model, {"x": (100, 105), "t": (0, 1.5)}, {"u": seen})
    fit = fitted(task, trigonometric=0, support=8, windows=1)
    assert learned(task, fit, [-0.5, 1]) == pytest.approx([-0.5, 1], rel=0.02)


def test_it_leaves_numpys_global_generator_as_it_was():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fitted(SUITES["odes"]["logistic-growth"].task("sparse", "corrected", 100))
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"equations": ["u_t = exp(s)"]}, "linear in"),
        ({"equations": ["u_t = s_t"]}, "not differentiated"),
        ({"fields": ["u", "v"], "equations": ["u_t = v", "v_t = s"]}, "observations of v"),
        ({"equations": ["u_t = u"], "corrections": {}}, "an unknown parameter or a correction"),
    ],
)
def test_it_says_why_it_skips(parts, reason):
    entries = {"coordinates": ["t"], "fields": ["u"], "corrections": {"s": ["u"]}} | parts
    seen = Observations(np.arange(9.0)[:, None], np.arange(9.0))
    assert reason in SINDY.supports(Task(Model(**entries), {"t": (0, 8)}, {"u": seen}))


def test_it_needs_a_grid():
    task = PROBLEMS["reaction-diffusion"].task("noisy", "corrected", 0)
    scattered = Observations(np.random.default_rng(0).random((50, 2)), np.ones(50))
    assert SINDY.supports(task) is None
    assert "full grid" in SINDY.supports(
        Task(task.model, task.domain, dict.fromkeys("uf", scattered))
    )


def test_equations_that_share_nothing_are_fitted_apart():
    """Each of twelve decays keeps its term, as it would alone."""
    t, rates = np.linspace(0, 3, 40), np.linspace(0.3, 1.4, 12)
    names, noise = [f"x{i}" for i in range(12)], np.random.default_rng(0).normal(0, 0.01, (12, 40))
    model = Model(
        coordinates=["t"],
        fields=names,
        equations=[f"{name}_t = s{name}" for name in names],
        corrections={f"s{name}": [name] for name in names},
    )
    values = np.exp(-np.outer(rates, t)) + noise
    seen = {name: Observations(t[:, None], own) for name, own in zip(names, values, strict=True)}
    task = Task(model, {"t": (0, 3)}, seen)
    drawn = SINDY.sample(task, fitted(task), np.ones((1, 1)), 8)
    found = [drawn[f"s{name}"].mean() for name in names]
    assert found == pytest.approx(-rates * np.exp(-rates), rel=0.1)
