import numpy as np
import pytest

from problems import PROBLEMS
from problems.errors import InputError
from problems.model import Model
from problems.model.task import Observations, Task

MODEL = Model(
    coordinates=["x", "t"],
    fields=["u"],
    equations=["u_t = k*u_xx + s"],
    parameters={"k": 0.1},
    corrections={"s": ["u"]},
)


def test_derivatives_are_read_from_names():
    assert MODEL.derivative("u_tx") == MODEL.derivative("u_xt") == ("u", (0, 1))
    assert MODEL.derivative("k_x") == ("k_x", ())


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"equations": ["u_t = kk*u_xx + s"]}, "Did you mean 'k'"),
        ({"equations": ["u_t = u_xxxxx + s"]}, "above order 4"),
        ({"equations": ["u_t - s"]}, "left = right"),
        ({"equations": ["u_t = u"]}, "in no equation"),
        ({"coordinates": ["x", "xx", "t"]}, "could be two derivatives"),
        ({"periodic": ["y"]}, "Unknown periodic coordinate 'y'"),
        ({"inputs": {"v": "steps"}, "equations": ["u_t = v_t + s"]}, "no derivative of order 1"),
        ({"inputs": {"v": "stairs"}}, "'steps', 'linear' or 'smooth'"),
        ({"sources": ["f"], "equations": ["u_t = diff(f*u, x) + s"]}, "cannot be differentiated"),
        ({"corrections": {"s": ["u_xx"]}, "equations": ["u_t = s_xxx"]}, "above order 4"),
        ({"equations": ["u_t = s + diff(" + "sin(u)*" * 200 + "u, x, 4)"]}, "too long"),
        ({"parameters": {"k": 1, "u": 2}}, "declared 2 times"),
        ({"parameters": {"k": {"guess": -1, "min": 0}}}, "between min and max"),
        ({"parameters": {"k": float("nan")}}, "finite"),
        ({"sources": ["f"]}, "in one equation"),
        ({"conditions": [{"at": {"y": 0}, "equation": "u = 0"}]}, "Unknown name 'y'"),
        ({"field": ["u"]}, "field"),
    ],
)
def test_a_wrong_model_is_refused_with_its_cause(parts, message):
    with pytest.raises(InputError, match=message):
        MODEL.replace(**parts)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_a_model_survives_json(problem):
    for model in (*problem.models.values(), *problem.forms.values()):
        assert Model(**model.model_dump(mode="json")) == model


def test_a_wrong_task_is_refused_with_its_cause():
    domain, observed = {"x": (0, 1), "t": (0, 1)}, Observations(np.zeros((2, 2)), np.zeros(2))
    with pytest.raises(InputError, match="low to high"):
        Task(MODEL, domain | {"t": (1, 0)}, {"u": observed})
    with pytest.raises(InputError, match="observed quantity 'v'"):
        Task(MODEL, domain, {"v": observed})
    with pytest.raises(InputError, match="finite"):
        Observations(np.zeros((1, 2)), np.array([np.nan]))
