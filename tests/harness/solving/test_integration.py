"""The solver, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.solving.differences import differentiate
from harness.solving.fitted import FittedDraws
from harness.solving.integration import Integration
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from harness.solving.outlook import Outlook
from problems.errors import InputError
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.expression import evaluate

ONE = np.ones(1)


def ode(equation, factors):
    """With a draw for each value of the parameter a, from x = 1."""
    model = Model(
        coordinates=["t"], fields=["x"], equations=[equation], parameters={"a": {"guess": 1}}
    )
    start = np.ones((len(factors), 1))
    draws = FittedDraws(
        len(start), {"a": np.c_[factors]}, {}, {}, {"x": start}, ONE, ranges={"x": (0.0, 2.0)}
    )
    return MethodOfLines(Evolution(model), draws, Nodes(), {})


def forecast(equation, factors, times):
    lines, times = ode(equation, factors), np.array(times, float)
    found = Outlook([lines], [lines.fitted_start], 0.0, times, 0 * times, is_watched=True)
    return found, found.summaries["x"], " ".join(found.warnings({}))


def test_a_draw_that_blows_up_is_unbounded_from_its_pole_and_the_others_go_on():
    factors = np.append(np.linspace(-1.1, -0.9, 38), [0.5, 2.0])
    found, x, warnings = forecast("x_t = a*x**2", factors, [0.4, 5.0])
    assert found.stopped[-2:] == pytest.approx([2, 0.5], rel=1e-3)
    assert np.isinf(found.stopped[:-2]).all()
    assert x.mean == pytest.approx([np.mean(1 / (1 - 0.4 * factors)), np.inf], rel=1e-4)
    assert x.median[1] == pytest.approx(np.median([*1 / (1 - 5 * factors[:-2]), 9, 9]), rel=1e-4)
    assert x.high95[1] == x.std[1] == np.inf
    assert "2 of 40 draws blow up, the first at t = 0.5" in warnings


@pytest.mark.parametrize(("rate", "sign"), [("x**2", 1), ("x**5/4", 1), ("-(2 - x)**2", -1)])
def test_rows_beyond_a_pole_that_all_draws_share_are_infinite(rate, sign):
    _, x, warnings = forecast(f"x_t = a*({rate})", np.linspace(0.999, 1.001, 20), [0.5, 2.0])
    assert np.isfinite(x.mean[0])
    assert [each[1] for each in x[:4]] == [sign * np.inf] * 4
    assert "no longer informative" in warnings


def test_a_level_that_is_drained_below_zero_waits_there_until_it_is_filled_again():
    # It is empty before t = 1. From t = 3 the inflow is 1, and t − 3 = −2√x − 2 log(1 − √x).
    later = 3 - 1 - 2 * np.log(0.5)
    found, x, _ = forecast("x_t = sign(t - 3) - a*sqrt(x)", np.ones(4), [2.0, later])
    assert np.isinf(found.stopped).all()
    assert x.median == pytest.approx([0, 0.25], abs=2e-3)


def test_growth_that_all_draws_share_is_followed():
    found, x, warnings = forecast("x_t = a*x", np.linspace(0.999, 1.001, 20), [20.0])
    assert x.median == pytest.approx(np.exp(20), rel=1e-4)
    assert not warnings
    assert found.informative_until == np.inf


def test_draws_that_spread_far_apart_all_count():
    factors, times = np.append(np.linspace(-0.11, -0.09, 28), np.linspace(1, 2, 12)), [5.0, 10.0]
    _, x, _ = forecast("x_t = a*x", factors, times)
    exact = np.exp(np.outer(factors, times))
    assert x.mean == pytest.approx(exact.mean(axis=0), rel=1e-4)
    assert x.std == pytest.approx(exact.std(axis=0, ddof=1), rel=1e-4)
    assert x.median == pytest.approx(np.median(exact, axis=0), rel=1e-4)


@settings(max_examples=10)
@given(st.lists(st.floats(0, 30), max_size=5))
def test_no_value_depends_on_the_other_times(others):
    factors = np.append(np.linspace(-1, 0.6, 57), [1.2, 1.5, 3.0])
    alone, own, _ = forecast("x_t = a*x**2 - x + cos(5*t)", factors, [3.0])
    among, found, _ = forecast("x_t = a*x**2 - x + cos(5*t)", factors, [3.0, *others])
    assert [each[0] for each in found] == pytest.approx([each[0] for each in own], abs=1e-6)
    assert among.informative_until == alone.informative_until < 3


def test_a_swing_far_larger_than_the_fitted_one_is_no_blow_up():
    lines, times = ode("x_t = -x + a*(sin(40*t) + sin(97*t))", [1e7, 2e7]), np.array([0.0, 3.0])
    lines = replace(lines, fitted=replace(lines.fitted, duration=1e3))
    solver = Integration(lines, lines.fitted_start, times, ONE, 1e-7)
    solver.advance(times)
    assert np.isinf(solver.stopped).all()


def test_a_subsystem_that_blows_up_leaves_the_others_running():
    model = Model(coordinates=["t"], fields=["x", "y"], equations=["x_t = x**2", "y_t = -y"])
    start, ranges = dict.fromkeys("xy", np.ones((3, 1))), dict.fromkeys("xy", (0.0, 1.0))
    draws = FittedDraws(3, {}, {}, {}, start, np.ones(2), ranges=ranges)
    lines = MethodOfLines(Evolution(model), draws, Nodes(), {})
    found = Outlook([lines], [lines.fitted_start], 0.0, np.array([2.0]), np.zeros(1)).summaries
    assert (found["x"].median, found["y"].mean) == (np.inf, pytest.approx(np.exp(-2), rel=1e-5))


def test_a_stiff_equation_takes_few_steps():
    lines, times = ode("x_t = -a*(x - cos(t))", [1e8, 1e9]), np.array([0.0, 50.0])
    solver = Integration(lines, lines.fitted_start, times, ONE, 1e-7, most_steps=3000)
    assert solver.advance(times)[-1].ravel() == pytest.approx(np.cos(50), abs=1e-5)


def test_a_quick_start_to_a_long_calm_time_is_not_taken_for_a_stall():
    lines, times = ode("x_t = a*cos(30*t)*exp(-t)", [1.0, 2.0, 3.0]), np.array([0.0, 1e7])
    solver = Integration(lines, lines.fitted_start, times, ONE, 1e-7)
    assert solver.advance(times)[-1].ravel() == pytest.approx(1 + np.arange(1, 4) / 901, abs=1e-4)
    assert np.isinf(solver.stopped).all()


@pytest.mark.parametrize("equation", ["x_t = -a/x", "x_t = a*exp(x)", "x_t = cos(a*1e9*t)*1e9"])
def test_a_draw_that_cannot_be_followed_is_stopped_alone(equation):
    lines, times = ode(equation, [1e-9, 2e-9, 3e-9, 1.0]), np.array([0.0, 2.0])
    lines.fitted.unknowns["a"][:3] *= "cos" not in equation
    solver = Integration(lines, lines.fitted_start, times, ONE, 1e-7)
    solver.advance(times)
    assert np.isfinite(solver.stopped).tolist() == [False, False, False, True]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("is_ring", [True, False])
def test_differences_converge_at_their_order(order, is_ring):
    def error(cells):
        x = np.linspace(0, 2 * np.pi, cells + 1)
        found = differentiate(np.sin(x + 1)[None], x[1], order, is_ring)
        return np.abs(found - np.sin(x + 1 + order * np.pi / 2)).max()

    assert np.log2(error(60) / error(120)) > (3.8 if is_ring else 2.7)


def at(x, *equations):
    return [{"at": {"x": x}, "equation": each} for each in equations]


WAVE = "sin(2*x - 8*t)"
CASES = {
    "held ends": ("u_t = u_xx", at(0, "u = 0") + at(1, "u = 0"), "exp(-pi**2*t)*sin(pi*x)"),
    "a nonlinear flux": (
        "u_t = u_xx",
        at(0, "u_x = 1*u") + at(1, "u_x = u**2*exp(-1 - t)"),
        "exp(x + t)",
    ),
    "inflow alone": ("u_t = -u_x", at(0, "u = sin(-4*t)"), "sin(4*x - 4*t)"),
    "inflow on the right": ("u_t = u_x", at(1, "u = sin(4 + 4*t)"), "sin(4*x + 4*t)"),
    "dispersion": (
        "u_t = u_xxx",
        at(0, "u = sin(-8*t)", "u_x = 2*cos(8*t)") + at(1, "u = sin(2 - 8*t)"),
        WAVE,
    ),
    "dispersion the other way": (
        "u_t = -u_xxx",
        at(0, "u = sin(8*t)") + at(1, "u = sin(2 + 8*t)", "u_x = 2*cos(2 + 8*t)"),
        "sin(2*x + 8*t)",
    ),
    "hinged": (
        "u_t = -0.01*u_xxxx",
        at(0, "u = 0", "u_xx = 0") + at(1, "u = 0", "u_xx = 0"),
        "exp(-0.01*pi**4*t)*sin(pi*x)",
    ),
    "no flux": (
        "u_t = -0.01*u_xxxx",
        at(0, "u_x = 0", "u_xxx = 0") + at(1, "u_x = 0", "u_xxx = 0"),
        "exp(-0.01*pi**4*t)*cos(pi*x)",
    ),
    "fitted ends": ("u_t = u_xx", [], "exp(x + t)"),
    "a fitted inflow": ("u_t = -u_x", [], "sin(4*x - 4*t)"),
    "fitted values and slopes": ("u_t = u_xxx", at(0, "u = sin(-8*t)"), WAVE),
    "a string": ("u_tt = u_xx", at(0, "u = 0") + at(1, "u_x = 0"), "cos(1.5*pi*t)*sin(1.5*pi*x)"),
    "a beam": (
        "u_tt = -0.01*u_xxxx",
        at(0, "u = 0", "u_xx = 0") + at(1, "u = 0", "u_xx = 0"),
        "cos(0.1*pi**2*t)*sin(pi*x)",
    ),
    "a ring": ("u_t = 0.01*u_xxx", None, "sin(2*pi*x - 0.08*pi**3*t)"),
}


@pytest.mark.parametrize("case", CASES)
def test_pdes_converge_to_their_exact_solutions(case):
    equation, conditions, exact = CASES[case]
    model = Model(
        coordinates=["x", "t"],
        fields=["u"],
        equations=[equation],
        conditions=conditions or [],
        periodic=["x"] * (conditions is None),
        outputs={"exact": exact},
    )
    evolution, times = Evolution(model), np.array([0.0, 0.5])

    def error(cells):
        x = np.linspace(0, 1, cells + 1)
        u = evaluate(model.output("exact"), {"x": x, "t": 0.0})[None]

        def edges(_, axis, t):
            return evaluate(model.output("exact"), {"x": np.r_[x[:6], x[-6:]], "t": t})[None]

        draws = FittedDraws(1, {}, {}, {}, {"u": u, "u_t": 0 * u}, ONE, edges=edges)
        lines = MethodOfLines(evolution, draws, Nodes((x,)), {})
        solver = Integration(lines, lines.fitted_start, times, np.ones(len(evolution.state)), 1e-8)
        found = lines.quantities(0.5, solver.advance(times)[-1])
        assert np.isinf(solver.stopped).all()
        return np.abs(found["u"] - found["exact"]).max()

    coarse, fine = error(20), error(40)
    assert fine < min(coarse / 3.5, 1e-3)


@pytest.mark.parametrize(
    ("conditions", "cause"),
    [
        (at(0.5, "u = 0"), "not at an end"),
        (at(0, "u = 0", "u_x = 1"), "takes only 1 there"),
        (at(0, "u_t = u_x"), "derivative in time"),
        (at(0, "v = 0"), "no field that has a derivative in space"),
    ],
)
def test_a_condition_that_cannot_be_met_is_refused_and_not_dropped(conditions, cause):
    equations = ["u_t = u_xx", "v_t = u"]
    model = Model(
        coordinates=["x", "t"], fields=["u", "v"], equations=equations, conditions=conditions
    )
    draws = FittedDraws(1, {}, {}, {}, dict.fromkeys("uv", np.zeros((1, 21))), np.ones(2))
    with pytest.raises(InputError, match=cause):
        _ = MethodOfLines(Evolution(model), draws, Nodes((np.linspace(0, 1, 21),)), {}).faces
