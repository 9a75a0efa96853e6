"""How the same experiment is written down changes neither the terms nor the bands."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems.model import Model
from problems.model.joint import joint_task
from problems.model.task import Observations, Task
from tests.methods.gp_local.test_local_fits import GP, solved

T = np.linspace(0, 12, 121)
X, V = solved(lambda _, u: [u[1], -u[0] - 0.2 * u[1] - 0.5 * u[0] ** 3], [1.5, 0], T)
SEEN = np.random.default_rng(100).normal(X, 0.02)
few = settings(max_examples=4)


def task(equations, t, x, fields=("x",), arguments=("x",)):
    model = Model(
        coordinates=["t"], fields=fields, equations=equations, corrections={"s": arguments}
    )
    return Task(model, {"t": (t.min(), t.max())}, {"x": Observations(t[:, None], x)})


def answer(task, t=T, unit=1.0, name="s"):
    """The number of terms in the likeliest formula, and the correction's mean and deviation."""
    fit = GP.fit(task, GP.settings(), 0)
    assert not fit.diagnostics["warnings"] + fit.diagnostics["wrong_equations"]
    draws = GP.sample(task, fit, t[:, None], 400)[name] / unit
    (formula,) = fit.diagnostics["structures"][0]["formulas"].values()
    return [each[-3:] for each in formula["terms"]], draws.mean(axis=0), draws.std(axis=0)


@cache
def plain():
    return answer(task(["x_tt = -x - 0.2*x_t + s"], T, SEEN))


def assert_same(one, other):
    assert one[0] == other[0] == ["**3"]
    assert np.linalg.norm(one[1] - other[1]) < 0.5 * np.linalg.norm(other[2])
    assert np.linalg.norm(one[2]) == pytest.approx(np.linalg.norm(other[2]), rel=0.2)


@few
@given(st.integers(-4, 5), st.integers(-4, 5), st.floats(0, 300), st.floats(0, 2000))
def test_other_units_and_offsets(length, time, level, start):
    a, b = 10.0**length, 10.0**time
    t, offset = b * (start + T), round(level, 2) * a
    equation = f"x_tt = -(x - {offset!r})/{b**2!r} - 0.2*x_t/{b!r} + s"
    assert_same(answer(task([equation], t, offset + a * SEEN), t, a / b**2), plain())


@few
@given(st.randoms(use_true_random=True), st.integers(1, len(T) - 2))
def test_another_order_of_the_rows_with_one_of_them_left_out(random, left_out):
    rows = random.sample([n for n in range(len(T)) if n != left_out], len(T) - 1)
    assert_same(answer(task(["x_tt = -x - 0.2*x_t + s"], T[rows], SEEN[rows])), plain())


@pytest.mark.parametrize("step", [1, -1])
def test_the_first_order_form_with_its_fields_in_either_order(step):
    equations = ["x_t = v", "v_t = -x - 0.2*v + s"][::step]
    assert_same(answer(task(equations, T, SEEN, ("x", "v")[::step])), plain())


def test_another_order_of_the_experiments():
    halves = [task(["x_tt = -x - 0.2*x_t + s"], T[:61], SEEN[n : n + 61]) for n in (0, 60)]
    first, last = (
        answer(joint_task(halves[::step]), T[:61], name=name)
        for step, name in ((1, "s_1"), (-1, "s_2"))
    )
    assert_same(first, last)
