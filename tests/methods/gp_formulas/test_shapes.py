"""A cap in an equation, and a correction that vanishes at a point, in every representation."""

import numpy as np
import pytest

from methods.gp import Gp
from problems.model import Model
from problems.model.task import Observations, Task, uniform_grid


@pytest.mark.parametrize("representation", ["local", "global", "weak"])
def test_a_correction_beside_a_cap_is_learned_and_vanishes_where_it_must(representation):
    """u = exp(−t) cos(x) + 2 exp(−t/2) has u_t = u_xx/2 − u/2, and a source undoes the cap."""
    exact = "exp(-t)*cos(x) + 2*exp(-t/2)"
    model = Model(
        coordinates=["x", "t"],
        fields=["u"],
        equations=[f"u_t = u_xx/2 + s + 0.1*(min(u, 1.5) - min({exact}, 1.5))"],
        corrections={"s": {"arguments": ["u"], "zero_at": {"u": 0}}},
        conditions=[{"at": {"x": end}, "equation": "u_x = 0"} for end in (0, np.pi)],
    )
    points = uniform_grid(np.array([[0, 0], [np.pi, 2]]), (20, 15))
    u = np.exp(-points[:, 1]) * np.cos(points[:, 0]) + 2 * np.exp(-points[:, 1] / 2)
    seen = Observations(points, np.random.default_rng(100).normal(u, 0.005))
    task, gp = Task(model, {"x": (0, np.pi), "t": (0, 2)}, {"u": seen}), Gp()
    fit = gp.fit(task, gp.settings(representation=representation, formulas=0, draws=100), 0)
    np.testing.assert_allclose(gp.sample(task, fit, points, 100)["s"].mean(0), -u / 2, atol=0.06)
    (part,) = gp.learned(task, fit, 100)
    assert not np.round(part.functions["s"].evaluate([np.zeros((100, 1))]), 12).any()
