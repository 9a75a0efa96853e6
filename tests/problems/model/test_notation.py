"""Equations as people type and paste them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems.errors import InputError
from problems.model import Model
from problems.model.expression import evaluate, symbols

ODE = Model(
    coordinates=["t"],
    fields=["S", "x"],
    equations=["S_t = x"],
    parameters={"µ": 0.1, "k₁": 2, "diff": 3},
)
PDE = Model(coordinates=["x1", "time"], fields=["u"], equations=["u_time = u_x1x1"])


@pytest.mark.parametrize(
    ("model", "typed", "plain"),
    [
        (ODE, "dS/dt", "S_t"),
        (ODE, "2*d S / d t - dx/dt", "2*S_t - x_t"),
        *((ODE, each, "x_tt") for each in ("d²x/dt²", "d2x/dt2", "d^2x/dt^2", "x''", "x″", "ẍ")),
        (ODE, "d/dt(x*S) + 1", "x_t*S + x*S_t + 1"),
        (ODE, "d(x^2)/dt", "2*x*x_t"),
        (ODE, "(dx/dt)²", "x_t^2"),
        (ODE, "−µ×x·S ÷ 2", "-0.1*x*S/2"),
        (ODE, "μ*k1 + k₁", "2.2"),
        (ODE, "1.5×10⁻³*x⁻¹ + x²", "0.0015/x + x^2"),
        (ODE, "√x + 2*√(S) + ln(π)", "sqrt(x) + 2*sqrt(S) + log(pi)"),
        (ODE, "diff*diff(diff*x, t)", "9*x_t"),
        (PDE, "∂u/∂time", "u_time"),
        (PDE, "∂²u/∂x1∂time - u_timex1", "0"),
        (PDE, "∂/∂x1 (u*∂u/∂x1)", "u_x1^2 + u*u_x1x1"),
        (PDE, "diff(u, x1, 4)", "u_x1x1x1x1"),
        (PDE, "diff(sin(time)*u, time, x1)", "cos(time)*u_x1 + sin(time)*u_x1time"),
    ],
)
def test_what_is_typed_means_what_is_plain(model, typed, plain):
    residual = model.residual(f"{typed} = {plain}")
    random = np.random.default_rng(0)
    values = {name: random.uniform(0.5, 2) for name in symbols(residual)}
    assert all(model.derivative(name)[0] in model.declared for name in values)
    assert evaluate(residual, values) == pytest.approx(0, abs=1e-12)


def test_a_quotient_of_declared_names_stays_a_quotient():
    model = ODE.replace(parameters={"dS": 6, "dt": 3})
    assert evaluate(model.argument("dS/dt"), {}) == 2


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("2x + 3 S", r"write it as '2\*x \+ 3\*S'"),
        ("µ x sin S", r"x\*sin\(S\)"),
        ("2(x + 1)", r"2\*\(x \+ 1\)"),
        ("µ(x - 20)", r"product as μ\*\(…\)"),
        ("x(t - 2)", r"^(?!.*\*\().*A field cannot have a delay"),
        ("2 x(t - 2)", r"'2\*x\(t - 2\)'"),
        ("x(t)", "as x, with no arguments"),
        ("|x|", r"abs\(x\)"),
        (r"\frac{x}{2}", "without LaTeX"),
        ("2*[x + 1]", "round brackets"),
        ("0,5*x", "decimal point"),
        ("(x + 1", "1 opening and 0 closing"),
        ("lambda*x", "rename 'lambda'"),
        ("sin²(x)", r"sin\(x\)\^2"),
        ("e^x", r"exp\(x\)"),
        ("xt", "Write the derivative as x_t"),
        ("dx/dy", "by a coordinate: t"),
        ("dx/dt^2", r"\(dx/dt\)\^2"),
        ("diff(x, S)", "by a coordinate: t"),
        ("∇²x", r"u_xx \+ u_yy"),
        ("2½*x", "remove or replace"),
    ],
)
def test_what_cannot_be_read_is_told_what_to_write(typed, advice):
    with pytest.raises(InputError, match=advice):
        ODE.replace(equations=[f"S_t = {typed}"])


@given(st.lists(st.sampled_from([*"dxtS∂/()²^2' *,√µ", "diff(", "dt", "_t"]), max_size=12))
def test_any_text_is_refused_clearly_or_has_only_declared_names(parts):
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        model = ODE.replace(equations=[f"S_t = {''.join(parts)}"])
        assert {model.derivative(name)[0] for name in model.used} <= set(model.declared)
