"""Radial coordinates and sudden starts, against the series solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

from methods.gp import Gp
from methods.gp.local.records import Records
from methods.gp.local.spatial.corners import sudden_sides
from problems.model import Model
from problems.model.task import Observations, Task

ROOTS = np.array(
    [
        brentq(lambda k: np.sin(k) - k * np.cos(k), n * np.pi, (n + 0.5) * np.pi)
        for n in range(1, 200)
    ]
)


def ball(radius, wall, start="c = 1", equation="c_t = D*(c_rr + 2/r*c_r)"):
    """A constant flux drains it, and only its surface is measured. D is 0.1 radius²."""
    t = np.linspace(0.05, 3, 60)
    layer = 2 * (np.exp(-0.1 * np.outer(t, ROOTS**2)) / ROOTS**2).sum(axis=1)
    values = np.random.default_rng(100).normal(1 - 0.5 * (0.3 * t + 0.2 - layer), 0.002)
    model = Model(
        coordinates=["r", "t"],
        fields=["c"],
        equations=[equation],
        parameters={"D": {"guess": 0.3 * radius**2, "min": 0}},
        conditions=[
            {"at": {"r": 0}, "equation": "c_r = 0"},
            {"at": {"r": radius}, "equation": wall},
            {"at": {"t": 0}, "equation": start},
        ],
    )
    seen = Observations(np.column_stack([np.full(len(t), radius), t]), values)
    return Task(model, {"r": (0, radius), "t": (0, 3)}, {"c": seen})


@pytest.mark.slow
def test_a_ball_of_a_few_micrometres_that_starts_suddenly():
    task = ball(1e-5, "-D*c_r = 5e-7")
    fit = Gp().fit(task, Gp().settings(draws=200), 100)
    draws = Gp().sample(task, fit, task.bounds[:1], 200)["D"] / 1e-11
    assert abs(draws.mean() - 1) < 3 * draws.std() < 0.1
    assert draws.mean() == pytest.approx(1, abs=0.03)
    assert not fit.diagnostics["warnings"]


@pytest.mark.parametrize(
    ("wall", "start", "sides"),
    [
        ("c = 0", "c = 1", {-1}),
        ("c = 1", "c = 1", set()),
        ("c_r = -3*(c - 1)", "c = 1", set()),
        ("c_r = -3*c", "c = 1", {-1}),
        ("c = 0", "c = cos(pi*r/2)", set()),
        ("c = 0", "c = 1 - r", {0}),
    ],
)
def test_a_start_is_sudden_where_it_disagrees_with_a_wall(wall, start, sides):
    assert sudden_sides(Records([ball(1, wall, start)])) == sides
