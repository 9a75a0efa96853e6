"""Networks on equations that are not defined below zero."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from methods import METHODS
from problems.model import Model
from problems.model.edges import clamped, edge_arguments
from problems.model.expression import evaluate
from problems.model.task import Observations, Task

TANKS = Model(
    coordinates=["t"], fields=["a", "y"], equations=["a_t = -sqrt(a)", "y_t = sqrt(a) + 0*sign(y)"]
)


@pytest.mark.parametrize("text", ["sqrt(a)", "log(a)", "a^1.5", "a^-0.5"])
def test_a_clamp_changes_nothing_above_zero_and_has_a_gradient_below(text):
    plain, levels = TANKS.argument(text), np.float32([1e-9, 0.3, 1e6])
    safe = clamped(plain, 1e-20)
    assert np.array_equal(evaluate(safe, {"a": levels}), evaluate(plain, {"a": levels}))
    assert jax.grad(lambda a: evaluate(safe, {"a": a}, jnp))(np.float32(-2)) == 0


def test_a_sign_or_a_whole_power_has_no_edge():
    assert edge_arguments(TANKS.argument("sign(y)*y^3 + log(a*t)")) == [TANKS.argument("a*t")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ensemble", "lvm-gp-laplace"])
def test_a_hidden_level_under_a_root_is_found(name):
    """By Torricelli's law the upper level is (2 − t/2)², and the lower one gains what it loses."""
    t, method = np.linspace(0, 3, 40)[:, None], METHODS[name]
    upper = (2 - t[:, 0] / 2) ** 2
    task = Task(TANKS, {"t": (0, 3)}, {"y": Observations(t, 4 - upper, 0.0)})
    fit = method.fit(task, method.settings("standard", ("noise-free",)), 0)
    assert method.sample(task, fit, t, 20)["a"].mean(axis=0) == pytest.approx(upper, abs=0.05)
