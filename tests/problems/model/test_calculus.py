import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems.errors import InputError
from problems.model import Model
from problems.model.calculus import ONE, ZERO, differentiate
from problems.model.expression import FUNCTIONS, evaluate
from problems.model.joint import _joint_model
from problems.model.parsing import parse
from problems.model.variants import uncorrected

OUTER = [f"{name}({{}})" for name in FUNCTIONS] + [
    "-({})",
    "({})^3",
    "2^({})",
    "x/({})",
    "({})^x",
    "x - ({})",
]


@given(st.sampled_from(OUTER), st.sampled_from(["x", "x*x/2", "0.3 + x/2"]), st.floats(0.3, 1.1))
def test_derivatives_match_differences(outer, inner, x):
    tree = parse(outer.format(inner))
    slope = differentiate(tree, lambda name: ONE if name == "x" else ZERO)
    numeric = (evaluate(tree, {"x": x + 1e-6}) - evaluate(tree, {"x": x - 1e-6})) / 2e-6
    assert evaluate(slope, {"x": x}) == pytest.approx(numeric, rel=1e-5, abs=1e-7)


HEAT = Model(
    coordinates=["x", "t"],
    fields=["u"],
    equations=["u_t = k*u_xx + k_x*u_x + 1e-3*t + s"],
    corrections={"k": {"arguments": ["u"], "positive_near": 2}, "s": ["u_t"]},
    conditions=[{"at": {"t": 10}, "equation": "u = x"}],
)


def test_a_derivative_along_a_coordinate_follows_the_chain_rule():
    found = HEAT.along(parse("x*u_t^2"), (0,))
    assert evaluate(found, {"x": 2.0, "u_t": 3.0, "u_xt": 5.0}) == 9 + 2 * 2 * 3 * 5


def test_without_corrections_a_positive_one_is_a_constant():
    plain = uncorrected(HEAT)
    assert plain.equations == ("u_t = k*u_xx + 0*u_x + 0.001*t + 0",)
    assert (plain.unknowns["k"].guess, plain.corrections) == (2, {})


def test_a_stretched_experiment_keeps_its_equation():
    both = _joint_model(HEAT, [np.array([[0.0, 10], [1, 11]]), np.array([[0.0, 6], [2, 14]])])
    own = {"u_t": 1.0, "u_x": 2.0, "u_xx": 3.0, "k": 4.0, "k_x": 5.0, "s": 6.0, "t": 8.0}
    copy = {
        "u_2_t": 8.0,
        "u_2_x": 4.0,
        "u_2_xx": 12.0,
        "k_2": 4.0,
        "k_2_x": 10.0,
        "s_2": 6.0,
        "t": 10.25,
    }
    assert evaluate(both.residual(both.equations[1]), copy) == pytest.approx(
        evaluate(HEAT.residual(HEAT.equations[0]), own)
    )
    assert both.conditions[1].at == {"t": 10.5}
    assert evaluate(both.argument(both.corrections["s_2"].arguments[0]), copy) == 1
    assert both.function_of("s_2") == "s_1"


@pytest.mark.parametrize(
    ("correction", "message"),
    [
        ({"arguments": ["u"], "same_as": "k"}, "same_as"),
        (["2*pi"], "constant"),
        (["sin(w)"], "Unknown name 'w'"),
    ],
)
def test_wrong_corrections_are_refused(correction, message):
    with pytest.raises(InputError, match=message):
        HEAT.replace(corrections=HEAT.model_dump()["corrections"] | {"s": correction})
