"""Solving a fit's equations, to see whether they give its fields back."""

import numpy as np

from harness.solving.reproduction import worst_departure
from harness.storage.experiments import Experiment
from methods.base import Fit
from methods.gp import Gp
from problems.model import Model
from problems.model.inputs import Input
from problems.model.task import Observations, Task


def test_switches_that_the_fit_put_between_the_samples_are_solved_there():
    t, switches = np.arange(41.0), np.array([3.5, 5.5, 17.5, 19.5, 30.5, 32.5])
    signs = np.array([1, -1, -1, 1, 1, -1])
    flow, level = (t[:, None] > switches) @ signs, (t[:, None] - switches).clip(0) @ signs
    model = Model(coordinates=["t"], fields=["x"], equations=["x_t = f"], inputs={"f": "steps"})
    seen = Observations(t[:, None], np.random.default_rng(100).normal(level, 0.002))
    given = {"f": Input.of(t[:, None], flow, "steps")}
    task = Task(model, {"t": (0, 40)}, {"x": seen}, inputs=given)
    fit = Gp().fit(task, Gp().settings(), 0)
    assert fit.diagnostics["switches_between_samples"]
    at_samples = Fit(fit.arrays, {**fit.diagnostics, "switches_between_samples": False})
    right, late = (
        worst_departure([Experiment("", task, Gp())], each, 0, 1.0).share
        for each in (fit, at_samples)
    )
    assert right < 0.02 < 0.1 < late
