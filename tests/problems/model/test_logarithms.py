"""The model in logarithms holds wherever the user's model does."""

import numpy as np
import pytest

from problems.model import Model
from problems.model.expression import evaluate
from problems.model.logarithms import in_logarithms, logarithms_for
from problems.model.task import Observations, Task


def transformed(**parts):
    model = Model(
        coordinates=["t"],
        fields=["N"],
        equations=["N_tt = 2*N_t + s"],
        corrections={"s": ["N"]},
        **parts,
    )
    task = Task(model, {"t": (0, 1)}, {"N": Observations([[0], [1]], [1, 100], 0.2)})
    return in_logarithms(task, logarithms_for(model, ["N"], [task]))


def test_the_residual_is_the_users_over_the_field():
    task = transformed(conditions=[{"at": {"t": 0}, "equation": "2*N = 6"}])
    model, (value, slope, bend, rate) = task.model, (0.3, -0.7, 1.1, 0.4)
    values = {"log_N": value, "log_N_t": slope, "log_N_tt": bend, "s_per_N": rate}
    assert evaluate(model.residual(model.equations[0]), values) == pytest.approx(
        bend + slope**2 - 2 * slope - rate
    )
    assert evaluate(model.quantities()["s"], values) == pytest.approx(np.exp(value) * rate)
    assert evaluate(model.residual(model.conditions[0].equation), values) == pytest.approx(
        value - np.log(3)
    )
    assert model.corrections["s_per_N"].arguments == ("exp(log_N)", "log_N")
    assert task.observations["log_N"].values == pytest.approx([0, np.log(100)])


def test_a_field_that_starts_at_zero_keeps_its_form():
    model = transformed(conditions=[{"at": {"t": 0}, "equation": "N = 0"}]).model
    assert (model.fields, model.outputs) == (("N",), {"log_N": "log(abs(N))"})
